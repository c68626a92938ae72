//! The connections that lookups and administration draw on, and how they keep to a server's limit.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::backend::{Backend, ConnectError};
use super::idle::{Census, Idle, Pooled};
use crate::store::{Result, StoreError};

/// After a refusal, a process keeps only `KEPT_WHEN_FULL` connections for this long. That leaves room for
/// other nodes, and for a command that must revoke a key.
const HOLD_BACK_FOR: Duration = Duration::from_secs(20);
const KEPT_WHEN_FULL: usize = 3;
/// While it holds back, it waits this long for a pooled connection before it asks for a new one.
pub const RETRY_INTERVAL: Duration = Duration::from_millis(200);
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
        let started = Instant::now();
        loop {
            if self.is_holding_back() {
                let returned = timeout(RETRY_INTERVAL, self.idle.next()).await;
                if let Ok(pooled) = returned {
                    return Ok(pooled);
                }
            }
            let returned = async {
                sleep(SLOW_CONNECT).await;
                self.idle.next().await
            };
            let outcome = tokio::select! {
                opened = self.open() => opened,
                pooled = returned => Ok(pooled),
            };
            if !is_worth_repeating(&outcome, started) {
                return Ok(outcome?);
            }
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

/// Only a server that is full is asked again.
pub fn is_worth_repeating(outcome: &std::result::Result<Pooled, ConnectError>, first_try: Instant) -> bool {
    matches!(outcome, Err(ConnectError::Full(_))) && first_try.elapsed() < RETRY_FOR
}
