//! When each key was last used, written to the store in batches.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;

use crate::clock::UnixTime;
use crate::keys::CachedKey;
use crate::store::Store;

/// A key's first use is queued at once, and later ones at most this often.
const RESOLUTION_SECONDS: i64 = 60;
const MAX_QUEUED: usize = 250_000;
const BATCH: usize = 500;

/// The uses of keys that have not been written to the store yet.
#[derive(Default)]
pub(super) struct LastUses {
    /// The last use of each key, by its id.
    queued: Mutex<BTreeMap<Box<str>, UnixTime>>,
}

impl LastUses {
    /// Queues a use, unless one was queued lately. So most requests pay only for one atomic read.
    pub fn record(&self, key: &CachedKey, now: UnixTime) {
        if now.seconds() - key.use_recorded_at.load(Ordering::Relaxed) >= RESOLUTION_SECONDS {
            key.use_recorded_at.store(now.seconds(), Ordering::Relaxed);
            self.queue([(key.identity.subject().into(), now)]);
        }
    }

    /// Writes the queue to the store. What cannot be written stays queued.
    pub async fn flush(&self, store: &Store) {
        let uses: Vec<_> = std::mem::take(&mut *self.queued.lock()).into_iter().collect();
        for (index, batch) in uses.chunks(BATCH).enumerate() {
            if let Err(error) = store.record_use(batch).await {
                log::debug!(keys = uses.len(), cause:% = error; "the last use of keys stays queued");
                return self.queue(uses.into_iter().skip(index * BATCH));
            }
        }
    }

    fn queue(&self, uses: impl IntoIterator<Item = (Box<str>, UnixTime)>) {
        let mut queued = self.queued.lock();
        let room = MAX_QUEUED.saturating_sub(queued.len());
        for (id, at) in uses.into_iter().take(room) {
            queued
                .entry(id)
                .and_modify(|last| *last = at.max(*last))
                .or_insert(at);
        }
    }
}
