//! The store's chores, done in the background while it is up.

use std::sync::Arc;
use std::time::Duration;

use super::cache::LocalCache;
use super::change_feed::ChangeFeed;
use super::usage::Usage;
use crate::clock;
use crate::keys::EXPIRES_SOON;
use crate::keys::store::Store;
use crate::telemetry::metrics::METRICS;

const INTERVAL: Duration = Duration::from_secs(1);
const TIDY_INTERVAL: Duration = Duration::from_secs(60);

pub(super) async fn run(store: Store, feed: Arc<ChangeFeed>, local: Arc<LocalCache>, usage: Arc<Usage>) {
    let mut counted = None;
    let mut tidied_at_ms = clock::tick_ms();
    loop {
        if feed.is_up() {
            // Only while the store is up, so that an outage of any length ends with the revocations from before it.
            let now_ms = clock::tick_ms();
            if now_ms - tidied_at_ms >= clock::millis(TIDY_INTERVAL) && feed.is_fresh(now_ms) {
                feed.revocations.forget_old(now_ms);
                tidied_at_ms = now_ms;
            }
            usage.flush(&store).await;
            // Counted again each minute, and at most every five seconds after a change.
            let (now, revision) = (clock::unix_now(), local.revision());
            let is_due = counted
                .is_none_or(|(at, then)| now.seconds_since(at) >= if then == revision { 60 } else { 5 });
            if is_due && let Ok(count) = store.count_expiring(now, now + EXPIRES_SOON).await {
                METRICS.keys_expiring.set(count);
                counted = Some((now, revision));
            }
        }
        tokio::time::sleep(INTERVAL).await;
    }
}
