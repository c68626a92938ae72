//! The queries that list keys and audit entries for an operator.

use std::fmt;
use std::str::FromStr;

use super::children::{listed_child, select_children};
use super::pool::{Backend, Lease};
use super::reads::{key_record, select_keys};
use super::search::Search;
use super::value::{Row, Value, only};
use super::{Page, Paging, Result, Store, Transaction};
use crate::clock::UnixTime;
use crate::records::child::ListedChild;
use crate::records::key::ROTATION_PERIOD;
use crate::records::{Action, Actor, AuditEntry, AuditFilter, KeyFilter, KeyRecord, Note, Status};

/// A WHERE clause under construction. Values only ever go in as parameters.
#[derive(Default)]
struct Conditions {
    sql: String,
    parameters: Vec<Value>,
}

/// A place in a list of keys that is in order of expiry.
pub struct ExpiryPosition {
    end: UnixTime,
    id: String,
}

/// The key API's cursor.
impl fmt::Display for ExpiryPosition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.end.seconds(), self.id)
    }
}

impl FromStr for ExpiryPosition {
    type Err = &'static str;

    fn from_str(cursor: &str) -> std::result::Result<Self, Self::Err> {
        let position = cursor.split_once('.').and_then(|(end, id)| {
            let end = UnixTime::from_seconds(end.parse().ok()?);
            Some(Self { end, id: id.into() })
        });
        position.ok_or("it must be a `next_cursor` of this list")
    }
}

impl Store {
    pub(crate) async fn keys(
        &self,
        filter: &KeyFilter,
        paging: &Paging<String>,
        now: UnixTime,
    ) -> Result<Page<KeyRecord, String>> {
        list_keys(&mut self.pool.lease().await?, filter, paging, now).await
    }

    /// Lists keys by their expiry, soonest first. Those that have none come last.
    pub(crate) async fn keys_by_expiry(
        &self,
        filter: &KeyFilter,
        paging: &Paging<ExpiryPosition>,
        now: UnixTime,
    ) -> Result<Page<KeyRecord, ExpiryPosition>> {
        let order = format!("coalesce(k.expires_at, {}), k.id", UnixTime::MAX.seconds());
        let mut conditions = Conditions::of_keys(filter, None, now, self.pool.backend());
        if let Some(after) = &paging.after {
            let end = conditions.bind(after.end);
            conditions.add(&format!("({order}) > (${end}, ?)"), Some(after.id.as_str()));
        }
        let Conditions { sql, parameters } = conditions;
        let sql = select_keys(&format!("1 = 1{sql} ORDER BY {order} LIMIT {}", paging.limit()));
        let rows = self.pool.query(&sql, parameters).await?;
        paging.page(rows, key_record, |key| ExpiryPosition {
            end: key.expires_at.unwrap_or(UnixTime::MAX),
            id: key.id.clone(),
        })
    }

    pub(crate) async fn children(
        &self,
        filter: &KeyFilter,
        parent: Option<&str>,
        paging: &Paging<String>,
        now: UnixTime,
    ) -> Result<Page<ListedChild, String>> {
        let mut conditions = Conditions::of_keys(filter, paging.after.as_deref(), now, self.pool.backend());
        conditions.add("k.parent = ?", parent);
        let Conditions { sql, parameters } = conditions;
        let sql = select_children(&format!("1 = 1{sql} ORDER BY k.id LIMIT {}", paging.limit()));
        let rows = self.pool.query(&sql, parameters).await?;
        paging.page(rows, listed_child, |child| child.key.id.clone())
    }

    pub(crate) async fn count_expiring(&self, from: UnixTime, until: UnixTime) -> Result<i64> {
        let sql = "SELECT count(*) FROM @keys WHERE revoked_at IS NULL AND rotated_to IS NULL AND expires_at > $1 AND expires_at <= $2";
        only(self.pool.query(sql, vec![from.into(), until.into()]).await?)?.int()
    }

    pub(crate) async fn audit(
        &self,
        filter: &AuditFilter,
        paging: &Paging<i64>,
    ) -> Result<Page<AuditEntry, i64>> {
        let mut conditions = Conditions::of_audit(filter);
        conditions.add("id < ?", paging.after);
        self.audit_page(conditions, "DESC", paging).await
    }

    /// Lists audit entries oldest first, up to and including the id `last`.
    pub(super) async fn audit_up_to(
        &self,
        filter: &AuditFilter,
        paging: &Paging<i64>,
        last: i64,
    ) -> Result<Page<AuditEntry, i64>> {
        let mut conditions = Conditions::of_audit(filter);
        conditions.add("id > ?", paging.after);
        conditions.add("id <= ?", Some(last));
        self.audit_page(conditions, "ASC", paging).await
    }

    async fn audit_page(
        &self,
        conditions: Conditions,
        order: &str,
        paging: &Paging<i64>,
    ) -> Result<Page<AuditEntry, i64>> {
        let Conditions { sql, parameters } = conditions;
        let sql = format!(
            "SELECT id, at, actor, action, org, target, detail FROM @audit WHERE 1 = 1{sql} ORDER BY id {order} LIMIT {}",
            paging.limit()
        );
        let rows = self.pool.query(&sql, parameters).await?;
        paging.page(rows, audit_entry, |entry| entry.id)
    }
}

impl Transaction {
    pub(crate) async fn keys(
        &mut self,
        filter: &KeyFilter,
        paging: &Paging<String>,
        now: UnixTime,
    ) -> Result<Page<KeyRecord, String>> {
        list_keys(&mut self.lease, filter, paging, now).await
    }

    /// Whether the key was ever rotated. This asks the audit trail, since a key's row forgets a successor that was
    /// revoked.
    pub(crate) async fn was_rotated(&mut self, id: &str) -> Result<bool> {
        let sql = "SELECT id FROM @audit WHERE target = $1 AND action = $2 LIMIT 1";
        let parameters = vec![id.into(), Action::KeyRotate.as_str().into()];
        Ok(!self.lease.query(sql, parameters).await?.is_empty())
    }
}

async fn list_keys(
    lease: &mut Lease,
    filter: &KeyFilter,
    paging: &Paging<String>,
    now: UnixTime,
) -> Result<Page<KeyRecord, String>> {
    let Conditions { sql, parameters } =
        Conditions::of_keys(filter, paging.after.as_deref(), now, lease.backend());
    let sql = select_keys(&format!("1 = 1{sql} ORDER BY k.id LIMIT {}", paging.limit()));
    paging.page(lease.query(&sql, parameters).await?, key_record, |key| {
        key.id.clone()
    })
}

pub(super) fn audit_entry(mut row: Row) -> Result<AuditEntry> {
    Ok(AuditEntry {
        id: row.int()?,
        at: row.time()?,
        actor: row.text()?,
        action: row.text()?,
        org: row.optional_text()?,
        target: row.text()?,
        note: Note::from_stored(row.text()?),
    })
}

/// Escapes text for use in a `LIKE` pattern that is followed by `ESCAPE '!'`.
pub(super) fn escape_for_like(text: &str) -> String {
    text.replace('!', "!!").replace('%', "!%").replace('_', "!_")
}

/// The condition that an audit entry records one of `actions`.
pub(super) fn action_in(actions: &[Action]) -> String {
    let names: Vec<&str> = actions.iter().map(|action| action.as_str()).collect();
    format!("action IN ('{}')", names.join("', '"))
}

/// The condition of [`AuditFilter::by`].
fn is_by() -> String {
    format!(
        "actor IN (?, '{}' || ?, '{}' || ?)",
        Actor::KEY_PREFIX,
        Actor::USER_PREFIX
    )
}

/// The condition of [`KeyFilter::created_by`].
fn is_created_by() -> String {
    format!(
        "k.id IN (WITH RECURSIVE made (id) AS (SELECT target FROM @audit WHERE {} AND {} \
         UNION SELECT a.target FROM made JOIN @audit a ON a.actor = '{}' || made.id AND {}\
         ) SELECT id FROM made)",
        is_by(),
        action_in(&Action::NEW_KEY),
        Actor::KEY_PREFIX,
        action_in(&[Action::KeyCreate])
    )
}

impl Conditions {
    fn of_audit(filter: &AuditFilter) -> Self {
        let mut conditions = Self::default();
        conditions.add("org = ?", filter.org.as_deref());
        conditions.add("target = ?", filter.target.as_deref());
        conditions.add(&is_by(), filter.by.as_deref());
        conditions
    }

    fn of_keys(filter: &KeyFilter, after_id: Option<&str>, now: UnixTime, backend: &Backend) -> Self {
        let mut conditions = Self::default();
        if filter.unrevoked {
            conditions.sql.push_str(" AND k.revoked_at IS NULL");
        }
        conditions.add("k.id = ?", filter.id.as_deref());
        conditions.add("k.org = ?", filter.org.as_deref());
        conditions.add("k.name = ?", filter.name.as_deref());
        conditions.add(&is_created_by(), filter.created_by.as_deref());
        conditions.add(
            "(k.expires_at IS NULL OR k.expires_at > k.created_at + ?)",
            filter
                .life_over
                .map(|life| i64::try_from(life.as_secs()).unwrap_or(i64::MAX)),
        );
        conditions.add("k.type = ?", filter.key_type.map(|key_type| key_type.as_str()));
        conditions.add("k.id > ?", after_id);
        conditions.add(
            "k.expires_at <= ?",
            filter.expiring_within.map(|period| now + period),
        );
        conditions.add(
            "k.created_at <= ?",
            filter.overdue.then_some(now - ROTATION_PERIOD),
        );
        if let Some(text) = &filter.search {
            let search = Search::new(text, backend);
            let places = search
                .patterns
                .each_ref()
                .map(|pattern| conditions.bind(pattern.as_str()));
            let is_found = search.condition("k.name || ' ' || k.id || ' ' || coalesce(k.hint, '')", places);
            conditions.sql.push_str(&format!(" AND {is_found}"));
        }
        let is_expiring_only = filter.expiring_within.is_some() && filter.status != Some(Status::Working);
        let implied = (filter.overdue || is_expiring_only).then_some(Status::Active);
        for status in filter.status.into_iter().chain(implied) {
            let (sql, time) = match status {
                Status::Revoked => ("k.revoked_at >= ?", UnixTime::MIN),
                Status::Expired => ("k.revoked_at IS NULL AND k.expires_at <= ?", now),
                Status::Rotated => (
                    "k.revoked_at IS NULL AND k.rotated_to IS NOT NULL AND k.expires_at > ?",
                    now,
                ),
                Status::Working => (
                    "k.revoked_at IS NULL AND (k.expires_at IS NULL OR k.expires_at > ?)",
                    now,
                ),
                Status::Active => (
                    "k.revoked_at IS NULL AND k.rotated_to IS NULL AND (k.expires_at IS NULL OR k.expires_at > ?)",
                    now,
                ),
            };
            conditions.add(sql, Some(time));
        }
        conditions
    }

    /// Adds a parameter, and returns its number.
    fn bind(&mut self, value: impl Into<Value>) -> usize {
        self.parameters.push(value.into());
        self.parameters.len()
    }

    fn add(&mut self, condition: &str, value: Option<impl Into<Value>>) {
        if let Some(value) = value {
            let placeholder = format!("${}", self.bind(value));
            self.sql
                .push_str(&format!(" AND {}", condition.replace('?', &placeholder)));
        }
    }
}
