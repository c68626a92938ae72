//! The store's chores, done in the background while it is up.

use std::sync::Arc;
use std::time::Duration;

use super::last_use::Usage;
use super::request_counts::{Due, RequestCounts};
use crate::clock::{self, Instant};
use crate::keys::cache::LocalCache;
use crate::records::EXPIRES_SOON;
use crate::records::change::Revision;
use crate::replica::change_feed::ChangeFeed;
use crate::store::Store;
use crate::telemetry::metrics::METRICS;

const INTERVAL: Duration = Duration::from_secs(1);
const TIDY_INTERVAL: Duration = Duration::from_secs(60);
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);
const CHILD_PRUNE_INTERVAL: Duration = Duration::from_secs(15);
const PAUSE_BETWEEN_BATCHES: Duration = Duration::from_millis(250);
/// How often the keys that expire soon are counted, and how often if the store has changed.
const COUNT_INTERVAL: Duration = Duration::from_secs(60);
const COUNT_INTERVAL_AFTER_CHANGE: Duration = Duration::from_secs(5);

/// When the keys that expire soon were last counted.
struct LastCount {
    at: Instant,
    revision: Revision,
}

pub(crate) async fn run(store: Store, feed: Arc<ChangeFeed>, local: Arc<LocalCache>, usage: Arc<Usage>) {
    let mut last_count: Option<LastCount> = None;
    let mut tidied_at = Instant::now();
    loop {
        if feed.freshness.is_up() {
            // Only while the store is up, so that an outage of any length ends with the revocations from before it.
            let now = Instant::now();
            if now - tidied_at >= TIDY_INTERVAL && feed.freshness.is_fresh(now) {
                feed.revocations.forget_old(now);
                tidied_at = now;
            }
            usage.flush().await;
            let revision = local.revision();
            if last_count.as_ref().is_none_or(|count| count.is_old(revision)) {
                let counted = count_expiring(&store, revision).await;
                last_count = counted.or(last_count);
            }
        }
        tokio::time::sleep(INTERVAL).await;
    }
}

/// Writes the usage of agents, and deletes what is too old to keep.
pub(crate) async fn keep_usage(store: Store, feed: Arc<ChangeFeed>, counts: Arc<RequestCounts>) {
    let mut prune_at = Instant::now();
    loop {
        tokio::time::sleep(INTERVAL).await;
        if !feed.freshness.is_up() || !feed.has_schema_v2() {
            continue;
        }
        counts.flush(Due::OldEnough).await;
        if Instant::now() < prune_at {
            continue;
        }
        let pause = match store.prune_usage(clock::unix_now()).await {
            Ok(has_more) if has_more => Duration::ZERO,
            Ok(_) => PRUNE_INTERVAL,
            Err(error) => {
                log::debug!(cause:% = error; "old usage was not deleted");
                TIDY_INTERVAL
            }
        };
        prune_at = Instant::now() + pause;
    }
}

/// Takes expired children out of the store and the cache.
pub(crate) async fn prune_children(store: Store, feed: Arc<ChangeFeed>, local: Arc<LocalCache>) {
    let mut pause = INTERVAL;
    loop {
        tokio::time::sleep(pause).await;
        pause = CHILD_PRUNE_INTERVAL;
        if !feed.freshness.is_up() || !feed.has_schema_v2() {
            continue;
        }
        let now = clock::unix_now();
        match store.prune_children(now).await {
            Ok(has_more) if has_more => pause = PAUSE_BETWEEN_BATCHES,
            Ok(_) => local.forget_expired_children(now),
            Err(error) => log::debug!(cause:% = error; "expired child keys were not deleted"),
        }
    }
}

/// Sets the gauge. `None` if the store did not answer.
async fn count_expiring(store: &Store, revision: Revision) -> Option<LastCount> {
    let at = Instant::now();
    let now = clock::unix_now();
    let count = store.count_expiring(now, now + EXPIRES_SOON).await.ok()?;
    METRICS.keys_expiring.set(count);
    Some(LastCount { at, revision })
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
