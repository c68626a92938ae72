//! A queue for each caller or organization, so that a busy one waits behind itself and holds up no other.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::policy::Fingerprint;

/// Lets a few calls of each owner run at once, in the order in which they came.
pub struct Turns {
    at_once: usize,
    /// Only of owners who have a call running or waiting.
    queues: Mutex<HashMap<Fingerprint, Queue>>,
}

struct Queue {
    permits: Arc<Semaphore>,
    calls: usize,
}

/// A call's place in its queue. Dropping it lets the next call run.
pub struct Turn<'a> {
    turns: &'a Turns,
    owner: Fingerprint,
    is_running: bool,
}

impl Turns {
    pub fn new(at_once: usize) -> Self {
        Self {
            at_once,
            queues: Mutex::default(),
        }
    }

    pub async fn wait(&self, owner: Fingerprint) -> Turn<'_> {
        let permits = self.join(owner);
        // Made before the wait, so that a call which is given up leaves the queue too.
        let mut turn = Turn {
            turns: self,
            owner,
            is_running: false,
        };
        if let Ok(permit) = permits.acquire().await {
            permit.forget();
            turn.is_running = true;
        }
        turn
    }

    fn join(&self, owner: Fingerprint) -> Arc<Semaphore> {
        let mut queues = self.queues.lock();
        let queue = queues.entry(owner).or_insert_with(|| Queue {
            permits: Arc::new(Semaphore::new(self.at_once)),
            calls: 0,
        });
        queue.calls += 1;
        Arc::clone(&queue.permits)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        if let Entry::Occupied(mut queue) = self.turns.queues.lock().entry(self.owner) {
            queue.get().permits.add_permits(self.is_running.into());
            queue.get_mut().calls -= 1;
            if queue.get().calls == 0 {
                queue.remove();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn an_owner_waits_only_behind_itself_and_leaves_nothing_behind() {
        let turns = Turns::new(1);
        let [busy, other] = ["busy", "other"].map(|org| Fingerprint::of(org, None));
        let running = turns.wait(busy).now_or_never().unwrap();
        assert!(turns.wait(busy).now_or_never().is_none());
        let mut waiting = Box::pin(turns.wait(busy));
        assert!(waiting.as_mut().now_or_never().is_none());
        assert!(turns.wait(other).now_or_never().is_some());
        drop(running);
        assert!(waiting.now_or_never().is_some());
        assert!(turns.queues.lock().is_empty());
    }
}
