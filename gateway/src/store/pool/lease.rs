//! Statements and transactions on one borrowed connection.

use std::time::Duration;

use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;

use super::Pool;
use super::backend::{Backend, Connection};
use super::idle::Pooled;
use crate::store::postgres::STANDBY;
use crate::store::value::{Row, Value, placeholders};
use crate::store::{Result, StoreError};

/// The longest that a statement may take. Work that a request waits for has a far shorter deadline of its own.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(120);

/// A connection on loan. If it is dropped in mid-statement, mid-transaction or after a failure it is closed,
/// which rolls back, and is never lent again.
pub struct Lease {
    pooled: Option<Pooled>,
    pool: Pool,
    _permit: OwnedSemaphorePermit,
    is_busy: bool,
    has_failed: bool,
    in_transaction: bool,
}

/// How a statement takes its values.
#[derive(Clone, Copy)]
enum Binding {
    /// One for each parameter.
    Once,
    /// As a table of values, row after row.
    Rows { width: usize },
}

impl Lease {
    pub fn backend(&self) -> &Backend {
        self.pool.backend()
    }

    pub(super) fn new(pooled: Pooled, pool: Pool, permit: OwnedSemaphorePermit) -> Self {
        Self {
            pooled: Some(pooled),
            pool,
            _permit: permit,
            is_busy: false,
            has_failed: false,
            in_transaction: false,
        }
    }

    pub(super) fn may_be_silent(&self) -> bool {
        self.pooled.as_ref().is_some_and(Pooled::may_be_silent)
    }

    /// Runs a query whose rows have no order, and fails if a standby answered it. The same statement asks,
    /// because a pooler may send the next one to another server.
    pub(super) async fn query_primary(&mut self, sql: &str, parameters: Vec<Value>) -> Result<Vec<Row>> {
        if matches!(self.connection()?, Connection::Sqlite(_)) {
            return self.query_as_written(sql.to_owned(), parameters).await;
        }
        let sql = format!(
            "SELECT pg_is_in_recovery()::int::bigint, found.* FROM (SELECT) always \
             LEFT JOIN (SELECT 1::bigint, * FROM ({sql}) asked) found ON true"
        );
        let mut rows = Vec::new();
        for mut row in self.query_as_written(sql, parameters).await? {
            if row.int()? != 0 {
                self.has_failed = true;
                self.pool.shared.idle.close_all();
                return Err(StoreError::unavailable(STANDBY));
            }
            let is_found = row.optional_int()?.is_some();
            if is_found {
                rows.push(row);
            }
        }
        Ok(rows)
    }

    /// Runs one of the gateway's own statements.
    pub async fn query(&mut self, sql: &str, parameters: Vec<Value>) -> Result<Vec<Row>> {
        let sql = self.pool.backend().dialect(sql);
        self.query_as_written(sql, parameters).await
    }

    pub async fn query_as_written(&mut self, sql: String, parameters: Vec<Value>) -> Result<Vec<Row>> {
        self.run(sql, parameters, Binding::Once).await
    }

    /// Adds one row or more, in their order. `table` names the columns too.
    pub async fn insert<const WIDTH: usize>(
        &mut self,
        table: &str,
        rows: Vec<[Value; WIDTH]>,
        on_conflict: &str,
    ) -> Result<()> {
        let source = match self.connection()? {
            Connection::Sqlite(_) => format!("VALUES {}", placeholders(1, WIDTH)),
            // An array for each column is far less to parse and plan than a list of rows.
            Connection::Postgres(_) => format!("SELECT * FROM unnest{}", placeholders(1, WIDTH)),
        };
        let sql = self
            .pool
            .backend()
            .dialect(&format!("INSERT INTO {table} {source} {on_conflict}"));
        self.run(sql, rows.into_flattened(), Binding::Rows { width: WIDTH })
            .await
            .map(drop)
    }

    async fn run(&mut self, sql: String, values: Vec<Value>, binding: Binding) -> Result<Vec<Row>> {
        // A failure may have ended the transaction. What followed would stand alone, or commit nothing.
        if self.has_failed {
            return Err(StoreError::unavailable("an earlier statement failed"));
        }
        self.is_busy = true;
        let run = async {
            match (self.connection()?, binding) {
                (Connection::Sqlite(connection), Binding::Once) => connection.query(sql, values).await,
                (Connection::Sqlite(connection), Binding::Rows { width }) => connection
                    .execute_each(sql, values, width)
                    .await
                    .map(|()| Vec::new()),
                (Connection::Postgres(connection), Binding::Once) => connection.query(&sql, &values).await,
                (Connection::Postgres(connection), Binding::Rows { width }) => {
                    connection.query_by_column(&sql, &values, width).await
                }
            }
        };
        let rows = timeout(STATEMENT_TIMEOUT, run)
            .await
            .map_err(|_| StoreError::unavailable("no answer in time"))?;
        self.is_busy = false;
        if let Err(error) = &rows {
            log::debug!(cause:% = error; "a statement failed in the key store");
            self.has_failed = true;
        }
        rows
    }

    /// Runs statements that have no parameters, separated by semicolons.
    pub async fn script(&mut self, script: &str) -> Result<()> {
        for sql in script.split(';').filter(|sql| !sql.trim().is_empty()) {
            self.query(sql, Vec::new()).await?;
        }
        Ok(())
    }

    /// Starts a transaction. Postgres ends it if this client stays silent for `silence_limit`, so that a frozen node
    /// cannot hold a lock that a revocation is waiting for.
    pub async fn begin(&mut self, silence_limit: Duration) -> Result<()> {
        self.in_transaction = true;
        let script = match self.connection()? {
            Connection::Sqlite(_) => "BEGIN IMMEDIATE".to_owned(),
            Connection::Postgres(_) => format!(
                "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = {}",
                silence_limit.as_millis()
            ),
        };
        self.script(&script).await
    }

    pub async fn commit(mut self) -> Result<()> {
        self.script("COMMIT").await?;
        self.in_transaction = false;
        Ok(())
    }

    fn connection(&self) -> Result<&Connection> {
        let pooled = self
            .pooled
            .as_ref()
            .ok_or_else(|| StoreError::unavailable("the connection is closed"))?;
        Ok(&pooled.connection)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some(pooled) = self.pooled.take() else { return };
        if !(self.is_busy || self.has_failed || self.in_transaction) {
            return self.pool.release(pooled);
        }
        let Connection::Postgres(connection) = pooled.connection else {
            return;
        };
        // What cut or silenced this connection has probably done the same to the idle ones.
        if self.is_busy || !connection.is_current() {
            self.pool.shared.idle.close_all();
        }
        if self.is_busy
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            log::debug!("a statement was given up before the key store answered it");
            runtime.spawn(connection.cancel_and_close());
        }
    }
}
