//! The schema, and the steps that bring an older one up to date.

use std::time::Duration;

use super::pool::{Backend, Lease, Pool};
use super::value::{Value, only};
use super::{Result, StoreError};
use crate::clock;

/// Step N makes version N. A released step is never edited: a change is a new step.
/// `BLOB` and `SERIAL_KEY` are replaced by each database's own spelling.
const STEPS: [&str; 1] = [include_str!("schema_v1.sql")];

/// Names the advisory lock that lets one node migrate at a time: "aaf_gate" in ASCII.
const LOCK: i64 = 0x6161_665f_6761_7465;

/// Whether the gateway's tables are there. It creates nothing, not even a file.
pub(super) async fn has_schema(pool: &Pool) -> Result<bool> {
    if let Backend::Sqlite(sqlite) = pool.backend()
        && !sqlite.has_content().map_err(StoreError::unusable)?
    {
        return Ok(false);
    }
    Ok(version(&mut pool.lease().await?, pool.backend()).await? > 0)
}

/// Returns the store's secret.
pub(super) async fn migrate(pool: &Pool) -> Result<Vec<u8>> {
    let backend = pool.backend();
    let mut lease = pool.lease().await?;
    // A current schema needs neither a lock nor the right to create anything.
    if version(&mut lease, backend).await? < STEPS.len() {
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
        let from = version(&mut lease, backend).await?;
        apply_steps(&mut lease, backend, from).await?;
        lease.commit().await?;
    } else {
        // Returned, so that the next statement needs no second connection.
        drop(lease);
    }
    only(pool.query("SELECT secret FROM @meta", Vec::new()).await?)?.bytes()
}

async fn apply_steps(lease: &mut Lease, backend: &Backend, from: usize) -> Result<()> {
    let (blob, serial_key) = match backend {
        Backend::Sqlite(_) => ("BLOB", "INTEGER PRIMARY KEY"),
        Backend::Postgres(_) => ("BYTEA", "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY"),
    };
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

/// Zero for an empty store. A version from the future is an error.
async fn version(lease: &mut Lease, backend: &Backend) -> Result<usize> {
    let (sql, parameters) = match backend {
        Backend::Sqlite(_) => ("SELECT name FROM sqlite_master WHERE name = 'meta'", Vec::new()),
        Backend::Postgres(postgres) => (
            "SELECT tablename::text FROM pg_tables WHERE schemaname = $1 AND tablename = 'meta'",
            vec![postgres.schema.as_str().into()],
        ),
    };
    if lease.query(sql, parameters).await?.is_empty() {
        return Ok(0);
    }
    let version = only(lease.query("SELECT version FROM @meta", Vec::new()).await?)?.int()?;
    usize::try_from(version)
        .ok()
        .filter(|version| *version <= STEPS.len())
        .ok_or_else(|| {
            StoreError::Unusable(format!(
                "its schema is version {version}, newer than this binary's {}; upgrade aaf-gateway",
                STEPS.len()
            ))
        })
}
