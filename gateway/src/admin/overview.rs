//! What an organization's agents are and do: their totals, their keys' creators and their audit trails.

use serde::Serialize;

use super::controls_view::{ControlsView, UsageView};
use super::error::Result;
use super::lifecycle::KeyAdmin;
use crate::clock;
use crate::records::{Actor, AuditEntry, KeyFilter, KeyView, Owner, Status};
use crate::store::{AgentFilter, AgentPosition, AgentStatus, AgentSummary, Page, Paging};

/// An agent in a list.
#[derive(Serialize)]
pub struct AgentOverview {
    #[serde(flatten)]
    pub controls: ControlsView,
    pub status: AgentStatus,
    pub keys: i64,
    pub working_keys: i64,
    pub last_used_at: Option<String>,
    /// This hour and the 23 before it, without those that had no request.
    pub last_day: Vec<UsageView>,
}

/// A key, and who made it.
#[derive(Serialize)]
pub struct AttributedKey {
    #[serde(flatten)]
    pub key: KeyView,
    pub created_by: Option<String>,
}

impl KeyAdmin {
    pub async fn overview(
        &self,
        actor: &Actor<'_>,
        org: &str,
        filter: &AgentFilter,
        paging: &Paging<AgentPosition>,
    ) -> Result<Page<AgentOverview, AgentPosition>> {
        self.ensure_known(actor, &Owner::org(org)).await?;
        let now = clock::unix_now();
        let of_org = self.store.controls_of(&Owner::org(org)).await?;
        let agents = self.store.agent_summaries(org, filter, paging, now).await?;
        let names: Vec<&str> = agents
            .items
            .iter()
            .map(|agent| agent.position.name.as_str())
            .collect();
        let mut usage = self.store.usage_of_agents(org, &names, now).await?;
        let overview = |agent: AgentSummary| {
            let hours = usage.remove(&agent.position.name).unwrap_or_default();
            let owner = Owner::agent(org, &agent.position.name);
            AgentOverview {
                controls: ControlsView::new(owner, &agent.controls, &of_org),
                status: agent.status(),
                keys: agent.keys,
                working_keys: agent.working_keys,
                last_used_at: agent.last_used_at.map(|time| time.to_string()),
                last_day: hours.into_iter().map(UsageView::from).collect(),
            }
        };
        Ok(agents.map(overview))
    }

    /// The agent's keys that pass the filter, oldest first.
    pub async fn keys_of(
        &self,
        actor: &Actor<'_>,
        agent: &Owner,
        mut filter: KeyFilter,
        paging: &Paging<String>,
    ) -> Result<Page<AttributedKey, String>> {
        self.ensure_known(actor, agent).await?;
        filter.org = Some(agent.org.clone());
        filter.name.clone_from(&agent.agent);
        let keys = self.list(actor, filter, paging).await?;
        let ids: Vec<&str> = keys.items.iter().map(|key| key.id.as_str()).collect();
        let creators = self.store.creators(&ids).await?;
        let attributed = |key: KeyView| AttributedKey {
            created_by: creators.get(&key.id).cloned(),
            key,
        };
        Ok(keys.map(attributed))
    }

    /// The child keys that work, of all the agent's keys, oldest first.
    pub async fn live_children_of(
        &self,
        actor: &Actor<'_>,
        agent: &Owner,
        paging: &Paging<String>,
    ) -> Result<Page<KeyView, String>> {
        self.ensure_known(actor, agent).await?;
        let filter = KeyFilter {
            org: Some(agent.org.clone()),
            name: agent.agent.clone(),
            status: Some(Status::Working),
            ..KeyFilter::default()
        };
        self.list_children(actor, filter, None, paging).await
    }

    /// What was done to the agent and to its keys, newest first.
    pub async fn audit_of(
        &self,
        actor: &Actor<'_>,
        agent: &Owner,
        paging: &Paging<i64>,
    ) -> Result<Page<AuditEntry, i64>> {
        self.ensure_known(actor, agent).await?;
        let name = agent.agent.as_deref().unwrap_or_default();
        Ok(self.store.audit_of_agent(&agent.org, name, paging).await?)
    }
}
