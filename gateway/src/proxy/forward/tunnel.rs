//! A WebSocket after the upstream's 101: bytes go both ways for as long as the caller is let in.

use std::future::poll_fn;
use std::mem::MaybeUninit;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use pingora::http::RequestHeader;
use tokio::io::ReadBuf;
use tokio::time::Instant;

use super::frames::{CloseCode, FrameTracker};
use super::watch::AccessWatch;
use crate::config::Timeouts;
use crate::policy::{Denial, Reason};
use crate::proxy::client::Client;
use crate::proxy::context::RequestContext;
use crate::proxy::error::{ProxyError, UpstreamError};
use crate::proxy::session_io::{SocketHandle, Upgraded};
use crate::proxy::socket::QUEUE_LIMIT;
use crate::proxy::timer::{Stall, Timer};
use crate::proxy::upstream::UpstreamSession;
use crate::proxy::websocket;

/// A WebSocket has no end to wait for. So a node that drains closes it at the first pause of this length.
const PAUSE_WHEN_DRAINING: Duration = Duration::from_secs(1);

/// Both directions, and what may end them.
struct Tunnel<'t, 'a> {
    up: Pipe,
    down: Pipe,
    handshake: &'t RequestHeader,
    context: &'t RequestContext<'a>,
    watch: AccessWatch<'a>,
    timer: &'t mut Timer,
    timeouts: &'t Timeouts,
    silence: Stall,
}

/// One direction. It reads only as fast as the other end takes.
struct Pipe {
    from: SocketHandle,
    to: SocketHandle,
    state: PipeState,
    frames: FrameTracker,
    stall: Stall,
}

#[derive(Clone, Copy, PartialEq)]
enum PipeState {
    Open,
    /// The sender has closed, and the receiver is yet to get the rest and the end.
    Closing,
    Closed,
    /// The receiver takes no more.
    Broken,
}

/// Passes the upstream's 101 on, and returns when the WebSocket has ended.
pub(super) async fn run<'a>(
    client: &mut impl Client,
    upstream: UpstreamSession,
    context: &mut RequestContext<'a>,
    watch: AccessWatch<'a>,
    timer: &mut Timer,
    timeouts: &Timeouts,
) -> Result<(), ProxyError> {
    if let Some(denial) = watch.refusal() {
        return Err(denial.clone().into());
    }
    let head = websocket::acceptance(upstream.head()?, context)
        .inspect_err(|error| context.attempts.last_error = Some(*error))?;
    context.status = Some(head.status);
    let downstream = client.switch_protocols(head)?;
    let upstream = upstream.into_upgraded();
    let client_socket = downstream.socket.clone();
    let mut tunnel = Tunnel {
        up: Pipe::new(downstream, upstream.socket.clone()),
        down: Pipe::new(upstream, client_socket),
        handshake: client.request(),
        context,
        watch,
        timer,
        timeouts,
        silence: Stall::default(),
    };
    let outcome = poll_fn(|cx| tunnel.poll(cx)).await;
    if let Err(ProxyError::Upstream(error)) = outcome {
        context.attempts.last_error = Some(error);
    }
    outcome
}

impl Tunnel<'_, '_> {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ProxyError>> {
        // The watch comes first, since busy sockets can use up all of the task's turn.
        let now = Instant::now();
        if let Some(start) = self.watch.start_if_due(now, self.handshake, self.context) {
            self.timer.wake_by(start, cx);
        }
        while self.watch.poll_check(cx).is_ready() && self.watch.refusal().is_none() {}
        if let Some(denial) = self.watch.refusal() {
            let code = match denial.reason.kind().is_failure() {
                true => CloseCode::GoingAway,
                false => CloseCode::PolicyViolation,
            };
            self.close(code);
            return Poll::Ready(Err(denial.clone().into()));
        }

        loop {
            let up = self.up.poll_step(cx);
            let down = self.down.poll_step(cx);
            if up.is_pending() && down.is_pending() {
                break;
            }
        }
        // Once the client has closed, the upstream may still have its own Close frame to send.
        match self.down.state {
            PipeState::Closed => Poll::Ready(Ok(())),
            PipeState::Broken if self.up.state == PipeState::Closed => Poll::Ready(Ok(())),
            PipeState::Broken => Poll::Ready(Err(ProxyError::ClientGone)),
            PipeState::Open | PipeState::Closing => {
                let outcome = ready!(self.poll_deadlines(now, cx));
                self.close(CloseCode::GoingAway);
                Poll::Ready(outcome)
            }
        }
    }

    /// Ready if the tunnel must end. The watch wakes the task when the node begins to drain.
    fn poll_deadlines(&mut self, now: Instant, cx: &mut Context<'_>) -> Poll<Result<(), ProxyError>> {
        if let Some(since) = self.down.held_back_since(now)
            && self
                .timer
                .poll_until(since + self.context.limits().write_timeout, cx)
                .is_ready()
        {
            return Poll::Ready(Err(ProxyError::ClientGone));
        }
        if let Some(since) = self.up.held_back_since(now)
            && self.timer.poll_until(since + self.timeouts.write, cx).is_ready()
        {
            return Poll::Ready(Err(UpstreamError::WriteTimedOut.into()));
        }
        let bytes_moved = self.up.bytes_delivered() + self.down.bytes_delivered();
        let silent_since = self.silence.since(bytes_moved, now);
        if self
            .timer
            .poll_until(silent_since + self.timeouts.read, cx)
            .is_ready()
        {
            return Poll::Ready(Err(Denial::from(Reason::WebSocketIdle).into()));
        }
        if self.context.gateway.is_draining() && self.up.is_empty() && self.down.is_empty() {
            return self
                .timer
                .poll_until(silent_since + PAUSE_WHEN_DRAINING, cx)
                .map(Ok);
        }
        Poll::Pending
    }

    /// Tells both ends why the gateway ends the tunnel. It waits for neither.
    fn close(&self, code: CloseCode) {
        self.up.send_close(&code.frame_for_server());
        self.down.send_close(&code.frame_for_client());
    }
}

impl Pipe {
    fn new(from: Upgraded, to: SocketHandle) -> Self {
        let mut pipe = Self {
            from: from.socket,
            to,
            state: PipeState::Open,
            frames: FrameTracker::default(),
            stall: Stall::default(),
        };
        pipe.pass_on(&from.read_ahead);
        pipe
    }

    /// Takes one step, and is pending when there is none to take.
    fn poll_step(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let next = match self.state {
            PipeState::Open => ready!(self.poll_copy(cx)),
            PipeState::Closing => match ready!(self.to.lock().poll_shutdown(cx)) {
                Ok(()) => PipeState::Closed,
                Err(_) => PipeState::Broken,
            },
            PipeState::Closed | PipeState::Broken => return Poll::Pending,
        };
        self.state = next;
        Poll::Ready(())
    }

    /// Reads the next piece once the last has left. It goes through the stack, so a quiet pipe holds no buffer.
    fn poll_copy(&mut self, cx: &mut Context<'_>) -> Poll<PipeState> {
        if ready!(self.to.lock().poll_flush(cx)).is_err() {
            return Poll::Ready(PipeState::Broken);
        }
        let mut space = [const { MaybeUninit::uninit() }; QUEUE_LIMIT];
        let mut piece = ReadBuf::uninit(&mut space);
        let read = ready!(self.from.lock().poll_read(cx, &mut piece));
        if read.is_err() || piece.filled().is_empty() {
            return Poll::Ready(PipeState::Closing);
        }
        self.pass_on(piece.filled());
        Poll::Ready(PipeState::Open)
    }

    fn pass_on(&mut self, bytes: &[u8]) {
        self.frames.follow(bytes);
        self.to.lock().enqueue(bytes);
    }

    fn is_empty(&self) -> bool {
        self.to.lock().is_flushed()
    }

    fn bytes_delivered(&self) -> u64 {
        self.to.lock().bytes_written()
    }

    /// Since when the receiver has taken nothing of what waits for it.
    fn held_back_since(&mut self, now: Instant) -> Option<Instant> {
        if self.is_empty() {
            self.stall.clear();
            return None;
        }
        let delivered = self.bytes_delivered();
        Some(self.stall.since(delivered, now))
    }

    /// In the middle of a frame there is no way to say why, and the connection just ends.
    fn send_close(&self, frame: &[u8]) {
        if self.state == PipeState::Open && self.frames.can_close() {
            let mut to = self.to.lock();
            to.enqueue(frame);
            let _ = to.poll_flush(&mut Context::from_waker(Waker::noop()));
        }
    }
}
