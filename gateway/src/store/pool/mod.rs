//! Connections to either database, pooled.
//!
//! Lookups, changes and the rest of administration draw on the same connections, and each may hold only its own share of them.

mod backend;
mod dedicated;
mod idle;
mod lease;
mod shared;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::timeout;

pub(super) use self::backend::{Backend, ConnectError};
use self::dedicated::Dedicated;
use self::idle::Pooled;
pub(super) use self::lease::Lease;
use self::shared::Shared;
use super::value::{Row, Value};
use super::{Result, StoreError};

/// For listings, minting and the record of use.
pub(super) const ADMINISTRATION_SHARE: usize = 3;
/// A pooled connection that takes this long to answer may never do so.
const SILENT_AFTER: Duration = Duration::from_millis(400);

/// Lends connections. Clones share them.
#[derive(Clone)]
pub(super) struct Pool {
    shared: Arc<Shared>,
    dedicated: Option<Arc<Dedicated>>,
    lookup_permits: Arc<Semaphore>,
    administration_permits: Arc<Semaphore>,
    change_permits: Arc<Semaphore>,
}

impl Pool {
    pub fn new(backend: Backend, lookup_share: usize) -> Self {
        // Changes queue for one lock, so more would only wait there. SQLite's waiters poll, and keep no order.
        let change_share = match backend {
            Backend::Sqlite(_) => 1,
            Backend::Postgres(_) => 2,
        };
        Self {
            change_permits: Arc::new(Semaphore::new(change_share)),
            shared: Arc::new(Shared::new(backend)),
            dedicated: None,
            lookup_permits: Arc::new(Semaphore::new(lookup_share)),
            administration_permits: Arc::new(Semaphore::new(ADMINISTRATION_SHARE)),
        }
    }

    /// A pool of one connection, which is opened at its first use. Its user watches for silence.
    pub fn dedicated(&self) -> Self {
        let permit = Arc::new(Semaphore::new(1));
        Self {
            shared: Arc::clone(&self.shared),
            dedicated: Some(Arc::new(Dedicated::new(Arc::clone(&self.shared)))),
            lookup_permits: Arc::clone(&permit),
            change_permits: Arc::clone(&permit),
            administration_permits: permit,
        }
    }

    /// This pool with the changes' share in place of administration's.
    pub fn for_changes(&self) -> Self {
        Self {
            administration_permits: Arc::clone(&self.change_permits),
            ..self.clone()
        }
    }

    pub fn close_idle(&self) {
        self.shared.idle.close_all();
    }

    pub fn backend(&self) -> &Backend {
        &self.shared.backend
    }

    /// A connection from administration's share. A write cannot be sent twice, so a connection that has
    /// lain idle must answer first.
    pub async fn lease(&self) -> Result<Lease> {
        let mut lease = self.lease_from(&self.administration_permits).await?;
        if !self.needs_watching(&lease) {
            return Ok(lease);
        }
        if let Ok(Ok(())) = timeout(SILENT_AFTER, lease.script("SELECT")).await {
            return Ok(lease);
        }
        drop(lease);
        self.lease_from(&self.administration_permits).await
    }

    /// Runs one of the gateway's own statements in administration's share.
    pub async fn query(&self, sql: &str, parameters: Vec<Value>) -> Result<Vec<Row>> {
        self.lease().await?.query(sql, parameters).await
    }

    /// Runs one of the gateway's own queries, on which a caller's answer rests. Its rows have no order.
    pub async fn look_up(&self, sql: &str, parameters: Vec<Value>) -> Result<Vec<Row>> {
        self.look_up_as_written(&self.backend().dialect(sql), parameters)
            .await
    }

    /// Uses the lookups' share, and takes no answer from a standby. If a pooled connection is slow to answer,
    /// a second one is asked beside it.
    pub async fn look_up_as_written(&self, sql: &str, parameters: Vec<Value>) -> Result<Vec<Row>> {
        let mut lease = self.lease_from(&self.lookup_permits).await?;
        if !self.needs_watching(&lease) {
            return lease.query_primary(sql, parameters).await;
        }
        let mut first = pin!(lease.query_primary(sql, parameters.clone()));
        if let Ok(answer) = timeout(SILENT_AFTER, &mut first).await {
            return answer;
        }
        log::debug!("a pooled connection is slow to answer a lookup, so another is tried");
        self.shared.idle.close_all();
        let second = async {
            self.lease_from(&self.lookup_permits)
                .await?
                .query_primary(sql, parameters)
                .await
        };
        tokio::select! {
            answer = first => answer,
            Ok(rows) = second => Ok(rows),
        }
    }

    /// Whether the connection may have gone silent, with no user of its own to notice.
    fn needs_watching(&self, lease: &Lease) -> bool {
        self.dedicated.is_none() && lease.may_be_silent()
    }

    async fn lease_from(&self, share: &Arc<Semaphore>) -> Result<Lease> {
        let permit = Arc::clone(share)
            .acquire_owned()
            .await
            .map_err(StoreError::unavailable)?;
        let pooled = match &self.dedicated {
            Some(dedicated) => dedicated.acquire().await?,
            None => self.shared.acquire().await?,
        };
        Ok(Lease::new(pooled, self.clone(), permit))
    }

    fn release(&self, pooled: Pooled) {
        match &self.dedicated {
            Some(dedicated) => dedicated.idle.put(pooled),
            None => self.shared.release(pooled),
        }
    }
}
