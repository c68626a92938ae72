//! This process's cache. Reading takes one shard's read lock. The replica decides what may enter it, and when an
//! entry must go.

use std::sync::Arc;

use quick_cache::sync::Cache;

use super::CachedKey;
use crate::clock::{Instant, UnixTime};
use crate::records::Digest;
use crate::records::change::{Change, Changed, KeyTerms, Revision};
use crate::records::key::Grant;

/// Limit (Keys): Unknown keys that a node remembers, each for a minute.
const UNKNOWN_KEYS_KEPT: usize = 50_000;

/// What this node has learned of keys.
pub(crate) struct LocalCache {
    known: Cache<Digest, Arc<CachedKey>>,
    /// Apart from `known`, so that minting evicts no full key.
    children: Cache<Digest, Arc<CachedKey>>,
    /// Apart from `known`, so that a flood of unknown keys evicts no good one. Holds when each was asked for.
    unknown: Cache<Digest, Instant>,
}

impl LocalCache {
    pub fn new(capacity: usize) -> Self {
        Self {
            known: Cache::new(capacity),
            children: Cache::new(capacity),
            unknown: Cache::new(UNKNOWN_KEYS_KEPT),
        }
    }

    pub fn get(&self, digest: &Digest) -> Option<Arc<CachedKey>> {
        self.known.get(digest).or_else(|| self.children.get(digest))
    }

    /// When the store last said that it has no such key.
    pub fn unknown_since(&self, digest: &Digest) -> Option<Instant> {
        self.unknown.get(digest)
    }

    pub fn len(&self) -> usize {
        self.known.len() + self.children.len()
    }

    pub fn forget_expired_children(&self, now: UnixTime) {
        self.children
            .retain(|_, child| child.identity.expires_at().is_some_and(|end| now < end));
    }

    /// Caches what a lookup found, or that it found nothing. Call it only for a reading that the replica accepts.
    pub fn put(
        &self,
        digest: Digest,
        grant: Option<&Grant>,
        revision: Revision,
        read_at: Instant,
    ) -> Option<Arc<CachedKey>> {
        let Some(grant) = grant else {
            self.known.remove(&digest);
            self.children.remove(&digest);
            self.unknown.insert(digest, read_at);
            return None;
        };
        let key = Arc::new(CachedKey::new(digest, grant, revision, read_at));
        let (own, other) = match key.as_unbounded_child() {
            Some(_) => (&self.children, &self.known),
            None => (&self.known, &self.children),
        };
        self.unknown.remove(&digest);
        own.insert(digest, Arc::clone(&key));
        other.remove(&digest);
        Some(key)
    }

    pub(super) fn clear(&self) {
        self.known.clear();
        self.children.clear();
        self.unknown.clear();
    }

    pub(super) fn evict_key(&self, digest: &Digest) {
        self.known.remove(digest);
    }

    pub(super) fn evict(&self, change: &Change) {
        match &change.what {
            Changed::Key(digest) => {
                // A later revision proves nothing if it was read from an old primary that still takes writes.
                let is_revoked = change.key_end.is_some_and(|end| end.revoked_at.is_some());
                // An entry that was read ahead of the log may be held to an earlier edit.
                let differs = |key: &CachedKey, terms: &KeyTerms| {
                    *key.identity.scopes() != terms.scopes || key.identity.expires_at() != terms.expires_at
                };
                self.known.remove_if(digest, |key| {
                    key.revision < change.revision
                        || change.key_terms.as_ref().is_some_and(|terms| differs(key, terms))
                        || (is_revoked && !key.revoked)
                });
                self.unknown.remove(digest);
            }
            Changed::ChildRevoked { digest, .. } => {
                self.children.remove_if(digest, |child| !child.revoked);
            }
            Changed::Import => self.unknown.clear(),
            Changed::User { .. } | Changed::Controls(_) | Changed::Upgrade | Changed::Unknown => {}
        }
    }
}
