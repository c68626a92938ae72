//! When each key was last used.
//!
//! The writes take their keys in the order of their ids, so that two nodes lock rows in one order and cannot deadlock.

use std::collections::{BTreeMap, HashMap};

use super::pool::Backend;
use super::value::{Row, Value, placeholders};
use super::{Result, Store};
use crate::clock::UnixTime;

impl Store {
    /// The stored last use of those among `ids` that have one. `ids` is not empty.
    pub(crate) async fn last_uses(&self, ids: &[&str]) -> Result<HashMap<String, UnixTime>> {
        let sql = format!(
            "SELECT id, last_used_at FROM @key_use WHERE id IN {}",
            placeholders(1, ids.len())
        );
        let parameters = ids.iter().copied().map(Value::from).collect();
        let last_use = |mut row: Row| Ok((row.text()?, row.time()?));
        let rows = self.pool.query(&sql, parameters).await?;
        rows.into_iter().map(last_use).collect()
    }

    /// Stores a use of each key, unless a later one is stored.
    pub(crate) async fn record_uses(&self, uses: &BTreeMap<&str, UnixTime>) -> Result<()> {
        if uses.is_empty() {
            return Ok(());
        }
        let rows = uses.iter().map(|(id, at)| [(*id).into(), (*at).into()]).collect();
        let keep_latest = "ON CONFLICT (id) DO UPDATE SET last_used_at = excluded.last_used_at \
                           WHERE u.last_used_at < excluded.last_used_at";
        self.pool
            .lease()
            .await?
            .insert("@key_use AS u (id, last_used_at)", rows, keep_latest)
            .await
    }

    /// As [`Store::record_uses`], for keys that have a stored use. Postgres logs a lock for each row of an upsert,
    /// which nearly doubles its WAL, and none for an update.
    pub(crate) async fn update_uses(&self, uses: &BTreeMap<&str, UnixTime>) -> Result<()> {
        if uses.is_empty() || matches!(self.pool.backend(), Backend::Sqlite(_)) {
            return self.record_uses(uses).await;
        }
        // `ANY` rules out a hash join, which would read the whole table and lock rows in its order.
        let sql = "UPDATE @key_use u SET last_used_at = used.value::bigint FROM json_each_text($1::json) used \
                   WHERE u.id = ANY (ARRAY[used.key]) AND u.last_used_at < used.value::bigint";
        let seconds: BTreeMap<_, _> = uses.iter().map(|(id, at)| (id, at.seconds())).collect();
        let parameters = vec![Value::Text(serde_json::to_string(&seconds).ok())];
        self.pool.query(sql, parameters).await.map(drop)
    }
}
