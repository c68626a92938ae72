//! Reads the store for the state machine, four times a second, and reports whether the store is up.
//!
//! The poll is what keeps the revocation promise. A Redis message only makes it come true sooner.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::select_ok;
use tokio::time::{sleep, timeout, timeout_at};

use super::freshness::FRESH_FOR;
use super::state::{Event, Next};
use super::{KeySource, Replica};
use crate::clock::{AtomicInstant, Instant};
use crate::records::change::{LogTail, Revision};
use crate::store::StoreError;
use crate::telemetry::throttled_error::ThrottledError;

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// Bounds the rate of polls, however many messages ask for one.
const MIN_PAUSE: Duration = Duration::from_millis(10);
/// A read of the log that takes this long is also sent on a new connection.
const HEDGE_AFTER: Duration = Duration::from_millis(400);
/// A poll that takes this long means that the store is down, though the poll goes on.
const POLL_TIMEOUT: Duration = Duration::from_secs(1);
/// A poll that makes no progress for this long is given up.
const GIVE_UP_AFTER: Duration = Duration::from_secs(4);

pub(super) struct Poller {
    replica: Arc<Replica>,
    /// The store, through a connection that only the poll uses.
    store: Arc<dyn KeySource>,
}

/// Logs when the store goes down and comes back, and when a failover changes the cause in between.
#[derive(Default)]
struct OutageLog {
    /// As last logged. `None` while the store is up.
    cause: Option<String>,
    cause_changes: ThrottledError,
}

impl Poller {
    /// Makes the first poll, which has no time limit.
    pub async fn start(replica: Arc<Replica>, store: Arc<dyn KeySource>) -> Result<Self, StoreError> {
        let started = Instant::now();
        let mut poller = Self { replica, store };
        poller.poll(&AtomicInstant::new(started)).await?;
        poller.replica.freshness().mark_up(started);
        Ok(poller)
    }

    pub async fn run(mut self) {
        let replica = Arc::clone(&self.replica);
        let freshness = replica.freshness();
        let mut outage = OutageLog::default();
        loop {
            let started = Instant::now();
            let on_timeout = || {
                outage.record("no answer in time");
                freshness.mark_down();
            };
            match self.poll_with_timeout(on_timeout).await {
                Some(Ok(())) if started.elapsed() <= POLL_TIMEOUT => {
                    outage.end();
                    freshness.mark_up(started);
                }
                Some(Ok(())) => {
                    outage.record("its answers come too late");
                    freshness.mark_late(started);
                }
                Some(Err(error)) => {
                    outage.record(&error.to_string());
                    freshness.mark_down();
                }
                None => continue,
            }
            sleep(MIN_PAUSE).await;
            let _ = timeout_at(started + POLL_INTERVAL, replica.poll_wanted.notified()).await;
        }
    }

    /// `None` when the poll is given up, or says nothing about the store as it is now.
    async fn poll_with_timeout(&mut self, mut on_timeout: impl FnMut()) -> Option<Result<(), StoreError>> {
        let progressed_at = AtomicInstant::new(Instant::now());
        let mut poll = std::pin::pin!(self.poll(&progressed_at));
        while progressed_at.load().elapsed() < GIVE_UP_AFTER {
            let waiting_since = Instant::now();
            let outcome = timeout(POLL_TIMEOUT, &mut poll).await;
            // A wait that overran this far shows that this process was paused, not that the store is slow.
            if waiting_since.elapsed() > FRESH_FOR {
                return None;
            }
            match outcome {
                Ok(outcome) => return Some(outcome),
                Err(_) => on_timeout(),
            }
        }
        None
    }

    /// Reads what the state machine asks for, until it has all that it needs.
    async fn poll(&mut self, progressed_at: &AtomicInstant) -> Result<(), StoreError> {
        let mut event = Event::Tick;
        loop {
            event = match self.replica.apply(event) {
                Next::Done => return Ok(()),
                Next::Fail(cause) => return Err(StoreError::Unavailable(cause.into())),
                Next::ReadLog(from) => Event::Log(self.read_log_hedged(from).await?),
                Next::Reconnect(from) => {
                    self.store = self.store.dedicated()?;
                    Event::Log(self.read_log_hedged(from).await?)
                }
                Next::ReadWholeLog => {
                    Event::WholeLog(self.store.log_from(0).await?, self.store.revoked_users().await?)
                }
                Next::ReadControls(after) => {
                    let page = self.store.controls_page(after.as_ref()).await?;
                    // Many pages take as long as they take. Given up, the reading would only begin again.
                    progressed_at.store(Instant::now());
                    Event::ControlsPage(page)
                }
            };
        }
    }

    /// One connection that has died or stalled says nothing about the store, so a new one is tried beside it.
    async fn read_log_hedged(&mut self, from: Revision) -> Result<LogTail, StoreError> {
        let store = Arc::clone(&self.store);
        let mut first = store.log_from(from);
        let second = async {
            let renewed = store.dedicated()?;
            let tail = renewed.log_from(from).await;
            // Also after an error, since the first connection may lead to a standby for good.
            self.store = renewed;
            tail
        };
        match timeout(HEDGE_AFTER, &mut first).await {
            Ok(Ok(tail)) => Ok(tail),
            Ok(Err(_)) => second.await,
            Err(_) => select_ok([first, second.boxed()]).await.map(|(tail, _)| tail),
        }
    }
}

impl OutageLog {
    fn record(&mut self, cause: &str) {
        match &self.cause {
            None => log::error!(cause; "the key store cannot be reached; known keys work until max_stale"),
            Some(logged) if logged != cause && self.cause_changes.record() => {
                log::error!(cause; "the key store is still out of use, for another cause");
            }
            Some(_) => return,
        }
        self.cause = Some(cause.into());
    }

    fn end(&mut self) {
        if self.cause.take().is_some() {
            log::info!("the key store answers again");
        }
    }
}
