//! The connections that lookups and administration draw on, and how they keep to a server's limit.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::backend::{Backend, ConnectError};
use super::idle::{Census, Idle, Pooled};
use crate::backoff::Backoff;
use crate::store::{Result, StoreError};

/// After a refusal, a process keeps only `KEPT_WHEN_FULL` connections for this long. That leaves room for
/// other nodes, and for a command that must revoke a key.
const HOLD_BACK_FOR: Duration = Duration::from_secs(20);
const KEPT_WHEN_FULL: usize = 3;
/// While it holds back, it waits this long for a pooled connection before it asks for a new one.
const RETRY_INTERVAL: Duration = Duration::from_millis(200);
/// How long a refused connect is repeated. Work that a request waits for has a shorter deadline of its own.
const RETRY_FOR: Duration = Duration::from_secs(20);
/// A full pooler may leave a new client waiting instead of refusing it. Past this, a pooled connection will do.
const SLOW_CONNECT: Duration = Duration::from_millis(500);

/// Opens connections and keeps the idle ones. There is one for each open store.
pub struct Shared {
    pub backend: Backend,
    pub idle: Arc<Idle>,
    census: Census,
    refused_at: Mutex<Option<Instant>>,
}

impl Shared {
    pub fn new(backend: Backend) -> Self {
        Self {
            backend,
            idle: Idle::start(),
            census: Census::default(),
            refused_at: Mutex::default(),
        }
    }

    /// An idle connection, or else a new one, or else the next that is returned.
    pub async fn acquire(&self) -> Result<Pooled> {
        if let Some(pooled) = self.idle.take() {
            return Ok(pooled);
        }
        if self.is_holding_back()
            && let Ok(pooled) = timeout(RETRY_INTERVAL, self.idle.next()).await
        {
            return Ok(pooled);
        }
        self.retry_while_full(|| self.open_or_take_returned()).await
    }

    /// Repeats `connect` for as long as the server says that it is full. Between attempts, a connection that
    /// is returned to the pool will do.
    pub async fn retry_while_full<F>(&self, connect: impl Fn() -> F) -> Result<Pooled>
    where
        F: Future<Output = std::result::Result<Pooled, ConnectError>>,
    {
        let mut delays = Backoff::constant(RETRY_INTERVAL).within(RETRY_FOR);
        loop {
            let delay = match (connect().await, delays.next()) {
                (Err(ConnectError::Full(_)), Some(delay)) => delay,
                (outcome, _) => return Ok(outcome?),
            };
            if let Ok(pooled) = timeout(delay, self.idle.next()).await {
                return Ok(pooled);
            }
        }
    }

    async fn open_or_take_returned(&self) -> std::result::Result<Pooled, ConnectError> {
        let returned = async {
            sleep(SLOW_CONNECT).await;
            self.idle.next().await
        };
        tokio::select! {
            opened = self.open() => opened,
            pooled = returned => Ok(pooled),
        }
    }

    pub fn release(&self, pooled: Pooled) {
        if !self.is_holding_back() || self.census.count() <= KEPT_WHEN_FULL {
            self.idle.put(pooled);
        }
    }

    pub async fn open(&self) -> std::result::Result<Pooled, ConnectError> {
        let opened = self.backend.connect().await;
        match &opened {
            Ok(_) => {}
            Err(ConnectError::Full(error)) => self.hold_back(error),
            Err(ConnectError::Failed(error)) => {
                log::debug!(cause:% = error; "cannot connect to the key store");
            }
        }
        Ok(Pooled::new(opened?, &self.census))
    }

    fn hold_back(&self, cause: &StoreError) {
        if !self.is_holding_back() {
            log::warn!(
                open = self.census.count(), cause:% = cause;
                "the key store allows no more connections, so this node keeps fewer"
            );
        }
        *self.refused_at.lock() = Some(Instant::now());
    }

    fn is_holding_back(&self) -> bool {
        self.refused_at
            .lock()
            .is_some_and(|refused_at| refused_at.elapsed() < HOLD_BACK_FOR)
    }
}
