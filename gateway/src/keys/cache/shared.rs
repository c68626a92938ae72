//! Key records in Redis. Only keys that exist go there, so a flood of random ones writes nothing.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use crate::clock::{Now, millis};
use crate::records::Digest;
use crate::records::change::Revision;
use crate::records::key::Grant;
use crate::redis::RedisClient;

/// The cache that all nodes share. It may lose any entry, or bring back an old one.
#[async_trait]
pub(crate) trait SharedCache: Send + Sync {
    fn is_up(&self) -> bool;
    async fn get(&self, digest: &Digest) -> Option<SharedEntry>;
    /// Writes in the background: no request waits for it.
    fn put(&self, digest: Digest, entry: SharedEntry, lifetime: Duration);
    /// Stops believing what a node without schema 2 could have written.
    fn retire_format_v1(&self);
}

/// A key as some node read it from the store. A change to its fields is a new Redis format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SharedEntry {
    pub revision: Revision,
    /// Milliseconds since 1970. The age counts from here on every node, so the tiers' lifetimes do not add up.
    read_at_ms: i64,
    pub key: Grant,
}

impl SharedEntry {
    pub fn new(key: Grant, revision: Revision, read_at: Now) -> Self {
        Self {
            revision,
            read_at_ms: millis(read_at.since_epoch),
            key,
        }
    }

    /// `None` for an entry from the future, which shows clocks that differ.
    pub fn age(&self, now: Now) -> Option<Duration> {
        let read_at = Duration::from_millis(self.read_at_ms.try_into().ok()?);
        now.since_epoch.checked_sub(read_at)
    }
}

#[async_trait]
impl SharedCache for Arc<RedisClient> {
    fn is_up(&self) -> bool {
        RedisClient::is_up(self)
    }

    async fn get(&self, digest: &Digest) -> Option<SharedEntry> {
        RedisClient::get(self, "key", &digest.0).await
    }

    fn put(&self, digest: Digest, entry: SharedEntry, lifetime: Duration) {
        let redis = Arc::clone(self);
        tokio::spawn(async move { RedisClient::put(&redis, "key", &digest.0, &entry, lifetime).await });
    }

    fn retire_format_v1(&self) {
        RedisClient::retire_format_v1(self);
    }
}
