//! The caps on open connections, in all and for each address.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use crate::policy::network_of;
use crate::telemetry::metrics::METRICS;

/// How long a new connection waits for an old one to make room.
const WAIT_FOR_ROOM: Duration = Duration::from_millis(20);

/// Gives each connection of a listener a place, while there is one.
pub struct ConnectionLimit {
    capacity: usize,
    places: Arc<Semaphore>,
    by_network: Mutex<HashMap<IpAddr, usize>>,
    room_needed: Notify,
}

/// One connection's place. Dropping it frees the place.
pub struct ConnectionPermit {
    limit: Arc<ConnectionLimit>,
    network: IpAddr,
    permit: Option<OwnedSemaphorePermit>,
}

impl ConnectionLimit {
    pub fn new(capacity: usize) -> Arc<Self> {
        let places = Arc::new(Semaphore::new(capacity));
        Arc::new(Self {
            capacity,
            places,
            by_network: Mutex::default(),
            room_needed: Notify::new(),
        })
    }

    /// The default cap for one address, which leaves a quarter of the places to everyone else.
    pub fn default_share(&self) -> usize {
        (self.capacity - self.capacity / 4).max(1)
    }

    pub fn in_use(&self) -> usize {
        self.capacity - self.places.available_permits()
    }

    /// When all places are taken, the connection that has waited longest for a request gives up its own.
    pub async fn acquire(self: &Arc<Self>, peer: IpAddr, share: usize) -> Option<ConnectionPermit> {
        let network = network_of(peer);
        let held = self.count_in(network);
        // Made at once, so that a refusal drops it and takes the connection out of the count.
        let mut place = ConnectionPermit {
            limit: Arc::clone(self),
            network,
            permit: None,
        };
        if !is_within_share(held, share) {
            return None;
        }
        if self.places.available_permits() == 0 {
            self.room_needed.notify_one();
        }
        place.permit = tokio::time::timeout(WAIT_FOR_ROOM, Arc::clone(&self.places).acquire_owned())
            .await
            .ok()
            .and_then(Result::ok);
        if place.permit.is_none() {
            METRICS.connections_dropped.with_label_values(&["limit"]).inc();
            return None;
        }
        Some(place)
    }

    /// Adds a connection to its network's count, and returns the count.
    fn count_in(&self, network: IpAddr) -> usize {
        let mut by_network = self.by_network.lock();
        let count = by_network.entry(network).or_default();
        *count += 1;
        *count
    }

    fn count_out(&self, network: IpAddr) {
        if let Entry::Occupied(mut count) = self.by_network.lock().entry(network) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }

    /// Completes when this waiting connection should close to make room for a new one.
    pub async fn shed_requested(&self) {
        loop {
            self.room_needed.notified().await;
            // A request for room that nobody heard at the time stays stored, and may be out of date.
            if self.places.available_permits() == 0 {
                METRICS.connections_dropped.with_label_values(&["shed"]).inc();
                return;
            }
        }
    }

    /// Completes when no connection is left.
    pub async fn emptied(&self) {
        while self.in_use() > 0 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

impl ConnectionPermit {
    /// Counts the connection as that of `peer` from here on. False if that takes `peer` over its share.
    pub fn transfer(&mut self, peer: IpAddr, share: usize) -> bool {
        self.limit.count_out(self.network);
        self.network = network_of(peer);
        let held = self.limit.count_in(self.network);
        is_within_share(held, share)
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        self.limit.count_out(self.network);
    }
}

/// A refusal is counted in the metrics.
fn is_within_share(held: usize, share: usize) -> bool {
    if held > share {
        METRICS
            .connections_dropped
            .with_label_values(&["address_limit"])
            .inc();
    }
    held <= share
}
