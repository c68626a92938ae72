//! The key API. It is reached through ordinary routes, so the caller has been let in already.

mod caller;
mod changes;
mod controls;
pub(super) mod input;
mod parameters;
pub(crate) mod query;
mod queues;
mod reach;

use std::borrow::Borrow;
use std::time::Duration;

use futures_util::FutureExt;
use http::HeaderValue;
use serde::Serialize;
use serde_json::json;

use self::changes::{Edit, RevokeAll};
use self::input::{Create, Rotate};
use self::query::{MAX_PAGE, Query};
pub use self::queues::Queues;
use super::reply::{self, Reply};
use crate::admin::{KeyAdmin, KeyError};
use crate::config::{Config, Limits};
use crate::policy::{Denial, Identity, KeyCall, Policy, Reason};
use crate::records::{Actor, ApiCaller, KeyView};
use crate::store::Page;

/// Limit (Key API): A request's body.
pub const MAX_BODY: u64 = 64 << 10;
const STORE_TIMEOUT: Duration = Duration::from_secs(10);

/// One call of the key API, confined to its caller's organization.
struct Api<'a> {
    keys: &'a KeyAdmin,
    queues: &'a Queues,
    actor: Actor<'a>,
    policy: &'a Policy,
    limits: &'a Limits,
    caller: &'a Identity,
    org: &'a str,
    query: &'a str,
    /// Those that this call reads from the query.
    parameters: &'static [&'static str],
    body: &'a [u8],
}

pub async fn answer(
    keys: &KeyAdmin,
    queues: &Queues,
    config: &Config,
    api_caller: &ApiCaller<'_>,
    query: &str,
    body: &[u8],
) -> Result<Reply, Denial> {
    let call = KeyCall::of(api_caller.matched)?;
    let api = Api {
        keys,
        queues,
        actor: Actor::Caller(Box::new(api_caller.clone())),
        policy: &config.policy,
        limits: &config.limits,
        caller: &api_caller.identity,
        org: api_caller.org,
        query,
        parameters: parameters::read_by(call),
        body,
    };
    let mut reply = tokio::time::timeout(STORE_TIMEOUT, api.dispatch_in_turn(call))
        .await
        .unwrap_or_else(|_| Err(store_unavailable()))?;
    if let Some(names) = parameters::ignored(query, api.parameters) {
        reply.headers_mut().insert(parameters::IGNORED, names);
    }
    Ok(reply)
}

impl Api<'_> {
    async fn dispatch_in_turn(&self, call: KeyCall<'_>) -> Result<Reply, Denial> {
        let work = self.dispatch(call).boxed();
        let queue = match call {
            // The first two need no store. The others choose their queues once they have read their bodies.
            KeyCall::Me | KeyCall::Options | KeyCall::RevokeAll | KeyCall::SetControls(_) => {
                return work.await;
            }
            KeyCall::Revoke(_) | KeyCall::SuspendAgent => &self.queues.revocations,
            KeyCall::Rotate(_) | KeyCall::Edit(_) | KeyCall::ResumeAgent => &self.queues.changes,
            // It keeps this turn until the key is stored, so that the next check sees the new name.
            KeyCall::Create => &self.queues.checks,
            KeyCall::List
            | KeyCall::Audit
            | KeyCall::Show(_)
            | KeyCall::ListAgents
            | KeyCall::AgentKeys
            | KeyCall::AgentChildren
            | KeyCall::AgentAudit
            | KeyCall::AgentReach
            | KeyCall::ShowControls(_)
            | KeyCall::Usage(_) => &self.queues.reads,
        };
        queue.run(self.caller, work).await
    }

    async fn dispatch(&self, call: KeyCall<'_>) -> Result<Reply, Denial> {
        match call {
            KeyCall::List => self.list(&self.query()?).await,
            KeyCall::Create => self.create(input::parse(self.body)?).await,
            KeyCall::Audit => self.audit(&self.query()?).await,
            KeyCall::Options => Ok(self.options()),
            KeyCall::Me => Ok(self.me()),
            KeyCall::Revoke(id) => self.revoke(id).await,
            KeyCall::Show(id) => self.show(id).await,
            KeyCall::Rotate(id) => self.rotate(id, input::parse(self.body)?).await,
            KeyCall::Edit(id) => self.edit(id).await,
            KeyCall::RevokeAll => self.revoke_all().await,
            KeyCall::ListAgents => self.list_agents().await,
            KeyCall::AgentKeys => self.list_agent_keys().await,
            KeyCall::AgentChildren => self.list_agent_children().await,
            KeyCall::AgentAudit => self.audit_agent().await,
            KeyCall::AgentReach => self.agent_reach().await,
            KeyCall::SuspendAgent => self.suspend_agent().await,
            KeyCall::ResumeAgent => self.resume_agent().await,
            KeyCall::ShowControls(kind) => self.show_controls(kind).await,
            KeyCall::SetControls(kind) => self.set_controls(kind).await,
            KeyCall::Usage(kind) => self.usage(kind).await,
        }
    }

    async fn create(&self, request: Create) -> Result<Reply, Denial> {
        let request = request.into_new_key(self.org)?;
        let has_default_scopes = request.scopes.is_none();
        let checked = self.outcome(self.keys.check_names(&self.actor, request).await)?;
        let creation = self.keys.create_checked(&self.actor, checked);
        let issued = match self.queues.changes.run(self.caller, creation).await {
            Err(KeyError::Lacks(scope)) if has_default_scopes => return Err(self.lacks_default_scope(&scope)),
            outcome => self.outcome(outcome)?,
        };
        let mut created = reply::json(201, &issued);
        let location = HeaderValue::try_from(format!("/v1/keys/{}", issued.view.id));
        created
            .headers_mut()
            .extend(location.map(|location| (http::header::LOCATION, location)));
        Ok(created)
    }

    /// The caller never asked for this scope, and its config may have no use for it.
    fn lacks_default_scope(&self, scope: &str) -> Denial {
        let Denial { reason, message, .. } = Denial::lacks_scope(self.caller.kind(), scope);
        let advice = "A new key of this type gets that scope by default: name the key's `scopes`";
        Denial::new(reason, format!("{message}. {advice}"))
    }

    async fn rotate(&self, id: &str, request: Rotate) -> Result<Reply, Denial> {
        let (overlap, expiry) = request.into_terms()?;
        let (issued, _) = self.outcome(self.keys.rotate(&self.actor, id, overlap, expiry).await)?;
        Ok(reply::json(200, &issued))
    }

    async fn edit(&self, id: &str) -> Result<Reply, Denial> {
        self.refuse_query()?;
        let request: Edit = input::parse(self.body)?;
        self.reply(self.keys.edit(&self.actor, id, request.into_edit()?).await)
    }

    async fn revoke(&self, id: &str) -> Result<Reply, Denial> {
        // Some clients and balancers cannot send a DELETE with a body.
        let places = [changes::reason_in(self.body)?, self.query()?.reason()?];
        let reason = match places.map(|reason| reason.filter(|text| !text.trim().is_empty())) {
            [Some(one), Some(other)] if one != other => {
                return Err(input::invalid(
                    "the body and the query have different reasons: give one",
                ));
            }
            [in_body, in_query] => in_body.or(in_query),
        };
        let revoked = self.keys.revoke(&self.actor, id, reason.as_deref()).await;
        self.reply(revoked.map(|revoked| revoked.key))
    }

    async fn revoke_all(&self) -> Result<Reply, Denial> {
        self.refuse_query()?;
        let request: RevokeAll = input::parse(self.body)?;
        let selection = request.selection(self.org)?;
        let mut keys = Vec::new();
        let keep_first = |batch: Vec<KeyView>| {
            keys.extend(batch);
            keys.truncate(MAX_PAGE);
        };
        let queue = if request.dry_run {
            &self.queues.reads
        } else {
            &self.queues.revocations
        };
        let revocation = self.keys.revoke_all(
            &self.actor,
            &selection,
            request.reason.as_deref(),
            request.dry_run,
            keep_first,
        );
        let count = self.outcome(queue.run(self.caller, revocation).await)?;
        Ok(reply::json(
            200,
            &json!({ "dry_run": request.dry_run, "count": count, "keys": keys }),
        ))
    }

    async fn show(&self, id: &str) -> Result<Reply, Denial> {
        let found = Page::<_, ()> {
            items: vec![self.outcome(self.keys.show(&self.actor, id).await)?],
            next: None,
        };
        let shown = self.keys.with_suspensions(self.org, found).await;
        self.reply(shown.map(|mut page| page.items.pop()))
    }

    async fn list(&self, query: &Query) -> Result<Reply, Denial> {
        if query.is_by_expiry() {
            let paging = query.paging()?;
            let keys = self
                .keys
                .list_by_expiry(&self.actor, query.key_filter()?, &paging);
            return self.reply_with_keys(keys.await).await;
        }
        let paging = query.paging()?;
        let keys = self.keys.list(&self.actor, query.key_filter()?, &paging);
        self.reply_with_keys(keys.await).await
    }

    async fn audit(&self, query: &Query) -> Result<Reply, Denial> {
        let (mut paging, filter) = (query.paging()?, query.audit_filter()?);
        let Some(after) = query.after()? else {
            return self.reply_with_page("entries", self.keys.audit(&self.actor, filter, &paging).await);
        };
        // A client may page as through any list, by adding `cursor` to its first query.
        paging.after = paging.after.max(Some(after));
        let followed = self.keys.audit_after(&self.actor, filter, &paging).await;
        self.reply_with_page("entries", followed.map(|followed| followed.page))
    }

    /// An ignored `?dry_run=true` would make the change for good.
    fn refuse_query(&self) -> Result<(), Denial> {
        if self.query.is_empty() {
            return Ok(());
        }
        Err(input::invalid(
            "this request takes no query: put its fields in the body",
        ))
    }

    fn query(&self) -> Result<Query, Denial> {
        Query::parse(self.query, self.parameters)
    }

    fn reply(&self, outcome: Result<impl Serialize, KeyError>) -> Result<Reply, Denial> {
        Ok(reply::json(200, &self.outcome(outcome)?))
    }

    /// Answers with the page's items in the field `name`, and the cursor of the next page.
    fn reply_with_page(
        &self,
        name: &str,
        outcome: Result<Page<impl Serialize, impl ToString>, KeyError>,
    ) -> Result<Reply, Denial> {
        let Page { items, next } = self.outcome(outcome)?;
        let next = next.map(|cursor| cursor.to_string());
        Ok(reply::json(200, &json!({ name: items, "next_cursor": next })))
    }

    async fn reply_with_keys(
        &self,
        outcome: Result<Page<impl Borrow<KeyView> + Serialize, impl ToString>, KeyError>,
    ) -> Result<Reply, Denial> {
        let keys = self.keys.with_suspensions(self.org, self.outcome(outcome)?);
        self.reply_with_page("keys", keys.await)
    }

    /// Gives a failure the answer that the caller gets. The store's own words go to the log only.
    fn outcome<T>(&self, outcome: Result<T, KeyError>) -> Result<T, Denial> {
        let error = match outcome {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        let explained = |reason| Denial::new(reason, input::sentence(&error.to_string()));
        Err(match &error {
            KeyError::Invalid(cause) => input::invalid(cause),
            KeyError::NotFound => Denial::from(Reason::KeyNotFound),
            KeyError::NoMatch(_) => explained(Reason::KeyNotFound),
            KeyError::Unknown(_) => Denial::from(Reason::AgentNotFound),
            KeyError::Forbidden(_) => explained(Reason::ChangeForbidden),
            KeyError::LocksOut(_) => explained(Reason::LocksCallerOut),
            KeyError::Refused(denial) => denial.clone(),
            KeyError::Lacks(scope) => Denial::lacks_scope(self.caller.kind(), scope),
            KeyError::Conflict(_) | KeyError::NotUpgraded | KeyError::ReadOnly => {
                explained(Reason::KeyConflict)
            }
            KeyError::Store(cause) => {
                log::error!(cause:% = cause; "the key API could not use the store");
                store_unavailable()
            }
        })
    }
}

fn store_unavailable() -> Denial {
    Denial::new(
        Reason::StoreUnavailable,
        "The key store cannot be reached; try again shortly",
    )
}
