//! Each organization's requests in each hour, added up once so that a month's chart need not read every agent's rows.
//!
//! A total is a row of the table of usage. Its `org` is empty, which no organization's name is, and its `agent` is the
//! organization. So a release that knows no totals never reads one, and prunes them with the rest.

use std::collections::HashSet;
use std::time::Duration;

use super::usage::{oldest_hour, start_of_hour};
use super::{Result, Store, UsageTotal};
use crate::clock::UnixTime;

/// An hour gets its totals at this age, by which only a long outage of the store leaves counts to write.
const SETTLED_AFTER: Duration = Duration::from_hours(6);
const SECONDS_IN_HOUR: usize = 3600;

impl Store {
    /// An organization's hours from `since` on, oldest first. Those that have no total are added up here.
    pub(super) async fn usage_of_org(&self, org: &str, since: UnixTime) -> Result<Vec<UsageTotal>> {
        let mut hours = self.usage_of_agent("", org, since).await?;
        let after_totals = hours
            .last()
            .map_or(since.seconds(), |newest| newest.hour.seconds() + 1);
        let summed: HashSet<i64> = hours.iter().map(|total| total.hour.seconds()).collect();
        let gaps: Vec<String> = (since.seconds()..after_totals)
            .step_by(SECONDS_IN_HOUR)
            .filter(|hour| !summed.contains(hour))
            .map(|hour| hour.to_string())
            .collect();
        if !gaps.is_empty() {
            hours.extend(self.add_up(org, &format!("hour IN ({})", gaps.join(","))).await?);
        }
        hours.extend(self.add_up(org, &format!("hour >= {after_totals}")).await?);
        hours.sort_unstable_by_key(|total| total.hour);
        Ok(hours)
    }

    /// The settled hours that have counts and no totals.
    pub(crate) async fn hours_without_totals(&self, now: UnixTime) -> Result<Vec<UnixTime>> {
        // With `min`, each question is one probe of an index whatever the planner guesses.
        let sql = format!(
            "WITH RECURSIVE hours (start) AS (\
               SELECT CAST($1 AS BIGINT) UNION ALL SELECT start + {SECONDS_IN_HOUR} FROM hours WHERE start < $2\
             ) \
             SELECT start FROM hours \
             WHERE (SELECT min(hour) FROM @agent_usage WHERE hour >= start) = start \
               AND coalesce((SELECT min(hour) FROM @agent_usage WHERE org = '' AND hour >= start), 0) <> start"
        );
        let parameters = vec![oldest_hour(now).into(), newest_settled_hour(now).into()];
        let rows = self.pool.query(&sql, parameters).await?;
        rows.into_iter().map(|mut row| row.time()).collect()
    }

    /// Stores every organization's total for `hour`. Counts only grow, so of two nodes' sums the larger is the later.
    pub(crate) async fn write_totals(&self, hour: UnixTime) -> Result<()> {
        let sql = "INSERT INTO @agent_usage AS u (org, agent, hour, allowed, refused) \
                   SELECT '', org, hour, sum(allowed), sum(refused) FROM @agent_usage \
                   WHERE hour = $1 AND org <> '' GROUP BY org, hour ORDER BY org \
                   ON CONFLICT (org, agent, hour) DO UPDATE SET allowed = excluded.allowed, refused = excluded.refused \
                   WHERE u.allowed < excluded.allowed OR u.refused < excluded.refused";
        self.pool.query(sql, vec![hour.into()]).await.map(drop)
    }

    /// Adds up the agents' rows of the hours that the condition `which` picks.
    async fn add_up(&self, org: &str, which: &str) -> Result<Vec<UsageTotal>> {
        let sql = format!(
            "SELECT hour, CAST(sum(allowed) AS BIGINT), CAST(sum(refused) AS BIGINT) FROM @agent_usage \
             WHERE org = $1 AND {which} GROUP BY hour"
        );
        let rows = self.pool.query(&sql, vec![org.into()]).await?;
        rows.into_iter().map(UsageTotal::read).collect()
    }
}

/// This hour and those before it may have totals.
pub(crate) fn newest_settled_hour(now: UnixTime) -> UnixTime {
    start_of_hour(now - SETTLED_AFTER)
}
