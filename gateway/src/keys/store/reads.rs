//! Queries.

use std::collections::HashMap;

use super::value::{Row, only, unexpected};
use super::{Result, Store, foreign};
use crate::keys::change::{Change, Changed, Revision};
use crate::keys::record::Grant;
use crate::keys::{Digest, KeyRecord};
use crate::policy::Scopes;

const KEY_COLUMNS: &str = "k.id, k.digest, k.org, k.name, k.type, k.scopes, k.hint, k.created_at, k.expires_at, k.revoked_at, k.rotated_to";

impl Store {
    /// One statement reads both, so the row is exactly as it was at that revision.
    pub(in crate::keys) async fn look_up(&self, digest: &Digest) -> Result<(Option<Grant>, Revision)> {
        if let Some(table) = &self.foreign {
            return Ok((foreign::look_up(&self.pool, table, digest).await?, 0));
        }
        let sql = format!(
            "SELECT m.revision, k.id, {KEY_COLUMNS}, CAST(NULL AS BIGINT) FROM @meta m LEFT JOIN @keys k ON k.digest = $1"
        );
        let mut row = only(self.pool.query(&sql, vec![digest.into()]).await?)?;
        let revision = row.int()?;
        let grant = row.optional_text()?.map(|_| key_record(row)).transpose()?.map(Grant::from);
        Ok((grant, revision))
    }

    /// The current revision, and the changes after `known` that the log still has.
    pub(in crate::keys) async fn changes_since(&self, known: Revision) -> Result<(Revision, Vec<Change>)> {
        if let Some(table) = &self.foreign {
            return foreign::probe(&self.pool, table).await.map(|()| (0, Vec::new()));
        }
        let sql = "SELECT m.revision, c.revision, c.previous, c.what FROM @meta m LEFT JOIN @changes c ON c.revision > $1 ORDER BY c.revision";
        let (mut current, mut changes) = (None, Vec::new());
        for mut row in self.pool.query(sql, vec![known.into()]).await? {
            current = Some(row.int()?);
            let Some(revision) = row.optional_int()? else { break };
            changes.push(Change {
                revision,
                previous: row.int()?,
                what: serde_json::from_str(&row.text()?).unwrap_or(Changed::Unknown),
            });
        }
        Ok((current.ok_or_else(unexpected)?, changes))
    }

    pub(in crate::keys) async fn revoked_users(&self) -> Result<HashMap<String, i64>> {
        if self.foreign.is_some() {
            return Ok(HashMap::new());
        }
        let rows = self.pool.query("SELECT subject, revoked_at FROM @revoked_users", Vec::new()).await?;
        rows.into_iter().map(|mut row| Ok((row.text()?, row.int()?))).collect()
    }

    pub(in crate::keys) async fn key(&self, id: &str) -> Result<Option<KeyRecord>> {
        self.pool.query(&select_keys("k.id = $1"), vec![id.into()]).await?.pop().map(key_record).transpose()
    }
}

/// Its rows are for [`key_record`].
pub(super) fn select_keys(condition: &str) -> String {
    format!(
        "SELECT {KEY_COLUMNS}, u.last_used_at FROM @keys k LEFT JOIN @key_use u ON u.id = k.id WHERE {condition}"
    )
}

pub(super) fn key_record(mut row: Row) -> Result<KeyRecord> {
    Ok(KeyRecord {
        id: row.text()?,
        digest: Digest(row.bytes()?.try_into().map_err(|_| unexpected())?),
        org: row.text()?,
        name: row.text()?,
        key_type: row.text()?.parse().map_err(|_| unexpected())?,
        scopes: Scopes::parse(&row.text()?),
        hint: row.optional_text()?,
        created_at: row.int()?,
        expires_at: row.optional_int()?,
        revoked_at: row.optional_int()?,
        rotated_to: row.optional_text()?,
        last_used_at: row.optional_int()?,
    })
}
