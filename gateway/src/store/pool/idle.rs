//! Connections between uses, and when each is closed.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::backend::Connection;
use crate::tasks::{Tasks, repeat};

/// A burst of lookups gives its connections back to the server this soon.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3);
/// Only a new connection finds out that the store's address has moved while the old server stays up.
const MAX_AGE: Duration = Duration::from_secs(25);
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);

/// A connection with what the pool knows about it.
pub struct Pooled {
    pub connection: Connection,
    pub opened_at: Instant,
    /// `None` until its first loan ends.
    returned_at: Option<Instant>,
    _census: Census,
}

/// Counts open connections: each holds a clone.
#[derive(Clone, Default)]
pub struct Census(Arc<()>);

/// Connections that nobody is using.
#[derive(Default)]
pub struct Idle {
    /// Sorted by age, the oldest first.
    connections: Mutex<Vec<Pooled>>,
    returned: Notify,
    tasks: Tasks,
}

impl Pooled {
    pub fn new(connection: Connection, census: &Census) -> Self {
        Self {
            connection,
            opened_at: Instant::now(),
            returned_at: None,
            _census: census.clone(),
        }
    }

    /// Whether it has lain idle on a network, where a connection can go silent without notice.
    pub fn may_be_silent(&self) -> bool {
        self.returned_at.is_some() && matches!(self.connection, Connection::Postgres(_))
    }

    fn is_usable(&self) -> bool {
        match &self.connection {
            Connection::Sqlite(connection) => connection.is_current(),
            Connection::Postgres(connection) => {
                connection.is_current()
                    && self.opened_at.elapsed() < MAX_AGE
                    && self
                        .returned_at
                        .is_none_or(|returned_at| returned_at.elapsed() < IDLE_TIMEOUT)
            }
        }
    }
}

impl Census {
    pub fn count(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

impl Idle {
    /// Also starts a task that closes expired connections, and ends with the list.
    pub fn start() -> Arc<Self> {
        let idle = Arc::new(Self::default());
        idle.tasks
            .spawn(repeat(Arc::downgrade(&idle), SWEEP_INTERVAL, Self::close_expired));
        idle
    }

    /// Takes the youngest, so that the others run into their idle timeout. Expired ones on the way are closed.
    pub fn take(&self) -> Option<Pooled> {
        loop {
            let pooled = self.connections.lock().pop()?;
            if pooled.is_usable() {
                return Some(pooled);
            }
        }
    }

    /// Waits until there is one to take.
    pub async fn next(&self) -> Pooled {
        loop {
            if let Some(pooled) = self.take() {
                return pooled;
            }
            self.returned.notified().await;
        }
    }

    pub fn put(&self, mut pooled: Pooled) {
        pooled.returned_at = Some(Instant::now());
        let mut connections = self.connections.lock();
        let place = connections.partition_point(|other| other.opened_at < pooled.opened_at);
        connections.insert(place, pooled);
        self.returned.notify_one();
    }

    pub fn close_all(&self) {
        self.connections.lock().clear();
    }

    async fn close_expired(self: Arc<Self>) -> Duration {
        self.connections.lock().retain(Pooled::is_usable);
        SWEEP_INTERVAL
    }
}
