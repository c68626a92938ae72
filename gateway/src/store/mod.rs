//! The database of keys, in SQLite or Postgres, which is the source of truth. No other folder has any SQL.
//!
//! Both databases run the same statements. In them `@` stands for the schema, and `$1` for a parameter.

mod children;
mod controls;
mod edits;
mod error;
mod external;
pub(crate) mod external_expiry;
mod following;
mod key_use;
mod listing;
mod migrations;
mod org_totals;
mod overview;
mod owners;
mod paging;
mod pool;
mod postgres;
mod reads;
mod search;
mod sqlite;
mod usage;
mod value;
mod writes;

use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use self::children::AgentWrites;
pub use self::controls::ControlsPage;
pub use self::error::StoreError;
use self::external::ExternalQuery;
pub use self::following::Followed;
pub use self::listing::ExpiryPosition;
pub(crate) use self::org_totals::newest_settled_hour;
pub use self::overview::{AgentFilter, AgentOrder, AgentPosition, AgentStatus, AgentSummary};
pub use self::owners::ListedOwner;
pub use self::paging::{Page, Paging};
use self::pool::{Backend, Pool};
pub use self::usage::UsageTotal;
pub use self::writes::Transaction;
use crate::config::{ExternalTable, StoreSettings};
pub use crate::records::Schema;

/// Entries that the change log keeps. A node that is further behind starts over with empty caches.
pub(crate) const CHANGES_KEPT: usize = 10_000;

type Result<T> = std::result::Result<T, StoreError>;

/// An open database of keys, revoked users, controls, changes and audit entries. Clones share its connections.
#[derive(Clone)]
pub struct Store {
    pool: Pool,
    external: Option<ExternalQuery>,
    schema_at_open: Schema,
    deployment: Arc<[u8]>,
    agent_writes: Arc<AgentWrites>,
}

impl Store {
    /// Connects, and makes the store if there is none. An older schema is left as it is.
    pub async fn open(settings: &StoreSettings) -> Result<Self> {
        let pool = pool_for(settings)?;
        Self::prepare(&pool, settings)
            .await
            .map_err(|error| cannot_open(&pool, error))
    }

    /// Like [`Store::open`], but makes nothing: `None` if there is no SQLite file, or no schema in the database.
    pub async fn open_existing(settings: &StoreSettings) -> Result<Option<Self>> {
        let pool = pool_for(settings)?;
        let opened = async {
            if settings.external.is_none() && !migrations::has_schema(&pool).await? {
                return Ok(None);
            }
            Self::prepare(&pool, settings).await.map(Some)
        };
        opened.await.map_err(|error| cannot_open(&pool, error))
    }

    async fn prepare(pool: &Pool, settings: &StoreSettings) -> Result<Self> {
        pool.backend().create_if_missing()?;
        let mut external = None;
        let mut schema_at_open = Schema::V1;
        let mut deployment = if let Some(table) = &settings.external {
            let query = external.insert(external::verify(pool, table).await?);
            query.deployment(table)
        } else {
            schema_at_open = migrations::create_if_empty(pool).await?;
            migrations::secret(pool).await?
        };
        deployment.extend(database_id(pool).await?.bytes());
        Ok(Self {
            pool: pool.clone(),
            external,
            schema_at_open,
            deployment: deployment.into(),
            agent_writes: Arc::new(AgentWrites::new(pool.backend())),
        })
    }

    /// The same store through one connection of its own, which no other work can hold up.
    pub(crate) fn dedicated(&self) -> Result<Self> {
        Ok(Self {
            pool: self.pool.dedicated(),
            ..self.clone()
        })
    }

    /// The same store through the connections that are kept for changes.
    pub(crate) fn for_changes(&self) -> Self {
        Self {
            pool: self.pool.for_changes(),
            ..self.clone()
        }
    }

    /// For the end of the process. A connection can end in good order only while the thread that opened it runs.
    pub fn close_idle_connections(&self) {
        self.pool.close_idle();
    }

    /// The table, if it belongs to another program and is only read.
    pub fn external(&self) -> Option<&ExternalTable> {
        self.external.as_ref().map(|query| &query.table)
    }

    /// The schema when the store was opened. `store upgrade` can change it at any time, so a running node uses the one
    /// that its poll reports.
    pub fn schema_at_open(&self) -> Schema {
        self.schema_at_open
    }

    /// Bytes that every node on this store has, and that no other deployment has. For the gateway's own
    /// schema they start with a random secret.
    pub fn deployment(&self) -> &[u8] {
        &self.deployment
    }
}

fn pool_for(settings: &StoreSettings) -> Result<Pool> {
    // Unseen keys and known keys each have `max_lookups`.
    Ok(Pool::new(
        Backend::new(&settings.location)?,
        2 * settings.max_lookups,
    ))
}

fn cannot_open(pool: &Pool, cause: StoreError) -> StoreError {
    StoreError::CannotOpen {
        location: pool.backend().to_string(),
        cause: Box::new(cause),
    }
}

/// An id that tells a database from a copy of it, which has the same secret. It is read from the database and not from
/// the URL, since nodes may reach one database at different addresses.
async fn database_id(pool: &Pool) -> Result<String> {
    let postgres = match pool.backend() {
        Backend::Postgres(postgres) => postgres,
        Backend::Sqlite(sqlite) => {
            let file = std::fs::metadata(&sqlite.path).map_err(StoreError::unusable)?;
            return Ok(file.ino().to_string());
        }
    };
    let text_of = async |sql: &str| value::only(pool.query(sql, Vec::new()).await?)?.text();
    let database = text_of("SELECT oid::text FROM pg_database WHERE datname = current_database()").await?;
    // Some hosted servers keep this from their users.
    let server = text_of("SELECT system_identifier::text FROM pg_control_system()")
        .await
        .unwrap_or_default();
    Ok(format!("{server} {database} {}", postgres.schema))
}
