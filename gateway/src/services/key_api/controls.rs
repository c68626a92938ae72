//! The operations on the caller's organization and its agents.
//!
//! An agent is named in the query, because a name may hold what no path can, such as `/` or `..`.

use serde_json::json;

use super::changes::{Set, SuspendOrResume};
use super::query::{Query, agent_cursor};
use super::{Api, audit_page, cut_page, input, key_page};
use crate::admin::{IfUnknown, Update};
use crate::policy::{Denial, OwnerKind};
use crate::records::Owner;
use crate::services::reply::{self, Reply};

impl Api<'_> {
    pub(super) async fn show_controls(&self, kind: OwnerKind) -> Result<Reply, Denial> {
        let owner = self.owner(kind, &Query::of_reading(self.query, self.parameters)?)?;
        self.reply(self.keys.controls(&self.actor, &owner).await)
    }

    pub(super) async fn set_controls(&self, kind: OwnerKind) -> Result<Reply, Denial> {
        let owner = self.owner(kind, &Query::of_change(self.query, self.parameters)?)?;
        let request: Set = input::parse(self.body)?;
        let if_unknown = if_unknown(request.force);
        let settings = request.into_settings()?;
        let change = self.keys.set(&self.actor, &owner, &settings, if_unknown);
        let mut applied = self.outcome(self.queues.changes.run(self.caller, change).await)?;
        if let Update::Set(life) = settings.max_key_life {
            let listing = self.keys.exceeding_keys(&self.actor, self.org, life);
            applied.exceeding = Some(self.outcome(self.queues.checks.run(self.caller, listing).await)?);
        }
        Ok(reply::json(200, &applied))
    }

    pub(super) async fn usage(&self, kind: OwnerKind) -> Result<Reply, Denial> {
        let query = Query::of_reading(self.query, self.parameters)?;
        let owner = self.owner(kind, &query)?;
        let usage = self
            .keys
            .usage(&self.actor, &owner, query.hours()?, IfUnknown::Refuse)
            .await;
        self.reply(usage.map(|hours| json!({ "usage": hours })))
    }

    pub(super) async fn suspend_agent(&self) -> Result<Reply, Denial> {
        let agent = Query::of_change(self.query, self.parameters)?.agent(self.org)?;
        let SuspendOrResume { reason, force } = input::parse(self.body)?;
        self.reply(
            self.keys
                .suspend(&self.actor, &agent, reason.as_deref(), if_unknown(force))
                .await,
        )
    }

    pub(super) async fn resume_agent(&self) -> Result<Reply, Denial> {
        let agent = Query::of_change(self.query, self.parameters)?.agent(self.org)?;
        let SuspendOrResume { reason, force } = input::parse(self.body)?;
        self.reply(
            self.keys
                .resume(&self.actor, &agent, reason.as_deref(), if_unknown(force))
                .await,
        )
    }

    fn owner(&self, kind: OwnerKind, query: &Query) -> Result<Owner, Denial> {
        match kind {
            OwnerKind::Agent => query.agent(self.org),
            OwnerKind::Org => query.organization(self.org),
        }
    }

    pub(super) async fn list_agents(&self) -> Result<Reply, Denial> {
        let query = Query::of_reading(self.query, self.parameters)?;
        query.ensure_own_org(self.org)?;
        let limit = query.limit()?;
        let filter = query.agent_filter()?;
        let mut agents = self.outcome(
            self.keys
                .overview(&self.actor, self.org, &filter, limit + 1)
                .await,
        )?;
        let next = cut_page(&mut agents, limit).map(|last| agent_cursor(&last.position));
        Ok(reply::json(
            200,
            &json!({ "agents": agents, "next_cursor": next }),
        ))
    }

    pub(super) async fn list_agent_keys(&self) -> Result<Reply, Denial> {
        let query = Query::of_reading(self.query, self.parameters)?;
        let agent = query.agent(self.org)?;
        let limit = query.limit()?;
        let filter = query.key_filter()?;
        let mut keys = self.outcome(self.keys.keys_of(&self.actor, &agent, filter, limit + 1).await)?;
        let next = cut_page(&mut keys, limit).map(|last| last.key.id.clone());
        Ok(reply::json(200, &json!({ "keys": keys, "next_cursor": next })))
    }

    pub(super) async fn list_agent_children(&self) -> Result<Reply, Denial> {
        let query = Query::of_reading(self.query, self.parameters)?;
        let agent = query.agent(self.org)?;
        let limit = query.limit()?;
        let after = query.key_filter()?.after;
        let children = self
            .keys
            .live_children_of(&self.actor, &agent, after, limit + 1)
            .await;
        Ok(key_page(self.outcome(children)?, limit))
    }

    pub(super) async fn audit_agent(&self) -> Result<Reply, Denial> {
        let query = Query::of_reading(self.query, self.parameters)?;
        let agent = query.agent(self.org)?;
        let limit = query.limit()?;
        let before = query.audit_filter()?.before;
        let entries = self.outcome(self.keys.audit_of(&self.actor, &agent, before, limit + 1).await)?;
        Ok(audit_page(entries, limit))
    }
}

fn if_unknown(force: bool) -> IfUnknown {
    if force {
        IfUnknown::Accept
    } else {
        IfUnknown::Refuse
    }
}
