//! Checks a long request's credential again and again, so that a stream ends with it.

use std::task::{Context, Poll};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::time::Instant;

use crate::policy::Denial;
use crate::proxy::TICK;
use crate::proxy::context::RequestContext;

/// Runs beside the relay, so that a slow store never holds a stream up.
pub(super) struct CredentialWatch<'a> {
    next_check: Instant,
    /// Boxed, since few requests last long enough to need one.
    check: Option<BoxFuture<'a, Option<Denial>>>,
    refusal: Option<Denial>,
}

impl<'a> CredentialWatch<'a> {
    pub fn new(admitted_at: Instant) -> Self {
        Self {
            next_check: admitted_at + TICK,
            check: None,
            refusal: None,
        }
    }

    /// Why the caller is no longer let in, by the latest check.
    pub fn refusal(&self) -> Option<&Denial> {
        self.refusal.as_ref()
    }

    /// Starts a check if one is due, and returns when the next is.
    pub fn start_if_due(&mut self, now: Instant, context: &RequestContext<'a>) -> Instant {
        if now >= self.next_check {
            self.next_check = now + TICK;
            if self.check.is_none() {
                self.check = context.recheck_caller().map(FutureExt::boxed);
            }
        }
        self.next_check
    }

    /// Ready when a check has just ended.
    pub fn poll_check(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(check) = &mut self.check else {
            return Poll::Pending;
        };
        self.refusal = std::task::ready!(check.poll_unpin(cx));
        self.check = None;
        Poll::Ready(())
    }
}
