//! The two caches in front of the store. Each entry carries the revision at which it was read, and
//! loses to any later change.

mod key;
mod local;
mod shared;

use std::sync::Arc;

pub use self::key::CachedKey;
pub(crate) use self::local::LocalCache;
pub(super) use self::shared::{SharedCache, SharedEntry};
use crate::records::Digest;
use crate::records::change::Change;
use crate::replica::KeyCaches;

/// Both caches. Clones share them.
#[derive(Clone)]
pub(super) struct Caches {
    pub local: Arc<LocalCache>,
    pub shared: Option<Arc<dyn SharedCache>>,
}

/// Nothing is evicted from Redis: the replica judges each of its entries as it is read.
impl KeyCaches for Caches {
    fn evict(&self, change: &Change) {
        self.local.evict(change);
    }

    fn evict_key(&self, digest: &Digest) {
        self.local.evict_key(digest);
    }

    fn clear(&self) {
        self.local.clear();
    }

    fn retire_format_v1(&self) {
        if let Some(shared) = &self.shared {
            shared.retire_format_v1();
        }
    }
}
