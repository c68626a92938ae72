//! The cap on the requests that one agent or person has open on a node.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::RandomState;
use parking_lot::Mutex;

use crate::policy::{Denial, Identity, Reason};

/// Enough that two workers seldom want the same lock.
const SHARDS: usize = 64;

/// The count of each caller that has a request open, by a keyed hash of who they are.
type Counts = Mutex<HashMap<u64, usize, RandomState>>;

/// Counts open requests by their caller.
pub struct OpenRequests {
    hasher: RandomState,
    shards: [Arc<Counts>; SHARDS],
}

/// One request's place in its caller's count. Dropping it frees the place.
pub struct OpenRequest {
    counts: Arc<Counts>,
    caller: u64,
}

impl Default for OpenRequests {
    fn default() -> Self {
        Self {
            hasher: RandomState::default(),
            shards: std::array::from_fn(|_| Arc::default()),
        }
    }
}

impl OpenRequests {
    /// All the keys of an agent share a count. An OAuth client has its own, so that it cannot shut its person out.
    pub fn open(&self, identity: &Identity, most: usize) -> Result<OpenRequest, Denial> {
        let caller = match identity.agent_fingerprint() {
            Some(agent) => self.hasher.hash_one(agent),
            None => self.hasher.hash_one((identity.subject(), identity.client_id())),
        };
        let shard = self
            .shards
            .get(caller as usize % SHARDS)
            .ok_or(Reason::TooManyOpenRequests)?;
        let mut counts = shard.lock();
        let count = counts.entry(caller).or_default();
        if *count >= most {
            let message = format!("This caller has {most} requests open, which is the most");
            return Err(Denial::new(Reason::TooManyOpenRequests, message));
        }
        *count += 1;
        Ok(OpenRequest {
            counts: Arc::clone(shard),
            caller,
        })
    }
}

impl Drop for OpenRequest {
    fn drop(&mut self) {
        if let Entry::Occupied(mut count) = self.counts.lock().entry(self.caller) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}
