//! How much a client may send ahead of the upstreams on one HTTP/2 connection.
//!
//! An upload moves one window in each round trip at most, so a stream's window starts wide. The connection has no
//! room for a wide window on every stream. Once stalled uploads have filled it, the streams' windows become narrow
//! for good, and the connection gets room for all of those.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use bytes::Bytes;
use h2::server::{Builder, Connection};
use pingora::protocols::Stream;

use super::frames::Frame;

const WIDE_STREAM_WINDOW: u32 = 2 << 20;
const NARROW_STREAM_WINDOW: u32 = 64 << 10;
const FIRST_CONNECTION_WINDOW: u32 = 2 * WIDE_STREAM_WINDOW;
/// What every connection starts with (RFC 9113, 6.9.2).
const PROTOCOL_WINDOW: i64 = 65_535;

/// What is left of the connection's window, going by the frames that have been written and read.
#[derive(Clone)]
pub(super) struct Credit(Arc<AtomicI64>);

impl Credit {
    pub fn new() -> Self {
        Self(Arc::new(AtomicI64::new(PROTOCOL_WINDOW)))
    }

    pub fn follow_written(&self, frame: &Frame) {
        if let Some(increment) = frame.connection_increment() {
            self.0.fetch_add(increment.into(), Relaxed);
        }
    }

    pub fn follow_read(&self, frame: &Frame) {
        if let Some(length) = frame.data_length() {
            self.0.fetch_sub(length.into(), Relaxed);
        }
    }

    pub fn is_used_up(&self) -> bool {
        self.0.load(Relaxed) <= 0
    }
}

pub(super) fn start_wide(options: &mut Builder) {
    options
        .initial_window_size(WIDE_STREAM_WINDOW)
        .initial_connection_window_size(FIRST_CONNECTION_WINDOW);
}

/// Only for use while the [`Credit`] is used up. At any other time the client may have DATA queued under the wide
/// window, and send it after acknowledging the narrow one. `h2` would reset that stream.
pub(super) fn narrow(http2: &mut Connection<Stream, Bytes>, max_streams: u32) {
    // This fails if the client has never acknowledged the first settings, and such a client gets no more room.
    if http2.set_initial_window_size(NARROW_STREAM_WINDOW).is_ok() {
        http2.set_target_window_size(FIRST_CONNECTION_WINDOW + max_streams * NARROW_STREAM_WINDOW);
    }
}
