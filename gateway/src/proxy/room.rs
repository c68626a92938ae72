//! How many sockets requests may tie up. A part is kept back, so that an admin can still get in and stop an agent.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// One socket in this many is kept for lifelines.
const KEPT_BACK: usize = 16;

/// The places for client connections that carry a request, and for connections to upstreams.
pub struct Room {
    busy_clients: AtomicUsize,
    most_busy_clients: usize,
    upstreams: Arc<Semaphore>,
    spare_upstreams: Arc<Semaphore>,
}

/// A client's connection, for as long as one request holds it.
pub(super) struct BusyClient<'a>(&'a AtomicUsize);

impl Room {
    pub fn new(clients: usize, upstreams: usize) -> Self {
        Self {
            busy_clients: AtomicUsize::new(0),
            most_busy_clients: clients - clients / KEPT_BACK,
            upstreams: Arc::new(Semaphore::new(upstreams - upstreams / KEPT_BACK)),
            spare_upstreams: Arc::new(Semaphore::new(upstreams / KEPT_BACK)),
        }
    }

    /// `None` if only the part that is kept back is free. An idle connection needs no place: it closes to make room.
    pub(super) fn busy_client(&self) -> Option<BusyClient<'_>> {
        let others = self.busy_clients.fetch_add(1, Ordering::Relaxed);
        Some(BusyClient(&self.busy_clients)).filter(|_| others < self.most_busy_clients)
    }

    pub(super) fn upstream(&self) -> Option<OwnedSemaphorePermit> {
        Arc::clone(&self.upstreams).try_acquire_owned().ok()
    }

    /// For a lifeline that finds no other place. Its connection must not be kept for another request.
    pub(super) fn spare_upstream(&self) -> Option<OwnedSemaphorePermit> {
        Arc::clone(&self.spare_upstreams).try_acquire_owned().ok()
    }
}

impl Drop for BusyClient<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
