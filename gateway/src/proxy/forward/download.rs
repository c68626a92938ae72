//! The answer, on its way from the upstream to the client.

use std::task::{Context, Poll, ready};

use http::header::CONTENT_TYPE;
use http::{Method, StatusCode, response};
use tokio::time::Instant;

use crate::config::{Limits, Timeouts};
use crate::proxy::client::Client;
use crate::proxy::context::RequestContext;
use crate::proxy::error::{ProxyError, UpstreamError};
use crate::proxy::headers;
use crate::proxy::timer::Stall;
use crate::proxy::upstream::UpstreamSession;

/// Moves the answer of one try piece by piece, and reads on only as fast as the client takes it.
#[derive(Default)]
pub(super) struct Download {
    state: State,
    is_held_back: bool,
    stall: Stall,
    /// The request is a WebSocket handshake, so 101 is an answer to it.
    may_switch: bool,
    /// The answer is an event stream that a GET has opened.
    is_subscription: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    /// Any 1xx answers come first.
    #[default]
    Head,
    Body,
    /// All of it is queued.
    Flushing,
    Sent,
    /// The upstream has answered 101, and the rest is the tunnel's work.
    Switched,
}

impl Download {
    pub fn new(may_switch: bool) -> Self {
        Self {
            may_switch,
            ..Self::default()
        }
    }

    pub fn has_switched(&self) -> bool {
        self.state == State::Switched
    }

    pub fn has_begun(&self) -> bool {
        self.state != State::Head
    }

    /// Whether it waits for the client to read.
    pub fn is_held_back(&self) -> bool {
        self.is_held_back
    }

    /// Whether a client that has gone has missed nothing. Leaving is how a subscription ends, unless the client had
    /// stopped reading it.
    pub fn may_be_left(&self) -> bool {
        self.is_subscription && !self.is_held_back
    }

    pub fn is_sent(&self) -> bool {
        self.state == State::Sent
    }

    /// Takes one step, and is pending when there is none to take.
    pub fn poll_step(
        &mut self,
        cx: &mut Context<'_>,
        client: &mut impl Client,
        upstream: &mut UpstreamSession,
        context: &mut RequestContext<'_>,
    ) -> Poll<Result<(), ProxyError>> {
        let is_full = client.is_full();
        let read = match self.state {
            State::Sent | State::Switched => return Poll::Pending,
            State::Head if !is_full => self.poll_head(cx, client, upstream, context),
            State::Body if !is_full => self.poll_body(cx, client, upstream),
            _ => Poll::Pending,
        };
        if read.is_ready() {
            return read;
        }
        // Nothing more has come, so what is queued must not wait for it: it may be an event.
        self.is_held_back = client.poll_flush(cx)?.is_pending();
        if !self.is_held_back && self.state == State::Flushing {
            self.state = State::Sent;
        } else if self.is_held_back || !is_full {
            return Poll::Pending;
        }
        Poll::Ready(Ok(()))
    }

    fn poll_head(
        &mut self,
        cx: &mut Context<'_>,
        client: &mut impl Client,
        upstream: &mut UpstreamSession,
        context: &mut RequestContext<'_>,
    ) -> Poll<Result<(), ProxyError>> {
        let received = ready!(upstream.poll_head(cx))?;
        if received.status == StatusCode::SWITCHING_PROTOCOLS {
            if !self.may_switch {
                // No upgrade was asked for, and what followed would be a tunnel that nothing checks.
                return Poll::Ready(Err(UpstreamError::InvalidHeader.into()));
            }
            self.state = State::Switched;
            return Poll::Ready(Ok(()));
        }
        let head = headers::for_client(received, context)?;
        if head.status.is_informational() {
            return Poll::Ready(client.queue_interim(head));
        }
        if context.gateway.closes_connections() || !client.is_body_done() {
            client.close_after_answer();
        }
        context.status = Some(head.status);
        self.state = State::Body;
        self.is_subscription = client.request().method == Method::GET && is_event_stream(&head);
        client.queue_head(head, !upstream.is_answer_done())?;
        Poll::Ready(self.end_if_done(client, upstream))
    }

    fn poll_body(
        &mut self,
        cx: &mut Context<'_>,
        client: &mut impl Client,
        upstream: &mut UpstreamSession,
    ) -> Poll<Result<(), ProxyError>> {
        client.queue_body(ready!(upstream.poll_body(cx))?)?;
        Poll::Ready(self.end_if_done(client, upstream))
    }

    fn end_if_done(
        &mut self,
        client: &mut impl Client,
        upstream: &mut UpstreamSession,
    ) -> Result<(), ProxyError> {
        if upstream.is_answer_done() {
            self.state = State::Flushing;
            client.queue_end()?;
        }
        Ok(())
    }

    /// For an answer that is waiting: by when it must move on, or the failure if that time has passed. The
    /// upstream's silence counts only while it `is_due` to answer.
    pub fn check_deadline(
        &mut self,
        now: Instant,
        is_due: bool,
        bytes_moved: u64,
        limits: &Limits,
        timeouts: &Timeouts,
    ) -> Result<Option<Instant>, ProxyError> {
        let (timeout, failure) = match self.state {
            State::Sent => return Ok(None),
            _ if self.is_held_back => (limits.write_timeout, ProxyError::ClientGone),
            _ if is_due => (timeouts.read, UpstreamError::ReadTimedOut.into()),
            _ => {
                self.stall.clear();
                return Ok(None);
            }
        };
        let deadline = self.stall.since(bytes_moved, now) + timeout;
        if now < deadline {
            Ok(Some(deadline))
        } else {
            Err(failure)
        }
    }
}

fn is_event_stream(head: &response::Parts) -> bool {
    let content_type = head.headers.get(CONTENT_TYPE);
    let essence = content_type.and_then(|value| value.as_bytes().split(|byte| *byte == b';').next());
    head.status == StatusCode::OK
        && essence.is_some_and(|essence| essence.trim_ascii().eq_ignore_ascii_case(b"text/event-stream"))
}
