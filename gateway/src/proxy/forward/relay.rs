//! One try at an upstream: the body goes up and the answer comes down, at once and under their deadlines.

use std::task::{Context, Poll};

use http::{Method, StatusCode};
use tokio::task::coop::poll_proceed;
use tokio::time::Instant;

use super::download::Download;
use super::upload::{State, Upload};
use super::watch::AccessWatch;
use crate::config::Timeouts;
use crate::proxy::TICK;
use crate::proxy::client::Client;
use crate::proxy::context::RequestContext;
use crate::proxy::error::ProxyError;
use crate::proxy::timer::Timer;
use crate::proxy::upstream::UpstreamSession;

/// A server that turns a request down may not have read a body larger than this, and may close without a word.
const SURELY_READ_BYTES: u64 = 16 << 10;

/// Both directions of one try. It is polled and not awaited step by step, since each direction needs both
/// sessions and neither may wait for the other.
pub(super) struct Relay<'r, 'a, C> {
    pub client: &'r mut C,
    pub upstream: &'r mut UpstreamSession,
    pub context: &'r mut RequestContext<'a>,
    pub upload: &'r mut Upload,
    pub download: Download,
    pub watch: &'r mut AccessWatch<'a>,
    pub timer: &'r mut Timer,
    pub timeouts: &'r Timeouts,
    /// The answer began before the request had been sent in full.
    pub is_early: bool,
}

impl<C: Client> Relay<'_, '_, C> {
    /// Ready with `Ok` once the client has the whole answer, or the upstream has switched protocols.
    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ProxyError>> {
        self.poll_both(cx)
            .map(|outcome| match (outcome, self.upload.state()) {
                // The rest of a body cannot spoil an answer that has been delivered.
                (Err(_), _) if self.download.is_sent() => Ok(()),
                // A server that stopped reading failed first in that, whatever it did next.
                (Err(ProxyError::Upstream(_)), State::Broken(cause)) => Err(cause.into()),
                (outcome, _) => outcome,
            })
    }

    /// Whether the server has surely read all of the request, so that the next one starts at a message's border.
    pub fn has_ended_cleanly(&self) -> bool {
        self.upload.state() == State::Sent && !self.is_early && self.has_read_the_body()
    }

    /// A server that leaves a body unread may take it for the next request, which nothing has admitted. HTTP does
    /// not say whether it did, so this goes by the method and the answer.
    fn has_read_the_body(&self) -> bool {
        if self.upload.bytes() == 0 {
            return true;
        }
        let takes_a_body = matches!(
            self.client.request().method,
            Method::POST | Method::PUT | Method::PATCH
        );
        let found_no_handler = self.context.status.is_some_and(|status| {
            let unserved = [
                StatusCode::NOT_FOUND,
                StatusCode::METHOD_NOT_ALLOWED,
                StatusCode::NOT_IMPLEMENTED,
            ];
            status.is_redirection() || unserved.contains(&status)
        });
        takes_a_body && !found_no_handler && (self.is_accepted() || self.upload.bytes() <= SURELY_READ_BYTES)
    }

    fn is_accepted(&self) -> bool {
        self.context.status.is_some_and(|status| status.is_success())
    }

    fn poll_both(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ProxyError>> {
        loop {
            let _ = self.watch.poll_check(cx);
            self.move_what_is_ready(cx)?;
            if self.download.has_switched() {
                return Poll::Ready(Ok(()));
            }
            // After a 2xx the server may still want the rest of the body. After any other answer it does not.
            if self.download.is_sent() && (self.upload.is_over() || !self.is_accepted()) {
                return Poll::Ready(Ok(()));
            }
            // A request that only waits for its answer is left alone, since the upstream may have acted on it.
            if let Some(denial) = self.watch.refusal().filter(|_| self.download.has_begun()) {
                return Poll::Ready(Err(denial.clone().into()));
            }
            if !self.download.is_sent() && self.client.poll_gone(cx).is_ready() {
                return Poll::Ready(Err(ProxyError::ClientGone));
            }
            let was_uploading = !self.upload.is_over();
            let deadline = self.next_deadline()?;
            let has_news = self.watch.poll_check(cx).is_ready() || (was_uploading && self.upload.is_over());
            if !has_news {
                if let Some(deadline) = deadline {
                    self.timer.wake_by(deadline, cx);
                }
                return Poll::Pending;
            }
        }
    }

    /// The two directions take turns until both must wait.
    fn move_what_is_ready(&mut self, cx: &mut Context<'_>) -> Result<(), ProxyError> {
        loop {
            let up = self
                .upload
                .poll_step(cx, self.client, self.upstream, self.watch.refusal())?;
            // A small request is sent in full before its answer is looked for.
            let is_sending =
                up.is_ready() && !self.upload.is_over() && self.upload.bytes() <= SURELY_READ_BYTES;
            let down = if is_sending {
                Poll::Pending
            } else {
                self.download
                    .poll_step(cx, self.client, self.upstream, self.context)?
            };
            self.is_early |= self.download.has_begun() && self.upload.state() != State::Sent;
            if down.is_pending() && (up.is_pending() || self.upload.is_over()) {
                return Ok(());
            }
            // One read can hold thousands of tiny chunks, so each step counts towards the task's share of its thread.
            let Poll::Ready(budget) = poll_proceed(cx) else {
                return Ok(());
            };
            budget.made_progress();
        }
    }

    /// The soonest time at which something must have happened, or the failure if such a time has passed.
    fn next_deadline(&mut self) -> Result<Option<Instant>, ProxyError> {
        let now = Instant::now();
        if self.download.is_held_back() {
            self.upload.excuse_upstream();
        }
        let limits = self.context.limits();
        let upload = self
            .upload
            .check_deadline(now, self.upstream, limits, self.timeouts)?;
        let bytes_moved = self.upstream.socket().lock().bytes_read() + self.client.bytes_written();
        let download =
            self.download
                .check_deadline(now, self.upload.is_over(), bytes_moved, limits, self.timeouts)?;
        let watch = self.watch.start_if_due(now, self.client.request(), self.context);
        // A peer can take queued bytes without waking this task, so such progress has to be looked for.
        let progress = (!self.upload.is_over() || self.download.is_held_back()).then(|| now + TICK);
        Ok([upload, download, watch, progress].into_iter().flatten().min())
    }
}
