//! A client's socket as the `h2` crate uses it, with the deadlines and the pacing that the crate lacks.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Instant;

use super::frames::{Frames, Stage};
use super::header_clock::HeaderClock;
use super::http2_window::Credit;
use super::tally::Tally;
use crate::proxy::session_io::SocketHandle;
use crate::proxy::timer::{Stall, Timer};
use crate::telemetry::metrics::METRICS;

/// `h2` charges a DATA frame shorter than this to a budget until a stream takes it, and closes a connection that
/// overdraws the budget.
pub(super) const SMALL_FRAME: usize = 256;
/// `h2` reads for as long as there are bytes. A pause after this many small frames lets the streams take them.
const SMALL_FRAMES_IN_A_TURN: usize = 1000;
const TURN: Duration = Duration::from_millis(10);

/// Fails a read when a header takes too long, and a write when the client takes nothing for too long.
pub(super) struct Http2Stream {
    socket: SocketHandle,
    incoming: Frames,
    outgoing: Frames,
    header_clock: HeaderClock,
    credit: Credit,
    small_frames: Tally,
    paused_until: Option<Instant>,
    read_timer: Timer,
    write_timeout: Duration,
    write_stall: Stall,
    write_timer: Timer,
}

impl Http2Stream {
    pub fn new(
        socket: SocketHandle,
        header_clock: HeaderClock,
        credit: Credit,
        write_timeout: Duration,
    ) -> Self {
        Self {
            socket,
            incoming: Frames::after_preface(),
            outgoing: Frames::default(),
            header_clock,
            credit,
            small_frames: Tally::new(SMALL_FRAMES_IN_A_TURN, TURN),
            paused_until: None,
            read_timer: Timer::default(),
            write_timeout,
            write_stall: Stall::default(),
            write_timer: Timer::default(),
        }
    }

    fn follow_read(&mut self, bytes: &[u8]) {
        let mut small_frames = 0;
        self.incoming.follow(bytes, |frame, stage| {
            self.header_clock.follow(frame, stage);
            if stage == Stage::Whole {
                self.credit.follow_read(frame);
                let is_small = frame
                    .data_length()
                    .is_some_and(|length| (length as usize) < SMALL_FRAME);
                small_frames += usize::from(is_small && !frame.ends_body());
            }
        });
        if small_frames > 0 {
            self.paused_until = self.small_frames.add(small_frames);
        }
    }

    fn follow_written(&mut self, bytes: &[u8]) {
        self.outgoing.follow(bytes, |frame, stage| {
            if stage == Stage::Whole {
                self.credit.follow_written(frame);
            }
        });
    }
}

impl AsyncRead for Http2Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.header_clock.has_run_out(cx) {
            METRICS
                .connections_dropped
                .with_label_values(&["header_timeout"])
                .inc();
            return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
        }
        if let Some(deadline) = self.paused_until {
            ready!(self.read_timer.poll_until(deadline, cx));
            self.paused_until = None;
        }
        let known = buffer.filled().len();
        ready!(self.socket.lock().poll_read(cx, buffer))?;
        self.follow_read(buffer.filled().get(known..).unwrap_or_default());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Http2Stream {
    /// Frames are gathered, so that many small answers leave in one TLS record.
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if self.socket.lock().is_full() {
            ready!(self.as_mut().poll_flush(cx))?;
        }
        self.socket.lock().enqueue(bytes);
        self.follow_written(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let mut socket = this.socket.lock();
        if let Poll::Ready(outcome) = socket.poll_flush(cx) {
            this.write_stall.clear();
            return Poll::Ready(outcome);
        }
        let since = this.write_stall.since(socket.bytes_written(), Instant::now());
        ready!(this.write_timer.poll_until(since + this.write_timeout, cx));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    /// The socket's owner closes it.
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}
