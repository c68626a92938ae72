//! This process's cache. Reading takes one shard's read lock; the journal's lock is for writing only.

use std::sync::Arc;

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use super::CachedKey;
use crate::clock::{Instant, UnixTime};
use crate::records::Digest;
use crate::records::change::{Change, Changed, Revision};
use crate::records::key::Grant;
use crate::replica::journal::Journal;

const UNKNOWN_KEYS_KEPT: usize = 50_000;

/// What this node has learned of keys, with the journal that says when it is out of date.
pub(crate) struct LocalCache {
    known: Cache<Digest, Arc<CachedKey>>,
    /// Apart from `known`, so that minting evicts no full key.
    children: Cache<Digest, Arc<CachedKey>>,
    /// Apart from `known`, so that a flood of unknown keys evicts no good one. Holds when each was asked for.
    unknown: Cache<Digest, Instant>,
    journal: Mutex<Journal>,
}

/// A later change has overtaken a reading, or the store has lost the revision that it was read at.
pub(crate) struct Outdated;

impl LocalCache {
    pub fn new(capacity: usize) -> Self {
        Self {
            known: Cache::new(capacity),
            children: Cache::new(capacity),
            unknown: Cache::new(UNKNOWN_KEYS_KEPT),
            journal: Mutex::default(),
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
        let key = grant.map(|grant| Arc::new(CachedKey::new(digest, grant, revision, read_at)));
        // Held until the entry is in, so that a change comes either before the check or after the insert.
        let journal = self.journal.lock();
        if !journal.holds(&digest, revision, key.is_some()) {
            return Err(Outdated);
        }
        if let Some(key) = &key {
            self.unknown.remove(&digest);
            let (own, other) = match key.as_unbounded_child() {
                Some(_) => (&self.children, &self.known),
                None => (&self.known, &self.children),
            };
            own.insert(digest, Arc::clone(key));
            other.remove(&digest);
        } else {
            self.known.remove(&digest);
            self.children.remove(&digest);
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
        self.children.clear();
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
            Changed::ChildRevoked { digest, .. } => {
                self.children.remove_if(digest, |child| !child.revoked);
            }
            Changed::Import => self.unknown.clear(),
            Changed::User { .. } | Changed::Controls(_) | Changed::Upgrade | Changed::Unknown => {}
        }
    }
}
