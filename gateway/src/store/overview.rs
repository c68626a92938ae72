//! The queries that say what an organization's agents are and do.

use std::collections::HashMap;
use std::fmt;
use std::num::NonZeroU16;
use std::str::FromStr;

use super::controls::{controls_in, read_controls};
use super::listing::{action_in, audit_entry, escape_for_like};
use super::pool::Backend;
use super::search::Search;
use super::usage::first_of_last_hours;
use super::value::{Row, Value};
use super::{Page, Paging, Result, Store, UsageTotal};
use crate::clock::UnixTime;
use crate::config::Roster;
use crate::policy::Scopes;
use crate::records::secret::ID_LENGTH;
use crate::records::{Action, AuditEntry, Controls};

/// This hour and the 23 before it.
const LAST_DAY: NonZeroU16 = NonZeroU16::new(24).unwrap();
/// Whether the key `k` works at the time `$1`.
const WORKS: &str = "k.revoked_at IS NULL AND (k.expires_at IS NULL OR k.expires_at > $1)";

/// Whether an agent can make requests, as far as its own keys and suspension go. Queries sort by the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AgentStatus {
    Working = 0,
    Suspended = 1,
    /// None of its keys works, and no agent rule names it.
    Inactive = 2,
}

/// What comes first in a list of agents. Names break ties.
#[derive(Clone, Copy, Debug, Default, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AgentOrder {
    #[default]
    Name,
    Status,
    /// The most recent first.
    LastUsed,
    /// The most requests in the last day first, refused ones included.
    Requests,
}

/// A place in a list of agents, in one [`AgentOrder`].
#[derive(Clone, Debug)]
pub struct AgentPosition {
    pub rank: i64,
    pub name: String,
}

/// Which of an organization's agents to list.
#[derive(Default)]
pub struct AgentFilter {
    /// Part of a name.
    pub search: Option<String>,
    /// Only agents with a working key or an agent rule that satisfies this scope.
    pub scope: Option<String>,
    pub status: Option<AgentStatus>,
    pub order: AgentOrder,
}

/// An agent, with the totals of its keys.
pub struct AgentSummary {
    pub position: AgentPosition,
    pub keys: i64,
    pub working_keys: i64,
    pub is_workload: bool,
    pub last_used_at: Option<UnixTime>,
    pub controls: Controls,
}

/// The key API's cursor. The name is in hexadecimal, so that it needs no escaping in a query.
impl fmt::Display for AgentPosition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.rank, hex::encode(&self.name))
    }
}

impl FromStr for AgentPosition {
    type Err = &'static str;

    fn from_str(cursor: &str) -> std::result::Result<Self, Self::Err> {
        let position = cursor.split_once('.').and_then(|(rank, name)| {
            let name = String::from_utf8(hex::decode(name).ok()?).ok()?;
            let rank = rank.parse().ok()?;
            (!name.contains('\0')).then_some(Self { rank, name })
        });
        position.ok_or("it must be a `next_cursor` of this list")
    }
}

impl AgentSummary {
    pub fn status(&self) -> AgentStatus {
        if self.controls.suspensions.is_suspended() {
            AgentStatus::Suspended
        } else if self.working_keys > 0 || self.is_workload {
            AgentStatus::Working
        } else {
            AgentStatus::Inactive
        }
    }
}

impl Store {
    /// Lists an organization's agents. Each page totals all of its keys, since the order and the filters depend on the
    /// totals.
    pub(crate) async fn agent_summaries(
        &self,
        org: &str,
        roster: &Roster,
        filter: &AgentFilter,
        paging: &Paging<AgentPosition>,
        now: UnixTime,
    ) -> Result<Page<AgentSummary, AgentPosition>> {
        let mut lease = self.pool.lease().await?;
        // To sort or filter by status, the query is given the names of the suspended agents.
        let mut suspended = Vec::new();
        if filter.status.is_some() || matches!(filter.order, AgentOrder::Status) {
            let rows = controls_in(&mut lease, org).await?.into_iter();
            suspended.extend(
                rows.filter(|(_, controls)| controls.suspensions.is_suspended())
                    .map(|(name, _)| name),
            );
        }
        let names = match self.pool.backend() {
            Backend::Sqlite(_) => "SELECT value FROM json_each($7)",
            Backend::Postgres(_) => "SELECT json_array_elements_text($7::json)",
        };
        let rank = match filter.order {
            AgentOrder::Name => "0",
            AgentOrder::Status => "a.status",
            AgentOrder::LastUsed => "-coalesce(a.last_used, 0)",
            AgentOrder::Requests => "-coalesce(r.requests, 0)",
        };
        let requests = match filter.order {
            AgentOrder::Requests => join_requests(now),
            AgentOrder::Name | AgentOrder::Status | AgentOrder::LastUsed => String::new(),
        };
        let has_scope = filter.scope.as_ref().map_or("", |_| "AND a.scoped > 0");
        let has_status = filter
            .status
            .map_or(String::new(), |status| format!("AND a.status = {}", status as u8));
        let search = Search::new(filter.search.as_deref().unwrap_or_default(), self.pool.backend());
        let is_found = search.condition("name", [4, 8]);
        let [composed, decomposed] = &search.patterns;
        let workloads = self.pool.backend().json_items(9);
        let is_scoped = |scopes: &Scopes| filter.scope.as_ref().is_some_and(|scope| scopes.satisfies(scope));
        let named = roster
            .of_org(org)
            .map(|(name, workload)| (name, u8::from(is_scoped(&workload.scopes))));
        let named = serde_json::to_string(&Vec::from_iter(named)).ok();
        let sql = format!(
            "WITH parts AS (\
               SELECT k.name, 1 AS total, CASE WHEN {WORKS} THEN 1 ELSE 0 END AS working, u.last_used_at, \
                 CASE WHEN {WORKS} AND (' ' || k.scopes || ' ' LIKE $2 ESCAPE '!' \
                   OR ' ' || k.scopes || ' ' LIKE '% admin:* %') THEN 1 ELSE 0 END AS scoped, 0 AS workload \
               FROM @keys k LEFT JOIN @key_use u ON u.id = k.id WHERE k.org = $3 \
               UNION ALL SELECT agent, 0, 0, NULL, 0, 0 FROM @controls WHERE org = $3 AND agent <> '' \
               UNION ALL SELECT value ->> 0, 0, 0, NULL, CAST(value ->> 1 AS INTEGER), 1 FROM {workloads}\
             ), a AS (\
               SELECT name, sum(total) AS total, sum(working) AS working, max(last_used_at) AS last_used, \
                 max(scoped) AS scoped, \
                 CASE WHEN name IN ({names}) THEN 1 WHEN sum(working + workload) > 0 THEN 0 ELSE 2 END AS status \
               FROM parts WHERE {is_found} GROUP BY name\
             ), page AS (\
               SELECT CAST({rank} AS BIGINT) AS place, a.name, a.total, a.working, a.last_used FROM a {requests} \
               WHERE (CAST({rank} AS BIGINT), a.name) > ($5, $6) {has_scope} {has_status} ORDER BY 1, 2 LIMIT {}\
             ) \
             SELECT place, name, CAST(total AS BIGINT), CAST(working AS BIGINT), last_used, c.controls \
             FROM page LEFT JOIN @controls c ON c.org = $3 AND c.agent = page.name ORDER BY 1, 2",
            paging.limit()
        );
        let scope = format!(
            "% {} %",
            escape_for_like(filter.scope.as_deref().unwrap_or_default())
        );
        let after = paging.after.as_ref();
        let parameters = vec![
            now.into(),
            scope.as_str().into(),
            org.into(),
            composed.as_str().into(),
            after.map_or(i64::MIN, |position| position.rank).into(),
            after.map_or("", |position| &position.name).into(),
            Value::Text(serde_json::to_string(&suspended).ok()),
            decomposed.as_str().into(),
            Value::Text(named),
        ];
        let rows = lease.query(&sql, parameters).await?;
        let summary = |row| agent_summary(row, |name| roster.names(org, Some(name)));
        paging.page(rows, summary, |agent| agent.position.clone())
    }

    /// The last day of each of these agents, oldest first.
    pub(crate) async fn usage_of_agents(
        &self,
        org: &str,
        names: &[&str],
        now: UnixTime,
    ) -> Result<HashMap<String, Vec<UsageTotal>>> {
        let mut usage: HashMap<String, Vec<UsageTotal>> = HashMap::new();
        if names.is_empty() {
            return Ok(usage);
        }
        let mut parameters = vec![org.into(), first_of_last_hours(LAST_DAY, now).into()];
        let names = add_list(&mut parameters, names);
        let sql = format!(
            "SELECT agent, hour, allowed, refused FROM @agent_usage \
             WHERE org = $1 AND hour >= $2 AND agent IN ({names}) ORDER BY agent, hour"
        );
        for mut row in self.pool.query(&sql, parameters).await? {
            let hours = usage.entry(row.text()?).or_default();
            hours.push(UsageTotal::read(row)?);
        }
        Ok(usage)
    }

    /// The controls of those of these agents that have any. `names` must not be empty.
    pub(crate) async fn controls_of_agents(
        &self,
        org: &str,
        names: &[&str],
    ) -> Result<HashMap<String, Controls>> {
        let mut parameters = vec![org.into()];
        let names = add_list(&mut parameters, names);
        let sql = format!("SELECT agent, controls FROM @controls WHERE org = $1 AND agent IN ({names})");
        let rows = self.pool.query(&sql, parameters).await?;
        rows.into_iter()
            .map(|mut row| Ok((row.text()?, read_controls(&mut row))))
            .collect()
    }

    /// The actor who made each of these keys, where the audit trail has one.
    pub(crate) async fn creators(&self, ids: &[&str]) -> Result<HashMap<String, String>> {
        if ids.is_empty() {
            return Ok(HashMap::new());
        }
        let mut parameters = Vec::new();
        let ids = add_list(&mut parameters, ids);
        let sql = format!(
            "SELECT target, actor FROM @audit WHERE target IN ({ids}) AND {}",
            action_in(&Action::NEW_KEY)
        );
        let rows = self.pool.query(&sql, parameters).await?;
        rows.into_iter()
            .map(|mut row| Ok((row.text()?, row.text()?)))
            .collect()
    }

    /// Lists what was done to an agent, its keys and their children, newest first. An agent's name could equal a key's
    /// id, so the action decides which of the two a target is.
    pub(crate) async fn audit_of_agent(
        &self,
        org: &str,
        name: &str,
        paging: &Paging<i64>,
    ) -> Result<Page<AuditEntry, i64>> {
        let sql = format!(
            "SELECT id, at, actor, action, org, target, detail FROM @audit WHERE id IN (\
               SELECT id FROM @audit WHERE org = $1 AND target = $2 AND {} \
               UNION ALL SELECT a.id FROM @keys k JOIN @audit a ON a.target = k.id \
               WHERE k.org = $1 AND k.name = $2 AND {} \
               UNION ALL SELECT a.id FROM @audit a WHERE a.org = $1 AND {} AND a.detail LIKE 'child \"%' \
               AND {} IN (SELECT id FROM @keys WHERE org = $1 AND name = $2)\
             ) AND id < $3 ORDER BY id DESC LIMIT {}",
            action_in(&Action::ON_AGENT),
            action_in(&Action::ON_KEY),
            action_in(&[Action::KeyRevoke]),
            parent_of_child(),
            paging.limit()
        );
        let parameters = vec![org.into(), name.into(), paging.after.unwrap_or(i64::MAX).into()];
        let rows = self.pool.query(&sql, parameters).await?;
        paging.page(rows, audit_entry, |entry| entry.id)
    }
}

/// The parent's id in the audit entry `a` of a child key. It is the last of the note's fields, and version 0.2.0, which
/// wrote no fields, ended its sentence with it.
fn parent_of_child() -> String {
    let text = "rtrim(a.detail, '\"}\n')";
    format!("substr({text}, length({text}) + 1 - {ID_LENGTH})")
}

/// Gives each agent `a` of the organization `$3` its requests of the last day, as `r.requests`.
fn join_requests(now: UnixTime) -> String {
    let since = first_of_last_hours(LAST_DAY, now).seconds();
    format!(
        "LEFT JOIN (SELECT agent, sum(allowed + refused) AS requests FROM @agent_usage \
         WHERE org = $3 AND hour >= {since} GROUP BY agent) r ON r.agent = a.name"
    )
}

fn agent_summary(mut row: Row, is_workload: impl Fn(&str) -> bool) -> Result<AgentSummary> {
    let position = AgentPosition {
        rank: row.int()?,
        name: row.text()?,
    };
    Ok(AgentSummary {
        is_workload: is_workload(&position.name),
        position,
        keys: row.int()?,
        working_keys: row.int()?,
        last_used_at: row.optional_time()?,
        controls: read_controls(&mut row),
    })
}

/// Adds the items to the parameters, and returns their placeholders.
fn add_list(parameters: &mut Vec<Value>, items: &[&str]) -> String {
    let first = parameters.len() + 1;
    parameters.extend(items.iter().copied().map(Value::from));
    let placeholders: Vec<String> = (first..=parameters.len())
        .map(|index| format!("${index}"))
        .collect();
    placeholders.join(",")
}
