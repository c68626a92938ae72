//! Queries.

use std::collections::HashMap;

use super::value::{Row, Value, only, unexpected};
use super::{Result, Store, foreign};
use crate::keys::change::{Change, Changed, Revision};
use crate::keys::record::{Grant, ROTATION_PERIOD};
use crate::keys::{AuditEntry, AuditFilter, Digest, KeyFilter, KeyRecord, Status};
use crate::policy::Scopes;

const KEY_COLUMNS: &str = "k.id, k.digest, k.org, k.name, k.type, k.scopes, k.hint, k.created_at, k.expires_at, k.revoked_at, k.rotated_to";

/// A WHERE clause under construction. Values only ever go in as parameters.
#[derive(Default)]
struct Conditions {
    sql: String,
    parameters: Vec<Value>,
}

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

    pub(in crate::keys) async fn keys(
        &self,
        filter: &KeyFilter,
        limit: usize,
        now: i64,
    ) -> Result<Vec<KeyRecord>> {
        let Conditions { sql, parameters } = Conditions::of_keys(filter, now);
        let sql = select_keys(&format!("1 = 1{sql} ORDER BY k.id LIMIT {limit}"));
        self.pool.query(&sql, parameters).await?.into_iter().map(key_record).collect()
    }

    pub(in crate::keys) async fn count_expiring(&self, from: i64, until: i64) -> Result<i64> {
        let sql = "SELECT count(*) FROM @keys WHERE revoked_at IS NULL AND rotated_to IS NULL AND expires_at > $1 AND expires_at <= $2";
        only(self.pool.query(sql, vec![from.into(), until.into()]).await?)?.int()
    }

    pub(in crate::keys) async fn audit(&self, filter: &AuditFilter, limit: usize) -> Result<Vec<AuditEntry>> {
        let mut conditions = Conditions::default();
        conditions.add("org = ?", filter.org.as_deref());
        conditions.add("target = ?", filter.target.as_deref());
        conditions.add("id < ?", filter.before);
        let Conditions { sql, parameters } = conditions;
        let sql = format!(
            "SELECT id, at, actor, action, org, target, detail FROM @audit WHERE 1 = 1{sql} ORDER BY id DESC LIMIT {limit}"
        );
        let entry = |mut row: Row| {
            Ok(AuditEntry {
                id: row.int()?,
                at: row.int()?,
                actor: row.text()?,
                action: row.text()?,
                org: row.optional_text()?,
                target: row.text()?,
                detail: row.text()?,
            })
        };
        self.pool.query(&sql, parameters).await?.into_iter().map(entry).collect()
    }
}

impl Conditions {
    fn of_keys(filter: &KeyFilter, now: i64) -> Self {
        let mut conditions = Self::default();
        conditions.add("k.org = ?", filter.org.as_deref());
        conditions.add("k.id > ?", filter.after.as_deref());
        conditions.add("k.expires_at <= ?", filter.expiring_within.map(|seconds| now + seconds));
        conditions.add("k.created_at <= ?", filter.overdue.then_some(now - ROTATION_PERIOD));
        let pattern = filter
            .search
            .as_ref()
            .map(|text| format!("%{}%", text.replace('!', "!!").replace('%', "!%").replace('_', "!_")));
        conditions.add(
            "lower(k.name || ' ' || k.id || ' ' || coalesce(k.hint, '')) LIKE lower(?) ESCAPE '!'",
            pattern.as_deref(),
        );
        let implied = (filter.overdue || filter.expiring_within.is_some()).then_some(Status::Active);
        for status in filter.status.into_iter().chain(implied) {
            let (sql, time) = match status {
                Status::Revoked => ("k.revoked_at >= ?", i64::MIN),
                Status::Expired => ("k.revoked_at IS NULL AND k.expires_at <= ?", now),
                Status::Rotated => {
                    ("k.revoked_at IS NULL AND k.rotated_to IS NOT NULL AND k.expires_at > ?", now)
                }
                Status::Active => (
                    "k.revoked_at IS NULL AND k.rotated_to IS NULL AND (k.expires_at IS NULL OR k.expires_at > ?)",
                    now,
                ),
            };
            conditions.add(sql, Some(time));
        }
        conditions
    }

    fn add(&mut self, condition: &str, value: Option<impl Into<Value>>) {
        if let Some(value) = value {
            self.parameters.push(value.into());
            self.sql.push_str(&format!(
                " AND {}",
                condition.replace('?', &format!("${}", self.parameters.len()))
            ));
        }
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
