//! The header deadline for HTTP/2. The `h2` crate shows a request only once its header is whole, so this
//! goes by the frames as they are read.

use std::pin::Pin;
use std::task::Context;
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep_until};

use super::frames::{Frame, Stage};

/// Runs while an HTTP/2 header is arriving.
pub(super) struct HeaderClock {
    timeout: Duration,
    deadline: Pin<Box<Sleep>>,
    is_running: bool,
}

impl HeaderClock {
    /// The clock runs from the start until the first header is whole.
    pub fn new(first_deadline: Instant, timeout: Duration) -> Self {
        Self {
            timeout,
            deadline: Box::pin(sleep_until(first_deadline)),
            is_running: true,
        }
    }

    pub fn has_run_out(&mut self, cx: &mut Context<'_>) -> bool {
        self.is_running && self.deadline.as_mut().poll(cx).is_ready()
    }

    pub fn follow(&mut self, frame: &Frame, stage: Stage) {
        match stage {
            Stage::Head if frame.starts_header() && !self.is_running => {
                self.is_running = true;
                self.deadline.as_mut().reset(Instant::now() + self.timeout);
            }
            Stage::Whole if frame.ends_header() => self.is_running = false,
            _ => {}
        }
    }
}
