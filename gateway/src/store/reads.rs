//! The queries that admitting a request depends on. A standby may lag by any amount, so the poll and the lookups refuse
//! one.

use std::collections::HashMap;

use super::pool::Backend;
use super::value::{Row, only};
use super::{Result, Schema, Store, StoreError, external};
use crate::clock::UnixTime;
use crate::policy::Scopes;
use crate::records::change::{Change, Changed, KeyEnd, KeyTerms, LogTail, Reading, Revision};
use crate::records::key::Grant;
use crate::records::{Digest, KeyRecord};

const KEY_COLUMNS: &str = "k.id, k.digest, k.org, k.name, k.type, k.scopes, k.hint, k.created_at, k.expires_at, k.revoked_at, k.rotated_to";

impl Store {
    pub(crate) async fn look_up(&self, digest: &Digest) -> Result<(Option<Grant>, Revision)> {
        let reading = self.read_key(digest).await?;
        Ok((reading.grant, reading.revision))
    }

    /// One statement reads the row and the revision, so the row is exactly as it was at that revision.
    pub(crate) async fn read_key(&self, digest: &Digest) -> Result<Reading> {
        if let Some(table) = &self.external {
            let grant = external::look_up(&self.pool, table, digest).await?;
            return Ok(Reading {
                grant,
                end: None,
                revision: 0,
            });
        }
        let sql = format!(
            "SELECT m.revision, m.version, k.id, {KEY_COLUMNS}, CAST(NULL AS BIGINT) FROM @meta m LEFT JOIN @keys k ON k.digest = $1"
        );
        let mut row = only(self.pool.look_up(&sql, vec![digest.into()]).await?)?;
        let revision = row.int()?;
        let schema = Schema::of_running_store(row.int()?);
        let key = row.optional_text()?.map(|_| key_record(row)).transpose()?;
        if key.is_none() && schema >= Schema::V2 {
            let child = self.read_child(digest).await?;
            // If there is no child either, the absence is certain only as of the first statement.
            let revision = if child.grant.is_some() {
                child.revision
            } else {
                revision
            };
            return Ok(Reading { revision, ..child });
        }
        let end = key.as_ref().and_then(KeyEnd::of);
        Ok(Reading {
            grant: key.map(Grant::from),
            end,
            revision,
        })
    }

    /// Reads the change log from revision `first` on. The same statement reads each changed key's row, so that no
    /// failover can come between the two.
    pub(crate) async fn log_from(&self, first: Revision) -> Result<LogTail> {
        if let Some(table) = &self.external {
            external::probe(&self.pool, table).await?;
            return Ok(LogTail {
                revision: 0,
                changes: Vec::new(),
                schema: Schema::V1,
            });
        }
        let sql = format!(
            "SELECT m.revision, m.version, c.revision, {}, c.previous, c.what, k.revoked_at, k.expires_at, k.rotated_to, k.scopes \
             FROM @meta m LEFT JOIN @changes c ON c.revision >= $1 LEFT JOIN @keys k ON k.digest = {} \
             ORDER BY c.revision",
            self.is_standby_sql(),
            self.changed_digest_sql()
        );
        let mut current = None;
        let mut version = 0;
        let mut changes = Vec::new();
        for mut row in self.pool.query(&sql, vec![first.into()]).await? {
            current = Some(row.int()?);
            version = row.int()?;
            let revision = row.optional_int()?;
            refuse_standby(&mut row)?;
            let Some(revision) = revision else { break };
            let previous = row.int()?;
            let what = serde_json::from_str(&row.text()?).unwrap_or(Changed::Unknown);
            // A corrupt row must not stop the poll. The change drops its key, whose own lookup then fails.
            let (key_end, key_terms) = end_and_terms(&mut row).unwrap_or_default();
            changes.push(Change {
                revision,
                previous,
                what,
                key_end,
                key_terms,
            });
        }
        Ok(LogTail {
            revision: current.ok_or(StoreError::CorruptRow)?,
            changes,
            schema: Schema::of_running_store(version),
        })
    }

    pub(crate) async fn revoked_users(&self) -> Result<HashMap<String, UnixTime>> {
        if self.external.is_some() {
            return Ok(HashMap::new());
        }
        let rows = self
            .pool
            .look_up("SELECT subject, revoked_at FROM @revoked_users", Vec::new())
            .await?;
        rows.into_iter()
            .map(|mut row| Ok((row.text()?, row.time()?)))
            .collect()
    }

    pub(crate) async fn key(&self, id: &str) -> Result<Option<KeyRecord>> {
        self.pool
            .query(&select_keys("k.id = $1"), vec![id.into()])
            .await?
            .pop()
            .map(key_record)
            .transpose()
    }

    pub(super) fn is_standby_sql(&self) -> &'static str {
        match self.pool.backend() {
            Backend::Sqlite(_) => "0",
            Backend::Postgres(_) => "pg_is_in_recovery()::int::bigint",
        }
    }

    /// The digest in a log entry `{"key":"<hex>"}`, and NULL for any other entry.
    ///
    /// An unreadable entry must not fail the poll. Postgres before version 16 has no JSON function that tolerates one,
    /// so there the digest is taken from its fixed place in the text.
    fn changed_digest_sql(&self) -> &'static str {
        match self.pool.backend() {
            Backend::Sqlite(_) => "CASE WHEN json_valid(c.what) THEN unhex(c.what ->> 'key') END",
            Backend::Postgres(_) => {
                r#"CASE WHEN c.what LIKE '{"key":"%' AND translate(substr(c.what, 9, 64), '0123456789abcdef', '') = ''
                   THEN decode(substr(c.what, 9, 64), 'hex') END"#
            }
        }
    }
}

/// Fails if a standby answered. The row's next column must be [`Store::is_standby_sql`].
pub(super) fn refuse_standby(row: &mut Row) -> Result<()> {
    if row.int()? == 0 {
        Ok(())
    } else {
        Err(StoreError::Unavailable(
            "the server is a standby, which may lack revocations; store.url must lead to the primary".into(),
        ))
    }
}

/// Builds a query whose rows [`key_record`] reads.
pub(super) fn select_keys(condition: &str) -> String {
    format!(
        "SELECT {KEY_COLUMNS}, u.last_used_at FROM @keys k LEFT JOIN @key_use u ON u.id = k.id WHERE {condition}"
    )
}

pub(super) fn key_record(mut row: Row) -> Result<KeyRecord> {
    Ok(KeyRecord {
        id: row.text()?,
        digest: Digest(row.bytes()?.try_into().map_err(|_| StoreError::CorruptRow)?),
        org: row.text()?,
        name: row.text()?,
        key_type: row.text()?.parse().map_err(|_| StoreError::CorruptRow)?,
        scopes: Scopes::parse(&row.text()?),
        hint: row.optional_text()?,
        created_at: row.time()?,
        expires_at: row.optional_time()?,
        revoked_at: row.optional_time()?,
        rotated_to: row.optional_text()?,
        last_used_at: row.optional_time()?,
    })
}

fn end_and_terms(row: &mut Row) -> Result<(Option<KeyEnd>, Option<KeyTerms>)> {
    let revoked_at = row.optional_time()?;
    let expires_at = row.optional_time()?;
    let is_rotated = row.optional_text()?.is_some();
    let scopes = row.optional_text()?.filter(|_| revoked_at.is_none());
    let terms = scopes.map(|scopes| KeyTerms {
        scopes: Scopes::parse(&scopes),
        expires_at,
    });
    Ok((KeyEnd::new(revoked_at, expires_at, is_rotated), terms))
}
