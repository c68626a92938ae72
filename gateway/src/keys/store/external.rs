//! A key table that another program owns, read through the operator's query.

use serde_json::Value as Json;

use super::pool::Pool;
use super::value::{Row, Value};
use super::{Result, StoreError, external_expiry};
use crate::config::ExternalTable;
use crate::keys::Digest;
use crate::keys::record::Grant;
use crate::policy::{KeyType, Scopes};

/// Tries the query, so that a wrong one stops the start. Returns the table with the query to use.
///
/// `$1` is sent without a type: as `text`, it could not use the index of a `char(64)` or `citext` column.
/// The query must still make sense for text, or a `bytea` column would be compared with the hex and never match.
pub(super) async fn verify(pool: &Pool, table: &ExternalTable) -> Result<ExternalTable> {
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
    parse(pool, &as_text).await.map_err(query_failed)?;
    let chosen = match parse(pool, table).await {
        Ok(()) => table.clone(),
        Err(error) => {
            log::info!(cause:% = error; "store.query leaves the type of $1 open, so it is sent as text");
            as_text
        }
    };
    probe(pool, &chosen).await.map_err(query_failed)?;
    Ok(chosen)
}

/// Has the server check the query, and read no row.
async fn parse(pool: &Pool, table: &ExternalTable) -> Result<()> {
    let query = format!("SELECT * FROM (\n{}\n) given LIMIT 0", table.query);
    probe(
        pool,
        &ExternalTable {
            query,
            ttl: table.ttl,
        },
    )
    .await
}

fn query_failed(error: StoreError) -> StoreError {
    StoreError::Unusable(format!(
        "store.query failed: {error} (it must return id, org, name, type, scopes, expires_at and revoked)"
    ))
}

pub(super) async fn probe(pool: &Pool, table: &ExternalTable) -> Result<()> {
    rows(pool, table, &Digest([0; 32])).await.map(drop)
}

/// A row that cannot be understood admits nobody.
pub(super) async fn look_up(pool: &Pool, table: &ExternalTable, digest: &Digest) -> Result<Option<Grant>> {
    let mut rows = rows(pool, table, digest).await?;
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
async fn rows(pool: &Pool, table: &ExternalTable, digest: &Digest) -> Result<Vec<Row>> {
    let sql = format!(
        "SELECT row_to_json(picked)::text FROM (SELECT id, org, name, type, scopes, expires_at, revoked FROM (\n{}\n) given LIMIT 2) picked",
        table.query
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
    // Anything else, such as the time of a `revoked_at`, means revoked.
    let revoked = text("revoked").is_some_and(|value| !matches!(value.as_str(), "false" | "f" | "0"));
    Ok(Grant {
        id: required("id")?,
        org: required("org")?,
        name: required("name")?,
        key_type,
        scopes,
        expires_at,
        revoked,
    })
}
