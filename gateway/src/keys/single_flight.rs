//! One lookup for all the requests that want a key at the same time.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;

use super::loader::{LookupError, LookupResult};
use crate::records::Digest;

/// The result of a lookup, for any number of requests to await.
pub(super) type SharedLookup = Shared<BoxFuture<'static, LookupResult>>;

/// The lookups that are under way or waiting, at most one for each key.
#[derive(Default)]
pub(super) struct SingleFlight {
    pending: Arc<Mutex<HashMap<Digest, SharedLookup>>>,
}

impl SingleFlight {
    /// Joins the key's pending lookup, or else starts `lookup` if fewer than `limit` are pending.
    /// A lookup is a task, so it outlives a client that hangs up.
    pub fn join_or_start(
        &self,
        digest: Digest,
        limit: usize,
        lookup: impl Future<Output = LookupResult> + Send + 'static,
    ) -> SharedLookup {
        let mut pending = self.pending.lock();
        if let Some(joined) = pending.get(&digest) {
            return joined.clone();
        }
        if pending.len() >= limit {
            log::debug!(waiting = pending.len(); "a key is not looked up, since too many lookups are waiting");
            return std::future::ready(Err(LookupError::StoreBusy)).boxed().shared();
        }
        let pending_at_end = Arc::clone(&self.pending);
        let task = tokio::spawn(async move {
            let found = lookup.await;
            pending_at_end.lock().remove(&digest);
            found
        });
        let started = task
            .map(|ended| ended.unwrap_or(Err(LookupError::StoreBusy)))
            .boxed()
            .shared();
        pending.insert(digest, started.clone());
        started
    }
}
