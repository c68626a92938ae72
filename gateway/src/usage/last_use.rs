//! When each key was last used, written to the store in batches.
//!
//! A stored use stands for all those of the next minute, on every node. So a busy key costs the whole fleet one write
//! a minute.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::batches::scatter;
use crate::clock::{self, UnixTime};
use crate::keys::CachedKey;
use crate::store::{Store, StoreError};

/// A key's first use is queued at once, and later ones at most this often.
const RESOLUTION_SECONDS: i64 = 60;
const MAX_QUEUED: usize = 250_000;

/// The uses of keys that have not been written to the store yet.
#[derive(Default)]
pub(super) struct LastUses {
    /// The last use of each key, by its id.
    queued: Mutex<HashMap<Box<str>, Use>>,
}

struct Use {
    at: UnixTime,
    key: Weak<CachedKey>,
}

impl LastUses {
    /// Queues a use, unless one was recorded lately. So most requests pay only for one atomic read.
    pub fn record(&self, key: &Arc<CachedKey>, now: UnixTime) {
        if now.seconds() - key.use_recorded_at.load(Ordering::Relaxed) >= RESOLUTION_SECONDS {
            key.use_recorded_at.store(now.seconds(), Ordering::Relaxed);
            let used = Use {
                at: now,
                key: Arc::downgrade(key),
            };
            self.queue([(key.identity.subject().into(), used)]);
        }
    }

    /// Writes the queue to the store. What cannot be written stays queued.
    pub async fn flush(&self, store: &Store) {
        let uses: Vec<_> = std::mem::take(&mut *self.queued.lock()).into_iter().collect();
        let keys = uses.len();
        let mut batches = scatter(uses);
        while let Some(batch) = batches.next() {
            if let Err(error) = write(store, &batch).await {
                log::debug!(keys, cause:% = error; "the last use of keys stays queued");
                return self.queue(batch.into_iter().chain(batches.flatten()));
            }
        }
    }

    fn queue(&self, uses: impl IntoIterator<Item = (Box<str>, Use)>) {
        let mut queued = self.queued.lock();
        let room = MAX_QUEUED.saturating_sub(queued.len());
        for (id, used) in uses.into_iter().take(room) {
            if queued.get(&id).is_none_or(|other| other.at <= used.at) {
                queued.insert(id, used);
            }
        }
    }
}

impl Use {
    /// Lets `stored` stand for this use. The key's next one is then queued a minute after that, and not after this.
    fn defer_to(&self, stored: UnixTime) {
        if let Some(key) = self.key.upgrade() {
            key.use_recorded_at.fetch_min(stored.seconds(), Ordering::Relaxed);
        }
    }
}

/// Writes the uses that no stored one stands for.
async fn write(store: &Store, uses: &[(Box<str>, Use)]) -> Result<(), StoreError> {
    let ids: Vec<&str> = uses.iter().map(|(id, _)| &**id).collect();
    let stored = store.last_uses(&ids).await?;
    // A stored use must also stand for those that have gone unqueued until this moment.
    let now = clock::unix_now();
    let mut first = BTreeMap::new();
    let mut later = BTreeMap::new();
    for (id, used) in uses {
        match stored.get(&**id) {
            Some(stored) if now.seconds() - stored.seconds() < RESOLUTION_SECONDS => used.defer_to(*stored),
            Some(_) => later.extend([(&**id, used.at)]),
            None => first.extend([(&**id, used.at)]),
        }
    }
    store.record_uses(&first).await?;
    store.update_uses(&later).await
}
