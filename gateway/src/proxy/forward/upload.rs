//! The request's body, on its way from the client to the upstream.

use std::task::{Context, Poll};

use tokio::time::Instant;

use crate::config::{Limits, Timeouts};
use crate::policy::{Denial, Reason};
use crate::proxy::client::Client;
use crate::proxy::error::{ProxyError, UpstreamError};
use crate::proxy::timer::Stall;
use crate::proxy::upstream::UpstreamSession;

/// Limit (Upstreams): A safe request's body that is kept, so that the request can be sent again.
const MAX_REPLAYED_BYTES: u64 = 64 << 10;

/// Moves the body piece by piece, and reads on only as fast as the upstream takes it. It lasts through every try.
pub(super) struct Upload {
    state: State,
    bytes: u64,
    max_bytes: u64,
    /// All of the body so far, while the request may be sent again.
    replay: Option<Vec<u8>>,
    stall: Stall,
    /// When the client was first waited for, moved on by the time that the upstream has held it back since.
    paced_from: Option<Instant>,
    held_back_since: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    /// The client has more to send.
    Reading,
    /// All of it is queued.
    Flushing,
    Sent,
    /// The upstream takes no more. It may still have an answer.
    Broken(UpstreamError),
}

impl Upload {
    pub fn new(may_replay: bool, max_bytes: u64) -> Self {
        Self {
            state: State::Reading,
            bytes: 0,
            max_bytes,
            replay: may_replay.then(Vec::new),
            stall: Stall::default(),
            paced_from: None,
            held_back_since: None,
        }
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn is_over(&self) -> bool {
        matches!(self.state, State::Sent | State::Broken(_))
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn can_replay(&self) -> bool {
        self.replay.is_some()
    }

    /// Begins a try, with whatever an earlier one has read.
    pub fn start(&mut self, upstream: &mut UpstreamSession) -> Result<(), UpstreamError> {
        self.state = State::Reading;
        self.stall.clear();
        upstream.queue_body(self.replay.as_deref().unwrap_or_default())
    }

    /// Takes one step, and is pending when there is none to take. `refusal` stops any more of the body.
    pub fn poll_step(
        &mut self,
        cx: &mut Context<'_>,
        client: &mut impl Client,
        upstream: &mut UpstreamSession,
        refusal: Option<&Denial>,
    ) -> Poll<Result<(), ProxyError>> {
        if self.is_over() {
            return Poll::Pending;
        }
        let is_full = upstream.socket().lock().is_full();
        if self.state == State::Reading && !is_full {
            let read = if client.is_body_done() {
                Poll::Ready(Ok(None))
            } else {
                client.poll_body(cx)
            };
            if let Poll::Ready(piece) = read? {
                if let Some(denial) = refusal {
                    return Poll::Ready(Err(denial.clone().into()));
                }
                // A last piece makes the request whole, so no later refusal may be answered for it.
                let is_last = piece.is_none() || client.is_body_done();
                return Poll::Ready(self.pass_on(&piece.unwrap_or_default(), is_last, upstream));
            }
        }
        let flush = upstream.socket().lock().poll_flush(cx);
        match flush {
            Poll::Pending => {
                self.held_back_since.get_or_insert_with(Instant::now);
                return Poll::Pending;
            }
            Poll::Ready(Err(_)) => self.state = State::Broken(UpstreamError::WriteFailed),
            Poll::Ready(Ok(())) if self.state == State::Flushing => self.state = State::Sent,
            Poll::Ready(Ok(())) => {
                self.end_hold();
                if !is_full {
                    return Poll::Pending;
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    /// An error leaves the upstream with an unfinished request, which it cannot act on.
    fn pass_on(
        &mut self,
        piece: &[u8],
        is_last: bool,
        upstream: &mut UpstreamSession,
    ) -> Result<(), ProxyError> {
        self.bytes += piece.len() as u64;
        if self.bytes > self.max_bytes {
            return Err(Denial::body_too_large(self.max_bytes).into());
        }
        if self.bytes > MAX_REPLAYED_BYTES {
            self.replay = None;
        }
        if let Some(replay) = &mut self.replay {
            replay.extend_from_slice(piece);
        }
        upstream.queue_body(piece)?;
        if is_last {
            self.state = State::Flushing;
            upstream.queue_end()?;
        }
        Ok(())
    }

    /// For while the client leaves the answer unread: a server that cannot write may stop reading, and is not to blame.
    pub fn excuse_upstream(&mut self) {
        if self.held_back_since.is_some() {
            self.stall.clear();
        }
    }

    /// Time that the upstream took is not held against the client.
    fn end_hold(&mut self) {
        let Some(since) = self.held_back_since.take() else {
            return;
        };
        self.stall.clear();
        if let Some(paced_from) = &mut self.paced_from {
            *paced_from += since.elapsed();
        }
    }

    /// For an upload that is waiting: by when it must move on, or the failure if that time has passed.
    pub fn check_deadline(
        &mut self,
        now: Instant,
        upstream: &UpstreamSession,
        limits: &Limits,
        timeouts: &Timeouts,
    ) -> Result<Option<Instant>, ProxyError> {
        if self.is_over() {
            return Ok(None);
        }
        let since = self
            .stall
            .since(self.bytes + upstream.socket().lock().bytes_written(), now);
        if self.held_back_since.is_some() {
            if now < since + timeouts.write {
                return Ok(Some(since + timeouts.write));
            }
            self.state = State::Broken(UpstreamError::WriteTimedOut);
            return Ok(None);
        }
        let paused = since + limits.body_timeout;
        let due = limits.body_due(*self.paced_from.get_or_insert(now), self.bytes);
        let deadline = due.map_or(paused, |due| due.min(paused));
        if now < deadline {
            Ok(Some(deadline))
        } else {
            Err(Denial::from(Reason::BodyTimeout).into())
        }
    }
}
