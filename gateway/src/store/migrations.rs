//! The schema, and the steps that bring an older one up to date.

use std::time::Duration;

use super::pool::{Backend, Lease, Pool};
use super::value::{Value, only};
use super::{Result, Schema, Store, StoreError, Transaction};
use crate::clock;
use crate::records::change::Changed;

/// Step N makes version N. A released step is never edited: a change is a new step.
/// `BLOB` and `SERIAL_KEY` are replaced by each database's own spelling.
const STEPS: [&str; 2] = [include_str!("schema_v1.sql"), include_str!("schema_v2.sql")];

/// Names the advisory lock that lets only one node make the schema: "aaf_gate" in ASCII.
const LOCK: i64 = 0x6161_665f_6761_7465;

/// Whether the gateway's tables are there. It creates nothing, not even a file.
pub(super) async fn has_schema(pool: &Pool) -> Result<bool> {
    if let Backend::Sqlite(sqlite) = pool.backend()
        && !sqlite.has_content().map_err(StoreError::unusable)?
    {
        return Ok(false);
    }
    Ok(stored_schema(&mut pool.lease().await?, pool.backend())
        .await?
        .is_some())
}

/// Gives an empty store the latest schema. Any other keeps its own, so that the release which made it still starts.
pub(super) async fn create_if_empty(pool: &Pool) -> Result<Schema> {
    let backend = pool.backend();
    let mut lease = pool.lease().await?;
    // A store that exists needs neither a lock nor the right to create anything.
    if let Some(schema) = stored_schema(&mut lease, backend).await? {
        return Ok(schema);
    }
    lease.begin(Duration::from_secs(10)).await?;
    if let Backend::Postgres(postgres) = backend {
        lease
            .query("SELECT pg_advisory_xact_lock($1)::text", vec![LOCK.into()])
            .await?;
        let sql = "SELECT nspname::text FROM pg_namespace WHERE nspname = $1";
        if lease
            .query(sql, vec![postgres.schema.as_str().into()])
            .await?
            .is_empty()
        {
            lease
                .script(&format!("CREATE SCHEMA \"{}\"", postgres.schema))
                .await?;
        }
    }
    // Another node may have done the work while this one waited for the lock.
    let found = stored_schema(&mut lease, backend).await?;
    if found.is_none() {
        apply_steps(&mut lease, backend, 0).await?;
    }
    lease.commit().await?;
    Ok(found.unwrap_or(Schema::LATEST))
}

pub(super) async fn secret(pool: &Pool) -> Result<Vec<u8>> {
    only(pool.query("SELECT secret FROM @meta", Vec::new()).await?)?.bytes()
}

impl Store {
    /// The schema of the gateway's own store as it is at this moment.
    pub(crate) async fn schema(&self) -> Result<Schema> {
        let mut lease = self.pool.lease().await?;
        read_schema(&mut lease).await
    }

    /// Adds to `transaction` the steps from `from` to the latest schema.
    pub(crate) async fn upgrade(&self, transaction: &mut Transaction, from: Schema) -> Result<()> {
        transaction.changed.push(Changed::Upgrade);
        apply_steps(&mut transaction.lease, self.pool.backend(), from.version()).await
    }
}

impl Transaction {
    pub(crate) async fn schema(&mut self) -> Result<Schema> {
        read_schema(&mut self.lease).await
    }
}

async fn apply_steps(lease: &mut Lease, backend: &Backend, from: usize) -> Result<()> {
    let (blob, serial_key) = match backend {
        Backend::Sqlite(_) => ("BLOB", "INTEGER PRIMARY KEY"),
        Backend::Postgres(_) => ("BYTEA", "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY"),
    };
    if matches!(backend, Backend::Postgres(_)) {
        // A role's timeout is meant for queries, and indexing a large table takes far longer.
        lease.script("SET LOCAL statement_timeout = 0").await?;
    }
    for step in STEPS.iter().skip(from) {
        lease
            .script(&step.replace("BLOB", blob).replace("SERIAL_KEY", serial_key))
            .await?;
    }
    if from == 0 {
        let values = vec![
            clock::unix_micros().into(),
            Value::Bytes(rand::random::<[u8; 32]>().into()),
        ];
        lease
            .query(
                "INSERT INTO @meta (id, version, revision, secret) VALUES (1, 0, $1, $2)",
                values,
            )
            .await?;
    }
    lease
        .query("UPDATE @meta SET version = $1", vec![(STEPS.len() as i64).into()])
        .await
        .map(drop)
}

/// `None` for an empty store.
async fn stored_schema(lease: &mut Lease, backend: &Backend) -> Result<Option<Schema>> {
    let (sql, parameters) = match backend {
        Backend::Sqlite(_) => ("SELECT name FROM sqlite_master WHERE name = 'meta'", Vec::new()),
        Backend::Postgres(postgres) => (
            "SELECT tablename::text FROM pg_tables WHERE schemaname = $1 AND tablename = 'meta'",
            vec![postgres.schema.as_str().into()],
        ),
    };
    if lease.query(sql, parameters).await?.is_empty() {
        return Ok(None);
    }
    read_schema(lease).await.map(Some)
}

/// A version from the future is an error.
async fn read_schema(lease: &mut Lease) -> Result<Schema> {
    match only(lease.query("SELECT version FROM @meta", Vec::new()).await?)?.int()? {
        1 => Ok(Schema::V1),
        2 => Ok(Schema::V2),
        version => Err(StoreError::Unusable(format!(
            "its schema is version {version}, newer than this binary's {}; upgrade aaf-gateway",
            Schema::LATEST.version()
        ))),
    }
}
