//! What a node records of the requests that keys make: each key's last use, and each agent's request counts.

use std::sync::Arc;

use super::chores;
use super::last_use::LastUses;
use super::request_counts::{Due, RequestCounts};
use crate::clock::{self, Now};
use crate::keys::cache::LocalCache;
use crate::keys::{CachedKey, KeyResolver};
use crate::policy::Identity;
use crate::replica::Replica;
use crate::store::{Store, newest_settled_hour};
use crate::tasks::Tasks;

/// Gathers usage in memory for background tasks to write, so that no request waits for the store.
pub(crate) struct UsageRecorder {
    pub(super) store: Store,
    pub(super) replica: Arc<Replica>,
    pub(super) local: Arc<LocalCache>,
    pub(super) last_uses: LastUses,
    pub(super) request_counts: RequestCounts,
}

impl UsageRecorder {
    /// Also starts the tasks that write the usage and do the store's other chores.
    pub fn start(store: &Store, resolver: &KeyResolver, tasks: &Tasks) -> Arc<Self> {
        let recorder = Arc::new(Self {
            store: store.clone(),
            replica: Arc::clone(&resolver.replica),
            local: Arc::clone(&resolver.local),
            last_uses: LastUses::default(),
            request_counts: RequestCounts::new(),
        });
        chores::start(&recorder, tasks);
        recorder
    }

    /// Adds a request to its agent's usage, if the store's schema has the table for it.
    pub fn count_request(&self, caller: &Identity, is_allowed: bool, now: Now) {
        if self.replica.has_schema_v2() {
            self.request_counts.record(caller, is_allowed, now);
        }
    }

    /// Notes when a key was last used. A child key's row is soon deleted, so its use counts as its parent's.
    pub fn record_use(&self, key: &Arc<CachedKey>, now: Now) {
        self.last_uses.record(key.full_key(), now.unix());
    }

    /// Writes everything that is still in memory, due or not.
    pub async fn flush(&self) {
        self.last_uses.flush(&self.store).await;
        let hours = self.request_counts.flush(&self.store, Due::All).await;
        // After a long outage, an hour may have totals that lack these counts.
        for hour in hours.range(..=newest_settled_hour(clock::unix_now())) {
            if let Err(error) = self.store.write_totals(*hour).await {
                return log::warn!(cause:% = error; "the totals of organizations lack some late counts");
            }
        }
    }
}
