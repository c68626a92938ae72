//! Key records in Redis. Only keys that exist go there, so a flood of random ones writes nothing.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::keys::Digest;
use crate::keys::change::Revision;
use crate::keys::record::Grant;
use crate::redis::RedisClient;

#[derive(Clone)]
pub(in crate::keys) struct SharedCache {
    pub redis: Arc<RedisClient>,
    pub lifetime: Duration,
}

#[derive(Serialize, Deserialize)]
pub(in crate::keys) struct SharedEntry {
    pub revision: Revision,
    /// In Unix time. The age counts from here on every node, so the tiers' lifetimes do not add up.
    pub read_at_ms: i64,
    pub key: Grant,
}

impl SharedCache {
    pub async fn get(&self, digest: &Digest) -> Option<SharedEntry> {
        self.redis.get("key", &digest.0).await
    }

    /// In the background: no request waits for it.
    pub fn put(&self, digest: Digest, entry: SharedEntry) {
        let Self { redis, lifetime } = self.clone();
        tokio::spawn(async move { redis.put("key", &digest.0, &entry, lifetime).await });
    }
}
