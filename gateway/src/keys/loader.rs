//! Brings a key into this process's cache: from Redis, or else from the store.

use std::sync::Arc;
use std::time::Duration;

use log::Level;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::cache::{CachedKey, Caches, SharedEntry};
use crate::clock::Now;
use crate::records::Digest;
use crate::records::key::Grant;
use crate::replica::{KeySource, Replica};
use crate::store::StoreError;
use crate::telemetry::metrics::METRICS;
use crate::telemetry::throttled_error::ThrottledError;

/// For waiting for a permit, and again for the store's answer.
pub(super) const LOOKUP_TIMEOUT: Duration = Duration::from_millis(1500);
const ATTEMPTS: usize = 3;

/// `Ok(None)` when the store has no such key.
pub(super) type LookupResult = Result<Option<Arc<CachedKey>>, LookupError>;

/// Why a lookup cannot say whether a key exists.
#[derive(Clone, Copy)]
pub(super) enum LookupError {
    StoreDown,
    StoreBusy,
    /// The store answers, and this key's row cannot be read.
    CorruptRow,
}

/// Whether a key is known to exist before it is looked up.
#[derive(Clone, Copy)]
pub(super) enum Familiarity {
    Known,
    Unseen,
}

/// Reads the tiers behind the local cache, and bounds how much of the store's time lookups may take.
pub(super) struct KeyLoader {
    store: Arc<dyn KeySource>,
    caches: Caches,
    replica: Arc<Replica>,
    /// An entry of this age, in either cache, is too old to use in place of a lookup.
    reread_after: Duration,
    unseen_permits: Semaphore,
    /// Apart from `unseen_permits`, so that a flood of random keys cannot take them.
    known_permits: Semaphore,
    store_errors: ThrottledError,
    corrupt_rows: ThrottledError,
}

impl KeyLoader {
    pub fn new(
        store: Arc<dyn KeySource>,
        caches: Caches,
        replica: Arc<Replica>,
        reread_after: Duration,
        max_lookups: usize,
    ) -> Self {
        Self {
            store,
            caches,
            replica,
            reread_after,
            unseen_permits: Semaphore::new(max_lookups),
            known_permits: Semaphore::new(max_lookups),
            store_errors: ThrottledError::default(),
            corrupt_rows: ThrottledError::default(),
        }
    }

    /// Whether the store has lately failed a lookup, and has answered none since.
    pub fn is_store_failing(&self) -> bool {
        self.store_errors.is_current()
    }

    pub async fn load(&self, digest: Digest, familiarity: Familiarity) -> LookupResult {
        // Another lookup may have ended since the caller missed the cache.
        if let Some(key) = self.caches.local.get(&digest)
            && key.read_at.elapsed() < self.reread_after
        {
            return Ok(Some(key));
        }
        if let Some(key) = self.load_from_redis(digest).await {
            return Ok(Some(key));
        }
        if !self.replica.freshness().is_up() {
            log::debug!("a key is in no cache, and the store is down");
            return Err(LookupError::StoreDown);
        }
        let permits = match familiarity {
            Familiarity::Known => &self.known_permits,
            Familiarity::Unseen => &self.unseen_permits,
        };
        let Ok(Ok(_permit)) = timeout(LOOKUP_TIMEOUT, permits.acquire()).await else {
            log::debug!("a key is not looked up, since all of store.max_lookups stayed in use");
            return Err(if self.replica.freshness().is_up() {
                LookupError::StoreBusy
            } else {
                LookupError::StoreDown
            });
        };
        let Ok(found) = timeout(LOOKUP_TIMEOUT, self.load_from_store(digest)).await else {
            report(&self.store_errors, "no answer in time");
            return Err(LookupError::StoreDown);
        };
        if found.is_ok() {
            self.store_errors.clear();
        }
        found
    }

    pub async fn load_from_redis(&self, digest: Digest) -> Option<Arc<CachedKey>> {
        let shared = self.caches.shared.as_ref().filter(|shared| shared.is_up())?;
        METRICS.redis_lookups.inc();
        let entry = shared.get(&digest).await?;
        let now = Now::read();
        let age = entry.age(now).filter(|age| *age < self.reread_after)?;
        let read_at = now.instant.checked_sub(age)?;
        let revision = entry.revision;
        let cache = |grant: &Grant| self.caches.local.put(digest, Some(grant), revision, read_at);
        self.replica
            .accept_shared(digest, entry.key, revision, cache)
            .ok()?
    }

    /// Tries again when a change overtakes the reading, or when a pooled connection proves to be dead.
    async fn load_from_store(&self, digest: Digest) -> LookupResult {
        let mut last_error = None;
        for attempt in 1..=ATTEMPTS {
            METRICS.store_lookups.inc();
            let asked_at = Now::read();
            let mut reading = match self.store.read_key(&digest).await {
                Ok(reading) => reading,
                Err(error @ StoreError::CorruptRow) => {
                    report(&self.corrupt_rows, &error.to_string());
                    return Err(LookupError::CorruptRow);
                }
                Err(error) => {
                    log::debug!(cause:% = error; "a try at looking up a key failed");
                    last_error = Some(error);
                    continue;
                }
            };
            let revision = reading.revision;
            let cache =
                |grant: Option<&Grant>| self.caches.local.put(digest, grant, revision, asked_at.instant);
            let Ok(found) = self.replica.accept_reading(digest, &mut reading, cache) else {
                log::debug!(revision; "a key was read from the store, and a later change outdates the reading");
                // Twice in a row is seldom a race: this node's journal and the store differ, until the next poll.
                if attempt == 2 {
                    self.replica.await_poll().await;
                }
                continue;
            };
            match reading.grant {
                // A child key stays out of Redis, where its entry would look like a full key's.
                Some(grant) if grant.parent.is_some() => {}
                Some(grant) => self.share(digest, SharedEntry::new(grant, revision, asked_at)),
                None => log::debug!(revision; "the store has no such key"),
            }
            return Ok(found);
        }
        let Some(error) = last_error else {
            return Err(LookupError::StoreBusy);
        };
        report(&self.store_errors, &error.to_string());
        Err(LookupError::StoreDown)
    }

    fn share(&self, digest: Digest, entry: SharedEntry) {
        if let Some(shared) = &self.caches.shared {
            shared.put(digest, entry, self.reread_after);
        }
    }
}

fn report(errors: &ThrottledError, cause: &str) {
    let is_due = errors.record();
    let level = if is_due { Level::Error } else { Level::Debug };
    log::log!(level, cause; "a key could not be looked up");
}
