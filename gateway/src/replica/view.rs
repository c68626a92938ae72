//! What requests read of the replica. The state machine writes it, and the poller its freshness.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use arc_swap::ArcSwap;

use super::controls::ControlTable;
use super::freshness::Freshness;
use crate::clock::UnixTime;
use crate::records::change::Change;
use crate::records::{Digest, Schema};

/// The caches of keys that a replica keeps true. It calls them under its lock, so they must not call it back.
pub(crate) trait KeyCaches: Send + Sync {
    /// Drops the entries that `change` has outdated.
    fn evict(&self, change: &Change);
    fn evict_key(&self, digest: &Digest);
    fn clear(&self);
    /// Stops believing what a node without schema 2 could have put in Redis.
    fn retire_format_v1(&self);
}

pub(super) struct View {
    pub freshness: Freshness,
    pub controls: ControlTable,
    pub caches: Box<dyn KeyCaches>,
    /// For each subject, the last second in which revoked tokens were issued. Nothing is ever taken out.
    revoked_users: ArcSwap<HashMap<String, UnixTime>>,
    changes_seen: AtomicU64,
    has_schema_v2: AtomicBool,
}

impl View {
    pub fn new(caches: Box<dyn KeyCaches>, freshness: Freshness) -> Self {
        Self {
            freshness,
            controls: ControlTable::default(),
            caches,
            revoked_users: ArcSwap::default(),
            changes_seen: AtomicU64::new(0),
            has_schema_v2: AtomicBool::new(false),
        }
    }

    pub fn user_revoked_at(&self, subject: &str) -> Option<UnixTime> {
        self.revoked_users.load().get(subject).copied()
    }

    /// Copies the whole map, so call it once for a batch, and only under the state's lock.
    pub fn revoke_users(&self, revoked: Vec<(String, UnixTime)>) {
        if revoked.is_empty() {
            return;
        }
        let mut users = HashMap::clone(&self.revoked_users.load());
        for (subject, revoked_at) in revoked {
            let at = users.entry(subject).or_insert(revoked_at);
            *at = revoked_at.max(*at);
        }
        self.revoked_users.store(Arc::new(users));
    }

    pub fn changes_seen(&self) -> u64 {
        self.changes_seen.load(Ordering::Acquire)
    }

    /// Has open streams judged again. Call it after the change has taken effect.
    pub fn count_change(&self) {
        self.changes_seen.fetch_add(1, Ordering::Release);
    }

    pub fn has_schema_v2(&self) -> bool {
        self.has_schema_v2.load(Ordering::Acquire)
    }

    pub fn set_schema(&self, schema: Schema) {
        let is_v2 = schema >= Schema::V2;
        if is_v2 {
            self.caches.retire_format_v1();
        }
        self.has_schema_v2.store(is_v2, Ordering::Release);
    }
}
