//! What an organization's agents are and do: their totals, their keys' creators and their audit trails.

use std::borrow::Borrow;
use std::collections::HashMap;

use serde::Serialize;

use super::controls_view::{ControlsView, SuspensionView, UsageView};
use super::error::Result;
use super::lifecycle::KeyAdmin;
use crate::clock;
use crate::policy::{CallerControls, Identity};
use crate::records::key::Grant;
use crate::records::{Actor, AuditEntry, KeyFilter, KeyView, Owner, Status};
use crate::store::{
    AgentFilter, AgentPosition, AgentStatus, AgentSummary, ExpiryPosition, Page, Paging, Schema,
};

/// How many of an agent's keys [`KeyAdmin::callers_of`] gives.
const MAX_CALLERS: usize = 100;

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

/// A key, and what its own row does not show: that its agent is suspended.
#[derive(Serialize)]
pub struct KeyInContext<K> {
    #[serde(flatten)]
    pub key: K,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suspension: Option<SuspensionView>,
}

/// The callers that an agent can be, and the controls that hold them all.
pub struct AgentCallers {
    /// One for each working key, oldest first.
    pub identities: Vec<Identity>,
    /// Whether it has further working keys.
    pub has_more: bool,
    pub controls: CallerControls,
}

impl Borrow<KeyView> for AttributedKey {
    fn borrow(&self) -> &KeyView {
        &self.key
    }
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
        let agents = self
            .store
            .agent_summaries(org, actor.roster(), filter, paging, now)
            .await?;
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
                controls: ControlsView::new(owner, &agent.controls, &of_org, actor.roster()),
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

    /// Like [`Self::list`], but the key that expires soonest comes first.
    pub async fn list_by_expiry(
        &self,
        actor: &Actor<'_>,
        mut filter: KeyFilter,
        paging: &Paging<ExpiryPosition>,
    ) -> Result<Page<KeyView, ExpiryPosition>> {
        if !actor.confine(&mut filter.org) {
            return Ok(Page::empty());
        }
        let now = clock::unix_now();
        let keys = self.own_store()?.keys_by_expiry(&filter, paging, now).await?;
        Ok(keys.map(|record| record.view(now)))
    }

    /// Adds its agent's suspension to each of these keys of `org`.
    pub async fn with_suspensions<K: Borrow<KeyView>, C>(
        &self,
        org: &str,
        keys: Page<K, C>,
    ) -> Result<Page<KeyInContext<K>, C>> {
        let mut controls = HashMap::new();
        if !keys.items.is_empty() && self.store.schema().await? >= Schema::V2 {
            let names: Vec<&str> = keys.items.iter().map(|key| key.borrow().name.as_str()).collect();
            controls = self.store.controls_of_agents(org, &names).await?;
        }
        Ok(keys.map(|key| KeyInContext {
            suspension: controls
                .get(&key.borrow().name)
                .and_then(SuspensionView::in_force),
            key,
        }))
    }

    /// The agent as a request would find it now.
    pub async fn callers_of(&self, actor: &Actor<'_>, agent: &Owner) -> Result<AgentCallers> {
        self.ensure_known(actor, agent).await?;
        let filter = working_keys_of(agent);
        let paging = Paging::first(MAX_CALLERS);
        let keys = self.store.keys(&filter, &paging, clock::unix_now()).await?;
        let identity = |key| {
            let identity = Grant::from(key).identity();
            identity.narrowed_by(actor.known_scopes()).unwrap_or(identity)
        };
        Ok(AgentCallers {
            has_more: keys.next.is_some(),
            identities: keys.items.into_iter().map(identity).collect(),
            controls: CallerControls {
                org: self
                    .store
                    .controls_of(&Owner::org(&agent.org))
                    .await?
                    .restrictions(),
                agent: self.store.controls_of(agent).await?.restrictions(),
            },
        })
    }

    /// The child keys that work, of all the agent's keys, oldest first.
    pub async fn live_children_of(
        &self,
        actor: &Actor<'_>,
        agent: &Owner,
        paging: &Paging<String>,
    ) -> Result<Page<KeyView, String>> {
        self.ensure_known(actor, agent).await?;
        let filter = working_keys_of(agent);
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

fn working_keys_of(agent: &Owner) -> KeyFilter {
    KeyFilter {
        org: Some(agent.org.clone()),
        name: agent.agent.clone(),
        status: Some(Status::Working),
        ..KeyFilter::default()
    }
}
