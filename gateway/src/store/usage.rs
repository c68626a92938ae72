//! The requests of each agent, by the hour. Their table came with [`Schema::V2`](super::Schema::V2).

use std::num::NonZeroU16;
use std::time::Duration;

use super::value::{Row, Value};
use super::{Result, Store};
use crate::clock::UnixTime;
use crate::records::{HourlyUsage, Owner};

const KEPT_FOR: Duration = Duration::from_hours(30 * 24);
/// How many rows one statement deletes. On SQLite a revocation has to wait for that statement.
const PRUNE_BATCH: usize = 5000;

/// The requests of one hour, by one agent or by all of an organization's.
pub struct UsageTotal {
    pub hour: UnixTime,
    pub allowed: i64,
    pub refused: i64,
}

impl UsageTotal {
    pub(super) fn read(mut row: Row) -> Result<Self> {
        Ok(Self {
            hour: row.time()?,
            allowed: row.int()?,
            refused: row.int()?,
        })
    }
}

impl Store {
    /// The hourly totals, oldest first. `hours` limits them to the last so many, including this one. Hours that are due
    /// to be pruned are left out.
    pub(crate) async fn usage(
        &self,
        owner: &Owner,
        hours: Option<NonZeroU16>,
        now: UnixTime,
    ) -> Result<Vec<UsageTotal>> {
        let asked = hours.map_or(UnixTime::MIN, |hours| first_of_last_hours(hours, now));
        let since = asked.max(oldest_hour(now));
        match &owner.agent {
            Some(agent) => self.usage_of_agent(&owner.org, agent, since).await,
            None => self.usage_of_org(&owner.org, since).await,
        }
    }

    pub(super) async fn usage_of_agent(
        &self,
        org: &str,
        agent: &str,
        since: UnixTime,
    ) -> Result<Vec<UsageTotal>> {
        let sql = "SELECT hour, allowed, refused FROM @agent_usage \
                   WHERE org = $1 AND agent = $2 AND hour >= $3 ORDER BY hour";
        let parameters = vec![org.into(), agent.into(), since.into()];
        let rows = self.pool.query(sql, parameters).await?;
        rows.into_iter().map(UsageTotal::read).collect()
    }

    /// Adds to the stored counts, all or nothing. `usage` has no agent's hour twice, and is sorted, so that two nodes
    /// lock rows in one order and cannot deadlock.
    pub(crate) async fn add_usage(&self, usage: &[HourlyUsage]) -> Result<()> {
        if usage.is_empty() {
            return Ok(());
        }
        let count = |count: u64| Value::from(i64::try_from(count).unwrap_or(i64::MAX));
        let rows = usage.iter().map(|usage| {
            [
                usage.org.as_str().into(),
                usage.agent.as_str().into(),
                usage.hour.into(),
                count(usage.allowed),
                count(usage.refused),
            ]
        });
        let table = "@agent_usage AS u (org, agent, hour, allowed, refused)";
        let add = "ON CONFLICT (org, agent, hour) DO UPDATE \
                   SET allowed = u.allowed + excluded.allowed, refused = u.refused + excluded.refused";
        self.pool.lease().await?.insert(table, rows.collect(), add).await
    }

    /// Deletes some of the hours that are over 30 days old. Returns whether there may be more.
    pub(crate) async fn prune_usage(&self, now: UnixTime) -> Result<bool> {
        let sql = format!(
            "DELETE FROM @agent_usage WHERE hour < $1 AND (org, agent, hour) IN \
             (SELECT org, agent, hour FROM @agent_usage WHERE hour < $1 LIMIT {PRUNE_BATCH}) RETURNING hour"
        );
        let deleted = self.pool.query(&sql, vec![oldest_hour(now).into()]).await?;
        Ok(deleted.len() == PRUNE_BATCH)
    }
}

/// An hour is kept until all of it is 30 days old.
pub(super) fn oldest_hour(now: UnixTime) -> UnixTime {
    start_of_hour(now - KEPT_FOR)
}

/// Where the last so many hours begin, counting this one.
pub(super) fn first_of_last_hours(hours: NonZeroU16, now: UnixTime) -> UnixTime {
    start_of_hour(now) - Duration::from_hours(u64::from(hours.get() - 1))
}

pub(super) fn start_of_hour(time: UnixTime) -> UnixTime {
    UnixTime::from_seconds(time.seconds() - time.seconds().rem_euclid(3600))
}
