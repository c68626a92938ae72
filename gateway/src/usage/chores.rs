//! What a node does for the store in the background: it writes usage and its totals, deletes what has expired, and
//! counts the keys that expire soon. While the store is down, each chore skips its turn.

use std::sync::Arc;
use std::time::Duration;

use super::org_totals::DueTotals;
use super::recorder::UsageRecorder;
use super::request_counts::Due;
use crate::clock::{self, Instant};
use crate::records::EXPIRES_SOON;
use crate::records::change::Revision;
use crate::tasks::{Tasks, repeat};
use crate::telemetry::metrics::METRICS;

const WRITE_INTERVAL: Duration = Duration::from_secs(1);
const USAGE_PRUNE_INTERVAL: Duration = Duration::from_secs(3600);
const USAGE_PRUNE_INTERVAL_AFTER_FAILURE: Duration = Duration::from_secs(60);
const CHILD_PRUNE_INTERVAL: Duration = Duration::from_secs(15);
const PAUSE_BETWEEN_BATCHES: Duration = Duration::from_millis(250);
/// On SQLite, a revocation that waits for the store gets its turn in this pause.
const PAUSE_BETWEEN_TOTALS: Duration = Duration::from_millis(10);
/// How often the keys that expire soon are counted, and how often if the store has changed.
const COUNT_INTERVAL: Duration = Duration::from_secs(60);
const COUNT_INTERVAL_AFTER_CHANGE: Duration = Duration::from_secs(5);

/// When the keys that expire soon were last counted.
struct LastCount {
    at: Instant,
    revision: Revision,
}

/// Starts three tasks. The chores of one task take turns, so together they need only one connection.
pub(super) fn start(recorder: &Arc<UsageRecorder>, tasks: &Tasks) {
    let mut last_count = None;
    let keys = async move |recorder: Arc<UsageRecorder>| {
        if recorder.replica.freshness().is_up() {
            recorder.last_uses.flush(&recorder.store).await;
            recorder.count_expiring_keys(&mut last_count).await;
        }
        WRITE_INTERVAL
    };
    let mut prune_at = Instant::now();
    let mut totals = DueTotals::default();
    let agents = async move |recorder: Arc<UsageRecorder>| {
        if !recorder.is_store_up_with_schema_v2() {
            return WRITE_INTERVAL;
        }
        let store = &recorder.store;
        totals.note_written(recorder.request_counts.flush(store, Due::OldEnough).await);
        let are_totals_due = totals.write_next(store).await.unwrap_or_else(|error| {
            log::debug!(cause:% = error; "the totals of organizations were not written");
            false
        });
        if Instant::now() >= prune_at {
            let pause = recorder.prune_usage().await;
            prune_at = Instant::now() + pause;
        }
        if are_totals_due {
            PAUSE_BETWEEN_TOTALS
        } else {
            WRITE_INTERVAL
        }
    };
    let owner = || Arc::downgrade(recorder);
    tasks.spawn(repeat(owner(), Duration::ZERO, keys));
    tasks.spawn(repeat(owner(), WRITE_INTERVAL, agents));
    tasks.spawn(repeat(owner(), WRITE_INTERVAL, UsageRecorder::prune_children));
}

impl UsageRecorder {
    /// Request counts and child keys have tables only from schema 2 on.
    fn is_store_up_with_schema_v2(&self) -> bool {
        self.replica.freshness().is_up() && self.replica.has_schema_v2()
    }

    /// Sets the gauge of the keys that expire soon, if the last count is old.
    async fn count_expiring_keys(&self, last_count: &mut Option<LastCount>) {
        let revision = self.replica.revision();
        if last_count.as_ref().is_some_and(|count| !count.is_old(revision)) {
            return;
        }
        let at = Instant::now();
        let now = clock::unix_now();
        if let Ok(count) = self.store.count_expiring(now, now + EXPIRES_SOON).await {
            METRICS.keys_expiring.set(count);
            *last_count = Some(LastCount { at, revision });
        }
    }

    /// Deletes a batch of the usage that is too old to keep. Returns the pause before the next.
    async fn prune_usage(&self) -> Duration {
        match self.store.prune_usage(clock::unix_now()).await {
            Ok(has_more) if has_more => PAUSE_BETWEEN_BATCHES,
            Ok(_) => USAGE_PRUNE_INTERVAL,
            Err(error) => {
                log::debug!(cause:% = error; "old usage was not deleted");
                USAGE_PRUNE_INTERVAL_AFTER_FAILURE
            }
        }
    }

    /// Deletes a batch of expired child keys, and after the last batch evicts them from the cache. Returns the pause
    /// before the next.
    async fn prune_children(self: Arc<Self>) -> Duration {
        if self.is_store_up_with_schema_v2() {
            let now = clock::unix_now();
            match self.store.prune_children(now).await {
                Ok(has_more) if has_more => return PAUSE_BETWEEN_BATCHES,
                Ok(_) => self.local.forget_expired_children(now),
                Err(error) => log::debug!(cause:% = error; "expired child keys were not deleted"),
            }
        }
        CHILD_PRUNE_INTERVAL
    }
}

impl LastCount {
    fn is_old(&self, revision: Revision) -> bool {
        let interval = if revision == self.revision {
            COUNT_INTERVAL
        } else {
            COUNT_INTERVAL_AFTER_CHANGE
        };
        self.at.elapsed() >= interval
    }
}
