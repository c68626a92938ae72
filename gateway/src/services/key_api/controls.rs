//! The operations on the caller's organization and its agents.
//!
//! An agent is named in the query, because a name may hold what no path can, such as `/` or `..`.

use serde_json::json;

use super::changes::{Resume, Set, Suspend};
use super::query::Query;
use super::{Api, input};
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
        let mut request: Set = input::parse(self.body)?;
        let expected = std::mem::take(&mut request.expected);
        let if_unknown = if_unknown(request.force);
        let settings = request.into_settings()?;
        let change = self
            .keys
            .set(&self.actor, &owner, &settings, &expected, if_unknown);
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
        let Suspend { reason, force } = input::parse(self.body)?;
        self.reply(
            self.keys
                .suspend(&self.actor, &agent, reason.as_deref(), if_unknown(force))
                .await,
        )
    }

    pub(super) async fn resume_agent(&self) -> Result<Reply, Denial> {
        let agent = Query::of_change(self.query, self.parameters)?.agent(self.org)?;
        let Resume {
            reason,
            expected,
            force,
        } = input::parse(self.body)?;
        self.reply(
            self.keys
                .resume(
                    &self.actor,
                    &agent,
                    reason.as_deref(),
                    &expected,
                    if_unknown(force),
                )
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
        let (paging, filter) = (query.paging()?, query.agent_filter()?);
        self.reply_with_page(
            "agents",
            self.keys.overview(&self.actor, self.org, &filter, &paging).await,
        )
    }

    pub(super) async fn list_agent_keys(&self) -> Result<Reply, Denial> {
        let query = Query::of_reading(self.query, self.parameters)?;
        let (agent, paging) = (query.agent(self.org)?, query.paging()?);
        let keys = self
            .keys
            .keys_of(&self.actor, &agent, query.key_filter()?, &paging);
        self.reply_with_keys(keys.await).await
    }

    pub(super) async fn list_agent_children(&self) -> Result<Reply, Denial> {
        let query = Query::of_reading(self.query, self.parameters)?;
        let (agent, paging) = (query.agent(self.org)?, query.paging()?);
        let children = self.keys.live_children_of(&self.actor, &agent, &paging);
        self.reply_with_keys(children.await).await
    }

    pub(super) async fn audit_agent(&self) -> Result<Reply, Denial> {
        let query = Query::of_reading(self.query, self.parameters)?;
        let (agent, paging) = (query.agent(self.org)?, query.paging()?);
        self.reply_with_page("entries", self.keys.audit_of(&self.actor, &agent, &paging).await)
    }
}

fn if_unknown(force: bool) -> IfUnknown {
    if force {
        IfUnknown::Accept
    } else {
        IfUnknown::Refuse
    }
}
