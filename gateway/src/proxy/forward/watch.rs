//! Admits a long request again whenever the answer may have changed, so that a stream ends with its right to be open.

use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::stream::{self, BoxStream, StreamExt};
use pingora::http::RequestHeader;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use crate::auth::{Caller, Identified};
use crate::policy::{Circumstances, Denial};
use crate::proxy::context::RequestContext;
use crate::proxy::readmission::Readmission;
use crate::proxy::{TICK, mcp};

/// A request is judged at least this often, in case the wall clock has jumped past its credential's end.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Runs beside the relay, so that a slow store never holds a stream up.
pub(super) struct AccessWatch<'a> {
    starts_at: Instant,
    /// The outcome of each check. Boxed, since few requests last long enough to need one.
    verdicts: Option<BoxStream<'a, Option<Denial>>>,
    refusal: Option<Denial>,
}

/// The checks of one request.
struct Checks<'a> {
    readmission: Readmission<'a>,
    head: RequestHeader,
    call: Option<Arc<mcp::Call>>,
    changes: watch::Receiver<()>,
    /// When the next is due, if nothing changes before.
    due: Instant,
}

impl<'a> AccessWatch<'a> {
    pub fn new(admitted_at: Instant) -> Self {
        Self {
            starts_at: admitted_at + TICK,
            verdicts: None,
            refusal: None,
        }
    }

    /// Why the request is no longer let in, by the latest check.
    pub fn refusal(&self) -> Option<&Denial> {
        self.refusal.as_ref()
    }

    /// Starts the checks once the request has lasted a tick. Until then, returns when to call again.
    pub fn start_if_due(
        &mut self,
        now: Instant,
        head: &RequestHeader,
        context: &RequestContext<'a>,
    ) -> Option<Instant> {
        if now < self.starts_at {
            return Some(self.starts_at);
        }
        self.verdicts.get_or_insert_with(|| {
            let checks = Checks {
                readmission: Readmission::of(context),
                head: head.clone(),
                call: context.mcp.clone(),
                changes: context.gateway.changes.subscribe(),
                due: now,
            };
            stream::unfold(checks, async |mut checks| {
                Some((checks.next_verdict().await, checks))
            })
            .boxed()
        });
        None
    }

    /// Ready when a check has just ended. The task is woken for each.
    pub fn poll_check(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(verdicts) = &mut self.verdicts else {
            return Poll::Pending;
        };
        self.refusal = ready!(verdicts.poll_next_unpin(cx)).flatten();
        Poll::Ready(())
    }
}

impl Checks<'_> {
    async fn next_verdict(&mut self) -> Option<Denial> {
        let _ = timeout_at(self.due, self.changes.changed()).await;
        // Boxed, so that a waiting stream does not hold this future's size.
        let outcome = Box::pin(self.check()).await;
        let soonest = Instant::now() + TICK;
        self.due = outcome
            .as_ref()
            .map_or(soonest, |holds_until| soonest.max(*holds_until));
        outcome.err().filter(|denial| !denial.reason.is_inconclusive())
    }

    /// If the request is let in, returns how long that holds while nothing changes.
    async fn check(&self) -> Result<Instant, Denial> {
        let gateway = self.readmission.gateway;
        let snapshot = gateway.snapshot.load_full();
        let readmitted = self.readmission.run(&self.head, &snapshot).await;
        if let Some(call) = &self.call {
            call.renew(&self.head, readmitted.as_ref())?;
        }
        let readmitted = readmitted?;
        let caller = readmitted.caller.as_ref();
        let life_left = caller.and_then(|caller| life_left(caller, readmitted.circumstances));
        let ends_at = Instant::now() + life_left.map_or(LONGEST_PAUSE, |left| left.min(LONGEST_PAUSE));
        let stale_at = caller.and_then(|caller| gateway.authenticator(&snapshot).stale_at(caller));
        Ok(stale_at.map_or(ends_at, |stale_at| stale_at.min(ends_at)))
    }
}

/// The whole seconds that a credential surely has left.
fn life_left(caller: &Caller, circumstances: Circumstances) -> Option<Duration> {
    let end = caller.authenticated().end(circumstances.began)?;
    let seconds = end.seconds_since(circumstances.now).saturating_sub(1);
    Some(Duration::from_secs(seconds.try_into().unwrap_or(0)))
}
