//! One interface to both databases.

use std::fmt;
use std::sync::Arc;

use crate::config::StoreLocation;
use crate::store::postgres::{Postgres, PostgresConnection};
use crate::store::sqlite::{Sqlite, SqliteConnection};
use crate::store::{Result, StoreError};

/// A database, and what it takes to connect to it.
#[derive(Clone)]
pub enum Backend {
    Sqlite(Arc<Sqlite>),
    Postgres(Arc<Postgres>),
}

/// An open connection to either database.
pub enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PostgresConnection),
}

/// Why there is no new connection.
#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    /// The server, the role or the pooler has all the connections that it allows.
    #[error(transparent)]
    Full(StoreError),
    #[error(transparent)]
    Failed(StoreError),
}

impl Backend {
    /// A table whose column `value` has each item of the JSON list in this parameter.
    pub fn json_items(&self, parameter: usize) -> String {
        match self {
            Self::Sqlite(_) => format!("json_each(${parameter})"),
            Self::Postgres(_) => format!("json_array_elements(${parameter}::json)"),
        }
    }

    pub fn new(location: &StoreLocation) -> Result<Self> {
        Ok(match location {
            StoreLocation::Sqlite(path) => Self::Sqlite(Arc::new(Sqlite::new(path.clone()))),
            StoreLocation::Postgres { url, schema, trust } => {
                Self::Postgres(Arc::new(Postgres::new(url, schema, trust)?))
            }
        })
    }

    pub fn create_if_missing(&self) -> Result<()> {
        match self {
            Self::Sqlite(sqlite) => sqlite.create_private_file().map_err(StoreError::unusable),
            Self::Postgres(_) => Ok(()),
        }
    }

    /// Spells one of the gateway's own statements for this database.
    pub fn dialect(&self, sql: &str) -> String {
        match self {
            Self::Sqlite(_) => sql.replace('@', "").replace('$', "?"),
            Self::Postgres(postgres) => sql.replace('@', &format!("\"{}\".", postgres.schema)),
        }
    }

    pub async fn connect(&self) -> std::result::Result<Connection, ConnectError> {
        match self {
            Self::Sqlite(sqlite) => sqlite
                .connect()
                .await
                .map(Connection::Sqlite)
                .map_err(ConnectError::Failed),
            // Boxed, or its large future would be part of every query's.
            Self::Postgres(postgres) => Box::pin(postgres.connect()).await.map(Connection::Postgres),
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(sqlite) => sqlite.path.display().fmt(f),
            Self::Postgres(postgres) => postgres.fmt(f),
        }
    }
}

impl From<ConnectError> for StoreError {
    fn from(error: ConnectError) -> Self {
        let (ConnectError::Full(error) | ConnectError::Failed(error)) = error;
        error
    }
}
