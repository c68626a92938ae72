//! This process's cache. Reading takes one shard's read lock; the journal's lock is for writing only.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64};

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use super::journal::Journal;
use crate::clock::Instant;
use crate::keys::Digest;
use crate::keys::change::{Change, Changed, Revision};
use crate::keys::record::Grant;
use crate::policy::Identity;

const UNKNOWN_KEYS_KEPT: usize = 50_000;

/// A key that exists, as requests share it. It may be revoked or expired.
pub struct CachedKey {
    pub identity: Identity,
    pub revoked: bool,
    /// By the column `suspended` of `store.query`.
    pub(in crate::keys) suspended: bool,
    pub digest: Digest,
    revision: Revision,
    /// When the store was asked, by this node or another.
    pub(in crate::keys) read_at: Instant,
    pub(in crate::keys) is_rereading: AtomicBool,
    /// In Unix seconds: when its use was last queued for the store.
    pub(in crate::keys) use_recorded_at: AtomicI64,
}

/// What this node has learned of keys, with the journal that says when it is out of date.
pub(in crate::keys) struct LocalCache {
    known: Cache<Digest, Arc<CachedKey>>,
    /// Apart from `known`, so that a flood of unknown keys evicts no good one. Holds when each was asked for.
    unknown: Cache<Digest, Instant>,
    journal: Mutex<Journal>,
}

/// A later change has overtaken a reading, or the store has lost the revision that it was read at.
pub(in crate::keys) struct Outdated;

impl LocalCache {
    pub fn new(capacity: usize) -> Self {
        Self {
            known: Cache::new(capacity),
            unknown: Cache::new(UNKNOWN_KEYS_KEPT),
            journal: Mutex::default(),
        }
    }

    pub fn get(&self, digest: &Digest) -> Option<Arc<CachedKey>> {
        self.known.get(digest)
    }

    /// When the store last said that it has no such key.
    pub fn unknown_since(&self, digest: &Digest) -> Option<Instant> {
        self.unknown.get(digest)
    }

    pub fn len(&self) -> usize {
        self.known.len()
    }

    pub fn revision(&self) -> Revision {
        self.journal.lock().revision()
    }

    pub fn has_seen(&self, revision: Revision) -> bool {
        self.journal.lock().has_seen(revision)
    }

    pub fn lacks(&self, revision: Revision) -> bool {
        self.journal.lock().lacks(revision)
    }

    /// Whether this key was created or changed lately, and so certainly exists.
    pub fn was_changed(&self, digest: &Digest) -> bool {
        self.journal.lock().mentions(digest)
    }

    /// Caches what a lookup found, or that it found nothing.
    pub fn put(
        &self,
        digest: Digest,
        grant: Option<&Grant>,
        revision: Revision,
        read_at: Instant,
    ) -> Result<Option<Arc<CachedKey>>, Outdated> {
        let key = grant.map(|grant| {
            Arc::new(CachedKey {
                identity: grant.identity(),
                revoked: grant.revoked,
                suspended: grant.suspended,
                digest,
                revision,
                read_at,
                is_rereading: AtomicBool::new(false),
                use_recorded_at: AtomicI64::new(0),
            })
        });
        // Held until the entry is in, so that a change comes either before the check or after the insert.
        let journal = self.journal.lock();
        if !journal.holds(&digest, revision, key.is_some()) {
            return Err(Outdated);
        }
        if let Some(key) = &key {
            self.unknown.remove(&digest);
            self.known.insert(digest, Arc::clone(key));
        } else {
            self.known.remove(&digest);
            self.unknown.insert(digest, read_at);
        }
        Ok(key)
    }

    /// Applies a change that a message told of, ahead of the store's log.
    pub fn apply(&self, change: &Change) {
        self.forget(&mut self.journal.lock(), change);
    }

    /// Applies the changes that come next in the store's log.
    pub fn advance(&self, changes: &[Change]) {
        let mut journal = self.journal.lock();
        for change in changes {
            self.forget(&mut journal, change);
            journal.extend(change);
        }
    }

    /// Forgets everything, for when the log does not continue from what this node knows.
    pub fn start_over(&self, floor: Revision, changes: &[Change]) {
        let mut journal = self.journal.lock();
        *journal = Journal::starting_at(floor);
        for change in changes {
            journal.apply(change);
            journal.extend(change);
        }
        self.known.clear();
        self.unknown.clear();
    }

    fn forget(&self, journal: &mut Journal, change: &Change) {
        journal.apply(change);
        match &change.what {
            Changed::Key(digest) => {
                // A later revision proves nothing if it was read from an old primary that still takes writes.
                let is_revoked = change.key_end.is_some_and(|end| end.revoked_at.is_some());
                self.known.remove_if(digest, |key| {
                    key.revision < change.revision || (is_revoked && !key.revoked)
                });
                self.unknown.remove(digest);
            }
            Changed::Import => self.unknown.clear(),
            Changed::User { .. } | Changed::Controls(_) | Changed::Upgrade | Changed::Unknown => {}
        }
    }
}
