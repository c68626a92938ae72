//! The controls of agents and organizations. Their table came with [`Schema::V2`].

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use super::pool::Lease;
use super::reads::refuse_standby;
use super::value::{Row, Value, only, placeholders};
use super::{Paging, Result, Schema, Store, StoreError, Transaction};
use crate::records::change::{Changed, Revision};
use crate::records::{Controls, OwnedControls, Owner};

const PAGE: usize = 5000;
const SELECT_ONE: &str = "SELECT controls FROM @controls WHERE org = $1 AND agent = $2";

/// Some of the store's controls, exactly as they were at one revision.
pub struct ControlsPage {
    pub revision: Revision,
    pub rows: Vec<OwnedControls>,
    /// Where the next page starts. `None` on the last.
    pub next: Option<Owner>,
}

impl Store {
    /// Reads the next page of all controls. It refuses a standby, which may lack a suspension.
    pub(crate) async fn controls_page(&self, after: Option<&Owner>) -> Result<ControlsPage> {
        let paging = Paging::first(PAGE);
        // The join with the revision yields one row even when no controls are left.
        let sql = format!(
            "SELECT m.revision, {}, c.org, c.agent, c.controls FROM @meta m LEFT JOIN \
             (SELECT * FROM @controls WHERE (org, agent) > ($1, $2) ORDER BY org, agent LIMIT {}) c ON 1 = 1 \
             ORDER BY c.org, c.agent",
            self.is_standby_sql(),
            paging.limit()
        );
        let rows = self
            .pool
            .query(&sql, primary_key(after.unwrap_or(&Owner::org(""))))
            .await?;
        let mut revision = None;
        let read = |mut row: Row| {
            revision = Some(row.int()?);
            refuse_standby(&mut row)?;
            row.optional_text()?
                .map(|org| owned_controls(org, &mut row))
                .transpose()
        };
        let page = paging.page(rows, read, |last| last.as_ref().map(|row| row.owner.clone()))?;
        Ok(ControlsPage {
            revision: revision.ok_or(StoreError::CorruptRow)?,
            rows: page.items.into_iter().flatten().collect(),
            next: page.next.flatten(),
        })
    }

    pub(crate) async fn controls_of(&self, owner: &Owner) -> Result<Controls> {
        Ok(controls_or_default(
            self.pool.look_up(SELECT_ONE, primary_key(owner)).await?,
        ))
    }
}

impl Transaction {
    pub(crate) async fn controls_of(&mut self, owner: &Owner) -> Result<Controls> {
        Ok(controls_or_default(
            self.lease.query(SELECT_ONE, primary_key(owner)).await?,
        ))
    }

    /// The longest key life of each of `orgs` that has one. On schema 1 none has.
    pub(crate) async fn max_key_lives(&mut self, orgs: &[&str]) -> Result<HashMap<String, Duration>> {
        let mut lives = HashMap::new();
        if self.schema().await? < Schema::V2 {
            return Ok(lives);
        }
        let orgs: BTreeSet<&str> = orgs.iter().copied().collect();
        let sql = format!(
            "SELECT org, controls FROM @controls WHERE agent = '' AND org IN {}",
            placeholders(1, orgs.len())
        );
        for mut row in self
            .lease
            .query(&sql, orgs.into_iter().map(Value::from).collect())
            .await?
        {
            let org = row.text()?;
            let controls = read_controls(&mut row);
            lives.extend(controls.max_key_life.map(|life| (org, life)));
        }
        Ok(lives)
    }

    pub(crate) async fn has_controls(&mut self, owner: &Owner) -> Result<bool> {
        Ok(!self.lease.query(SELECT_ONE, primary_key(owner)).await?.is_empty())
    }

    /// How many of the organization's agents have a row.
    pub(crate) async fn count_controlled_agents(&mut self, org: &str) -> Result<i64> {
        let sql = "SELECT count(*) FROM @controls WHERE org = $1 AND agent <> ''";
        only(self.lease.query(sql, vec![org.into()]).await?)?.int()
    }

    /// The controls of the organization and of each of its agents that has any.
    pub(crate) async fn controls_in(&mut self, org: &str) -> Result<Vec<(String, Controls)>> {
        controls_in(&mut self.lease, org).await
    }

    pub(crate) async fn save_controls(&mut self, owner: &Owner, controls: &Controls) -> Result<()> {
        let mut controls = controls.clone();
        // With no times, nodes would take this change for one that set every setting.
        controls.set_times.get_or_insert_default();
        let mut values = primary_key(owner);
        values.push(Value::Text(serde_json::to_string(&controls).ok()));
        let sql = "INSERT INTO @controls (org, agent, controls) VALUES ($1, $2, $3) \
                   ON CONFLICT (org, agent) DO UPDATE SET controls = excluded.controls";
        self.lease.query(sql, values).await?;
        self.changed.push(Changed::Controls(Box::new(OwnedControls {
            owner: owner.clone(),
            controls,
        })));
        Ok(())
    }
}

/// Each row of an organization, by its agent's name. The organization's own row has an empty name.
///
/// Queries leave the JSON to Rust. Postgres before version 16 cannot test whether text is JSON, so one unreadable row
/// would fail the whole statement.
pub(super) async fn controls_in(lease: &mut Lease, org: &str) -> Result<Vec<(String, Controls)>> {
    let sql = "SELECT agent, controls FROM @controls WHERE org = $1";
    let rows = lease.query(sql, vec![org.into()]).await?;
    rows.into_iter()
        .map(|mut row| Ok((row.text()?, read_controls(&mut row))))
        .collect()
}

/// The values of `org` and `agent`.
pub(super) fn primary_key(owner: &Owner) -> Vec<Value> {
    vec![
        owner.org.as_str().into(),
        owner.agent.as_deref().unwrap_or_default().into(),
    ]
}

/// Reads the next column. NULL, as a join gives for an owner with no row, restricts nothing.
pub(super) fn read_controls(row: &mut Row) -> Controls {
    match row.optional_text() {
        Ok(None) => Controls::default(),
        Ok(Some(json)) => serde_json::from_str(&json).unwrap_or_else(|_| Controls::for_unreadable_row()),
        Err(_) => Controls::for_unreadable_row(),
    }
}

/// Reads the columns `agent` and `controls`, and logs a row that is unreadable.
fn owned_controls(org: String, row: &mut Row) -> Result<OwnedControls> {
    let agent = Some(row.text()?).filter(|name| !name.is_empty());
    let controls = read_controls(row);
    if controls.is_for_unreadable_row() {
        log::error!(
            org = org.as_str(), agent = agent.as_deref().unwrap_or_default();
            "a row of the controls cannot be read, so its owner is suspended until the operator resumes it"
        );
    }
    Ok(OwnedControls {
        owner: Owner { org, agent },
        controls,
    })
}

fn controls_or_default(mut rows: Vec<Row>) -> Controls {
    rows.first_mut().map(read_controls).unwrap_or_default()
}
