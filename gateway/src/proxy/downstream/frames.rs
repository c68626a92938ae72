//! The header deadline for HTTP/2. The `h2` crate shows a request only once its header is whole, so this
//! follows the frames as they are read, and runs a clock while a header is under way.

use std::pin::Pin;
use std::task::Context;
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep_until};

const PREFACE_LENGTH: usize = 24;
const HEADERS: u8 = 0x1;
const CONTINUATION: u8 = 0x9;
const END_HEADERS: u8 = 0x4;

/// Runs while an HTTP/2 header is arriving.
pub(super) struct HeaderClock {
    timeout: Duration,
    deadline: Pin<Box<Sleep>>,
    is_running: bool,
    /// The nine bytes that start a frame, as far as they have come.
    frame_head: Vec<u8>,
    payload_left: usize,
    /// The frame being read is the last of a header.
    ends_header: bool,
}

impl HeaderClock {
    /// The clock runs from the start until the first header is whole.
    pub fn new(first_deadline: Instant, timeout: Duration) -> Self {
        let deadline = Box::pin(sleep_until(first_deadline));
        Self {
            timeout,
            deadline,
            is_running: true,
            frame_head: Vec::with_capacity(9),
            payload_left: PREFACE_LENGTH,
            ends_header: false,
        }
    }

    pub fn has_run_out(&mut self, cx: &mut Context<'_>) -> bool {
        self.is_running && self.deadline.as_mut().poll(cx).is_ready()
    }

    pub fn follow(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let wanted = if self.payload_left > 0 {
                self.payload_left
            } else {
                9 - self.frame_head.len()
            };
            let (taken, rest) = bytes.split_at(wanted.min(bytes.len()));
            bytes = rest;
            if self.payload_left > 0 {
                self.payload_left -= taken.len();
            } else {
                self.frame_head.extend_from_slice(taken);
                self.read_frame_head();
            }
            if self.payload_left == 0 && std::mem::take(&mut self.ends_header) {
                self.is_running = false;
            }
        }
    }

    fn read_frame_head(&mut self) {
        let [high, middle, low, kind, flags, _, _, _, _] = *self.frame_head.as_slice() else {
            return;
        };
        self.frame_head.clear();
        self.payload_left = u32::from_be_bytes([0, high, middle, low]) as usize;
        self.ends_header = matches!(kind, HEADERS | CONTINUATION) && flags & END_HEADERS != 0;
        if kind == HEADERS && !std::mem::replace(&mut self.is_running, true) {
            self.deadline.as_mut().reset(Instant::now() + self.timeout);
        }
    }
}
