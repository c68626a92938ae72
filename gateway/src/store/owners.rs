//! The agents and organizations that have a key, controls or an agent rule.

use std::collections::BTreeSet;

use super::controls::{primary_key, read_controls};
use super::value::{Row, Value, placeholders};
use super::{Page, Paging, Result, Schema, Store};
use crate::config::Roster;
use crate::records::{Controls, Owner};

/// An agent or an organization in a list.
pub struct ListedOwner {
    pub owner: Owner,
    pub controls: Controls,
    pub of_org: Controls,
}

impl Store {
    pub(crate) async fn knows(&self, owner: &Owner) -> Result<bool> {
        if self.mentions("@keys", "name", owner).await? {
            return Ok(true);
        }
        Ok(self.schema().await? >= Schema::V2 && self.mentions("@controls", "agent", owner).await?)
    }

    async fn mentions(&self, table: &str, name_column: &str, owner: &Owner) -> Result<bool> {
        let mut sql = format!("SELECT org FROM {table} WHERE org = $1");
        let mut parameters = vec![owner.org.as_str().into()];
        if let Some(name) = &owner.agent {
            sql = format!("{sql} AND {name_column} = $2");
            parameters.push(name.as_str().into());
        }
        Ok(!self
            .pool
            .query(&format!("{sql} LIMIT 1"), parameters)
            .await?
            .is_empty())
    }

    /// Each organization and name that a key of `orgs` has. It works on every schema.
    pub(crate) async fn key_names(
        &self,
        orgs: &BTreeSet<&str>,
        limit: usize,
    ) -> Result<Vec<(String, String)>> {
        let sql = format!(
            "SELECT DISTINCT org, name FROM @keys WHERE org IN {} ORDER BY org, name LIMIT {limit}",
            placeholders(1, orgs.len())
        );
        let rows = self
            .pool
            .query(&sql, orgs.iter().copied().map(Value::from).collect())
            .await?;
        rows.into_iter()
            .map(|mut row| Ok((row.text()?, row.text()?)))
            .collect()
    }

    pub(crate) async fn agents(
        &self,
        org: Option<&str>,
        roster: &Roster,
        paging: &Paging<Owner>,
    ) -> Result<Page<ListedOwner, Owner>> {
        let mut parameters = primary_key(paging.after.as_ref().unwrap_or(&Owner::org("")));
        parameters.extend(org.map(Value::from));
        let of_org = if org.is_some() { "AND org = $3" } else { "" };
        let sources = [
            format!(
                "SELECT DISTINCT org, name AS agent FROM @keys WHERE (org, name) > ($1, $2) {of_org} ORDER BY org, name"
            ),
            format!(
                "SELECT org, agent FROM @controls WHERE agent <> '' AND (org, agent) > ($1, $2) {of_org} ORDER BY org, agent"
            ),
        ];
        let named = roster
            .agents()
            .filter(|(own, _)| org.is_none_or(|org| org == *own));
        self.owners(
            sources,
            named.collect(),
            "(o.org, o.agent) > ($1, $2)",
            parameters,
            paging,
        )
        .await
    }

    pub(crate) async fn orgs(
        &self,
        roster: &Roster,
        paging: &Paging<Owner>,
    ) -> Result<Page<ListedOwner, Owner>> {
        let after = paging.after.as_ref().map_or("", |owner| &owner.org);
        let sources = ["@keys", "@controls"].map(|table| {
            format!("SELECT DISTINCT org, CAST('' AS TEXT) AS agent FROM {table} WHERE org > $1 ORDER BY org")
        });
        let named = roster.agents().map(|(org, _)| (org, ""));
        self.owners(sources, named.collect(), "o.org > $1", vec![after.into()], paging)
            .await
    }

    /// Merges two queries for `org` and `agent` and the `named` owners into one page. Each query is sorted and limited
    /// first, so that a page reads only its own part of each index.
    async fn owners(
        &self,
        sources: [String; 2],
        named: BTreeSet<(&str, &str)>,
        is_past_cursor: &str,
        mut parameters: Vec<Value>,
        paging: &Paging<Owner>,
    ) -> Result<Page<ListedOwner, Owner>> {
        let [with_keys, with_controls] = sources;
        let limit = paging.limit();
        parameters.push(Value::Text(serde_json::to_string(&named).ok()));
        let named = self.pool.backend().json_items(parameters.len());
        let sql = format!(
            "SELECT o.org, o.agent, own.controls, of_org.controls FROM \
             (SELECT * FROM ({with_keys} LIMIT {limit}) a UNION SELECT * FROM ({with_controls} LIMIT {limit}) b \
               UNION SELECT value ->> 0, value ->> 1 FROM {named}) o \
             LEFT JOIN @controls own ON own.org = o.org AND own.agent = o.agent \
             LEFT JOIN @controls of_org ON of_org.org = o.org AND of_org.agent = '' \
             WHERE {is_past_cursor} ORDER BY o.org, o.agent LIMIT {limit}"
        );
        let listed = |mut row: Row| {
            let org = row.text()?;
            let agent = Some(row.text()?).filter(|name| !name.is_empty());
            Ok(ListedOwner {
                owner: Owner { org, agent },
                controls: read_controls(&mut row),
                of_org: read_controls(&mut row),
            })
        };
        let rows = self.pool.query(&sql, parameters).await?;
        paging.page(rows, listed, |listed| listed.owner.clone())
    }
}
