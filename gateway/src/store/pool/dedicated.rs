//! A connection that is kept for one user, the change feed's poll, and replaced before it gets too old.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::time::{Instant, timeout};

use super::backend::ConnectError;
use super::idle::{Idle, Pooled};
use super::shared::Shared;
use crate::store::Result;
use crate::tasks::Tasks;

/// Well before the greatest age of a connection, so that no poll waits for its successor.
const RENEW_AT_AGE: Duration = Duration::from_secs(15);
const RENEWAL_RETRY: Duration = Duration::from_secs(3);
/// A connect that began during an outage may hang after its end, so another is begun beside it this often.
const REDIAL_INTERVAL: Duration = Duration::from_millis(750);
const MAX_DIALS: usize = 8;

/// Keeps one connection for one user, so that no other work can hold that user up.
pub struct Dedicated {
    shared: Arc<Shared>,
    /// The connection, and for a moment its predecessor or successor.
    pub idle: Arc<Idle>,
    renewal_started_at: Mutex<Option<Instant>>,
    tasks: Tasks,
}

impl Dedicated {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            idle: Idle::start(),
            renewal_started_at: Mutex::default(),
            tasks: Tasks::default(),
        }
    }

    /// Its own connection, or else a new one. If the server is full, it takes a shared one for itself.
    pub async fn acquire(&self) -> Result<Pooled> {
        if let Some(pooled) = self.idle.take() {
            // Any other is its predecessor.
            self.idle.close_all();
            if pooled.may_be_silent() && pooled.opened_at.elapsed() >= RENEW_AT_AGE {
                self.start_renewal();
            }
            return Ok(pooled);
        }
        self.shared.retry_while_full(|| self.open_with_redial()).await
    }

    async fn open_with_redial(&self) -> std::result::Result<Pooled, ConnectError> {
        let mut dials = FuturesUnordered::new();
        loop {
            if dials.len() < MAX_DIALS {
                dials.push(self.shared.open());
            }
            if let Ok(Some(outcome)) = timeout(REDIAL_INTERVAL, dials.next()).await {
                return outcome;
            }
        }
    }

    fn start_renewal(&self) {
        let mut started_at = self.renewal_started_at.lock();
        if started_at.is_some_and(|started_at| started_at.elapsed() < RENEWAL_RETRY) {
            return;
        }
        *started_at = Some(Instant::now());
        let shared = Arc::clone(&self.shared);
        let idle = Arc::clone(&self.idle);
        self.tasks.spawn(async move {
            if let Ok(successor) = shared.open().await {
                idle.put(successor);
            }
        });
    }
}
