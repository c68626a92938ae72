//! A key table that another program owns, read through the operator's query.

use serde_json::Value as Json;

use super::pool::Pool;
use super::value::{Row, Value};
use super::{Result, StoreError, external_expiry};
use crate::config::ExternalTable;
use crate::policy::{KeyType, Scopes};
use crate::records::Digest;
use crate::records::key::Grant;

const REQUIRED_COLUMNS: &str = "id, org, name, type, scopes, expires_at, revoked";

/// The operator's query, in the form in which it is sent.
#[derive(Clone)]
pub(super) struct ExternalQuery {
    pub table: ExternalTable,
    /// Whether it returns the optional column `suspended`.
    has_suspended: bool,
}

impl ExternalQuery {
    /// The bytes that identify this deployment in Redis. Release 1 ignores `suspended`, so a query with that column
    /// must not share its entries.
    pub fn deployment(&self, configured: &ExternalTable) -> Vec<u8> {
        let mark = if self.has_suspended { "\0suspended" } else { "" };
        format!("{}{mark}", configured.query).into_bytes()
    }
}

/// Tries the query, so that a wrong one stops the start.
///
/// `$1` is sent without a type: as `text`, it could not use the index of a `char(64)` or `citext` column.
/// The query must still make sense for text, or a `bytea` column would be compared with the hex and never match.
pub(super) async fn verify(pool: &Pool, table: &ExternalTable) -> Result<ExternalQuery> {
    pool.lease().await?;
    // The first use of a parameter settles its type.
    let query = format!(
        "WITH digest_as_text AS (SELECT $1::text) SELECT * FROM (\n{}\n) given",
        table.query
    );
    let as_text = ExternalTable {
        query,
        ttl: table.ttl,
    };
    let columns = column_names(pool, &as_text).await.map_err(query_failed)?;
    let table = match column_names(pool, table).await {
        Ok(_) => table.clone(),
        Err(error) => {
            log::info!(cause:% = error; "store.query leaves the type of $1 open, so it is sent as text");
            as_text
        }
    };
    let chosen = ExternalQuery {
        table,
        // A column whose quoted name has another letter case fails the probe, which is safer than ignoring it.
        has_suspended: columns.iter().any(|name| name.eq_ignore_ascii_case("suspended")),
    };
    probe(pool, &chosen).await.map_err(query_failed)?;
    Ok(chosen)
}

/// Returns the query's column names without reading any data. The join yields one row of NULLs, which carries the
/// names.
async fn column_names(pool: &Pool, table: &ExternalTable) -> Result<Vec<String>> {
    let sql = format!(
        "SELECT json_object_keys(row_to_json(blank)) FROM \
         (SELECT unread.* FROM (SELECT) one LEFT JOIN (SELECT * FROM (\n{}\n) given LIMIT 0) unread ON true) blank",
        table.query
    );
    let rows = pool
        .look_up_as_written(&sql, vec![Value::Untyped(String::from(Digest([0; 32])))])
        .await?;
    rows.into_iter().map(|mut row| row.text()).collect()
}

fn query_failed(error: StoreError) -> StoreError {
    StoreError::Unusable(format!(
        "store.query failed: {error} (it must return id, org, name, type, scopes, expires_at and revoked)"
    ))
}

pub(super) async fn probe(pool: &Pool, query: &ExternalQuery) -> Result<()> {
    rows(pool, query, &Digest([0; 32])).await.map(drop)
}

/// A row that cannot be understood admits nobody.
pub(super) async fn look_up(pool: &Pool, query: &ExternalQuery, digest: &Digest) -> Result<Option<Grant>> {
    let mut rows = rows(pool, query, digest).await?;
    let Some(mut row) = rows.pop() else {
        return Ok(None);
    };
    let row: Json = serde_json::from_str(&row.text()?).unwrap_or_default();
    let grant = if rows.is_empty() {
        grant(&row)
    } else {
        Err("the query returned more than one row")
    };
    let id = row.get("id").unwrap_or(&Json::Null);
    if let Err(cause) = &grant {
        let id = id.as_str().map_or_else(|| id.to_string(), str::to_owned);
        log::warn!(key_id:% = id, cause = *cause; "refusing a key of store.query");
    }
    Ok(grant.ok())
}

/// Going through JSON lets the columns be of whatever type the table has: uuid, enum, array, timestamp.
/// As a subquery, the operator's text cannot be an INSERT, UPDATE or DELETE.
async fn rows(pool: &Pool, query: &ExternalQuery, digest: &Digest) -> Result<Vec<Row>> {
    let optional = if query.has_suspended { ", suspended" } else { "" };
    let sql = format!(
        "SELECT row_to_json(picked)::text FROM (SELECT {REQUIRED_COLUMNS}{optional} FROM (\n{}\n) given LIMIT 2) picked",
        query.table.query
    );
    pool.look_up_as_written(&sql, vec![Value::Untyped(String::from(*digest))])
        .await
}

fn grant(row: &Json) -> std::result::Result<Grant, &'static str> {
    let text = |column: &str| match row.get(column)? {
        Json::Null => None,
        Json::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    };
    let required = |column| {
        text(column)
            .filter(|text| !text.is_empty())
            .ok_or("its id, org, name or type is empty")
    };
    let key_type: KeyType = required("type")?.parse()?;
    let scopes = match row.get("scopes") {
        None | Some(Json::Null) => key_type.default_scopes(),
        Some(Json::Array(items)) => items.iter().filter_map(Json::as_str).collect(),
        // Splitting an object would read `{"admin:*": false}` as a grant.
        Some(Json::String(list)) if !list.contains("\":") => Scopes::parse(list),
        Some(_) => return Err("its scopes are neither an array nor a list in text"),
    };
    let expires_at = match text("expires_at") {
        Some(time) => external_expiry::read(&time)?,
        None => None,
    };
    // Anything else, such as the time of a `revoked_at`, means yes.
    let is_set = |column| text(column).is_some_and(|value| !matches!(value.as_str(), "false" | "f" | "0"));
    Ok(Grant {
        replaced: false,
        parent: None,
        id: required("id")?,
        org: required("org")?,
        name: required("name")?,
        key_type,
        scopes,
        expires_at,
        revoked: is_set("revoked"),
        suspended: is_set("suspended"),
    })
}
