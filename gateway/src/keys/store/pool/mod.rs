//! Connections to either database, pooled.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult};
use tokio::time::timeout;

use super::postgres::{Postgres, PostgresConnection};
use super::sqlite::{Sqlite, SqliteConnection};
use super::value::{Row, Value, placeholders};
use super::{Result, StoreError};
use crate::config::StoreLocation;

/// A backstop. Work that a request waits for has a far shorter deadline of its own.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(Clone)]
pub(super) enum Backend {
    Sqlite(Sqlite),
    Postgres(Arc<Postgres>),
}

pub(super) enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PostgresConnection),
}

#[derive(Clone)]
pub(super) struct Pool(managed::Pool<Backend>);

/// A connection on loan. If it is dropped in mid-statement, mid-transaction or after a failure it is closed, which rolls
/// back, and is never lent again.
pub(super) struct Lease {
    connection: Option<Object<Backend>>,
    is_busy: bool,
    has_failed: bool,
    pub in_transaction: bool,
}

impl Backend {
    pub fn new(location: &StoreLocation) -> Result<Self> {
        Ok(match location {
            StoreLocation::Sqlite(path) => Self::Sqlite(Sqlite(path.clone())),
            StoreLocation::Postgres { url, schema, trust } => {
                Self::Postgres(Arc::new(Postgres::new(url, schema, trust)?))
            }
        })
    }

    pub fn create_if_missing(&self) -> Result<()> {
        match self {
            Self::Sqlite(sqlite) => {
                sqlite.create_private_file().map_err(|error| StoreError(error.to_string()))
            }
            Self::Postgres(_) => Ok(()),
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(sqlite) => sqlite.0.display().fmt(f),
            Self::Postgres(postgres) => postgres.fmt(f),
        }
    }
}

impl managed::Manager for Backend {
    type Type = Connection;
    type Error = StoreError;

    async fn create(&self) -> Result<Connection> {
        match self {
            Self::Sqlite(sqlite) => sqlite.connect().await.map(Connection::Sqlite),
            Self::Postgres(postgres) => Box::pin(postgres.connect()).await.map(Connection::Postgres),
        }
    }

    async fn recycle(&self, connection: &mut Connection, _: &Metrics) -> RecycleResult<StoreError> {
        let is_usable = match connection {
            Connection::Sqlite(connection) => connection.is_current(),
            Connection::Postgres(connection) => connection.is_open(),
        };
        if is_usable { Ok(()) } else { Err(RecycleError::message("closed")) }
    }
}

impl Pool {
    pub fn new(backend: Backend, size: usize) -> Result<Self> {
        managed::Pool::builder(backend)
            .max_size(size)
            .build()
            .map(Self)
            .map_err(|error| StoreError(error.to_string()))
    }

    pub fn sibling(&self, size: usize) -> Result<Self> {
        Self::new(self.backend().clone(), size)
    }

    pub fn backend(&self) -> &Backend {
        self.0.manager()
    }

    pub async fn lease(&self) -> Result<Lease> {
        match self.0.get().await {
            Ok(connection) => Ok(Lease {
                connection: Some(connection),
                is_busy: false,
                has_failed: false,
                in_transaction: false,
            }),
            Err(PoolError::Backend(error)) => Err(error),
            Err(other) => Err(StoreError(other.to_string())),
        }
    }

    pub async fn query(&self, sql: &str, parameters: Vec<Value>) -> Result<Vec<Row>> {
        self.lease().await?.query(sql, parameters).await
    }
}

impl Lease {
    /// Runs one of the gateway's own statements.
    pub async fn query(&mut self, sql: &str, parameters: Vec<Value>) -> Result<Vec<Row>> {
        let sql = self.dialect(sql)?;
        self.query_as_written(sql, parameters).await
    }

    pub async fn query_as_written(&mut self, sql: String, parameters: Vec<Value>) -> Result<Vec<Row>> {
        self.run(sql, parameters, None).await
    }

    /// Adds one row or more, in their order. `table` names the columns too.
    pub async fn insert<const WIDTH: usize>(
        &mut self,
        table: &str,
        rows: Vec<[Value; WIDTH]>,
        on_conflict: &str,
    ) -> Result<()> {
        let source = match self.connection()? {
            Connection::Sqlite(_) => format!("VALUES {}", placeholders(rows.len(), WIDTH)),
            // An array for each column is far less to parse and plan than a list of rows.
            Connection::Postgres(_) => format!("SELECT * FROM unnest{}", placeholders(1, WIDTH)),
        };
        let sql = self.dialect(&format!("INSERT INTO {table} {source} {on_conflict}"))?;
        self.run(sql, rows.into_flattened(), Some(WIDTH)).await.map(drop)
    }

    /// With a `width`, the values are rows of that many columns.
    async fn run(&mut self, sql: String, values: Vec<Value>, width: Option<usize>) -> Result<Vec<Row>> {
        self.is_busy = true;
        let run = async {
            match (self.connection()?, width) {
                (Connection::Sqlite(connection), _) => connection.query(sql, values).await,
                (Connection::Postgres(connection), None) => connection.query(&sql, &values).await,
                (Connection::Postgres(connection), Some(width)) => {
                    connection.query_by_column(&sql, &values, width).await
                }
            }
        };
        let rows =
            timeout(STATEMENT_TIMEOUT, run).await.map_err(|_| StoreError("no answer in time".into()))?;
        self.is_busy = false;
        // It may have died while idle, and not know it yet.
        rows.inspect_err(|_| self.has_failed = true)
    }

    /// Runs statements that have no parameters, separated by semicolons.
    pub async fn script(&mut self, script: &str) -> Result<()> {
        for sql in script.split(';').filter(|sql| !sql.trim().is_empty()) {
            self.query(sql, Vec::new()).await?;
        }
        Ok(())
    }

    /// Postgres ends the transaction if its client stays silent for `patience`, so that a frozen node
    /// cannot hold a lock that a revocation is waiting for.
    pub async fn begin(&mut self, patience: Duration) -> Result<()> {
        self.in_transaction = true;
        let script = match self.connection()? {
            Connection::Sqlite(_) => "BEGIN IMMEDIATE".to_owned(),
            Connection::Postgres(_) => format!(
                "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = {}",
                patience.as_millis()
            ),
        };
        self.script(&script).await
    }

    pub async fn commit(mut self) -> Result<()> {
        self.script("COMMIT").await?;
        self.in_transaction = false;
        Ok(())
    }

    fn dialect(&self, sql: &str) -> Result<String> {
        Ok(match self.connection()? {
            Connection::Sqlite(_) => sql.replace('@', "").replace('$', "?"),
            Connection::Postgres(connection) => sql.replace('@', &connection.table_prefix),
        })
    }

    fn connection(&self) -> Result<&Connection> {
        self.connection.as_deref().ok_or_else(|| StoreError("the connection is closed".into()))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if (self.is_busy || self.has_failed || self.in_transaction)
            && let Some(Connection::Postgres(connection)) = self.connection.take().map(Object::take)
            && self.is_busy
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(connection.cancel_and_close());
        }
    }
}
