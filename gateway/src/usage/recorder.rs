//! What a node records of the requests that keys make: each key's last use, and each agent's request counts.

use std::sync::Arc;

use super::last_use::Usage;
use super::maintenance;
use super::request_counts::{Due, RequestCounts};
use crate::clock::Now;
use crate::keys::cache::{CachedKey, LocalCache};
use crate::replica::change_feed::ChangeFeed;
use crate::store::Store;

/// Gathers usage in memory for background tasks to write, so that no request waits for the store.
pub struct UsageRecorder {
    last_use: Arc<Usage>,
    request_counts: Arc<RequestCounts>,
    feed: Arc<ChangeFeed>,
}

impl UsageRecorder {
    /// Starts the tasks that write to the store, and do its other chores between writes.
    pub(crate) fn start(store: &Store, feed: &Arc<ChangeFeed>, local: &Arc<LocalCache>) -> Self {
        let last_use = Arc::new(Usage::new(store.clone()));
        let request_counts = Arc::new(RequestCounts::new(store.clone()));
        tokio::spawn(maintenance::keep_usage(
            store.clone(),
            Arc::clone(feed),
            Arc::clone(&request_counts),
        ));
        tokio::spawn(maintenance::run(
            store.clone(),
            Arc::clone(feed),
            Arc::clone(local),
            Arc::clone(&last_use),
        ));
        Self {
            last_use,
            request_counts,
            feed: Arc::clone(feed),
        }
    }

    /// Adds a request to its agent's usage, if the store has a place for that.
    pub fn count_request(&self, key: &CachedKey, is_allowed: bool, now: Now) {
        if self.feed.has_schema_v2() {
            self.request_counts.record(&key.identity, is_allowed, now);
        }
    }

    /// A child's use counts as its parent's, so that no row outlasts it.
    pub fn record_use(&self, key: &CachedKey, now: Now) {
        self.last_use.record(key.full_key(), now.unix());
    }

    /// Writes everything that is still in memory, due or not.
    pub async fn flush(&self) {
        self.last_use.flush().await;
        self.request_counts.flush(Due::All).await;
    }
}
