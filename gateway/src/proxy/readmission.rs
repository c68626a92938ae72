//! Admits a request again while it is under way: by the config in use, and for its caller as they are now.

use pingora::http::RequestHeader;

use super::Gateway;
use super::admission::request_of;
use super::connection_state::ConnectionState;
use super::context::RequestContext;
use super::sender::Sender;
use super::snapshot::Snapshot;
use crate::auth::{self, Caller, Findings};
use crate::clock::{Now, UnixTime};
use crate::policy::{Circumstances, Denial, Fingerprint, Policy, Reason, Route, Step};

/// What is kept of a request's first admission.
#[derive(Clone, Copy)]
pub(super) struct Readmission<'a> {
    pub gateway: &'a Gateway,
    connection: &'a ConnectionState,
    began: UnixTime,
    /// The config that let it in, and its route there.
    first_policy: &'a Policy,
    first_route: Option<&'a Route>,
    first_holder: Option<TokenHolder>,
}

/// The organization and the agent that a token stands for. A reload can change either.
type TokenHolder = [Option<Fingerprint>; 2];

/// A request that a new one like it would be let in as.
pub(super) struct Readmitted<'s> {
    pub route: &'s Route,
    /// `None` if the route has always been public.
    pub caller: Option<Caller>,
    pub circumstances: Circumstances,
}

impl<'a> Readmission<'a> {
    pub fn of(context: &RequestContext<'a>) -> Self {
        Self {
            gateway: context.gateway,
            connection: context.connection,
            began: context.started.unix(),
            first_policy: &context.snapshot.config.policy,
            first_route: context.route(),
            first_holder: token_holder(context.findings.caller.as_ref()),
        }
    }

    /// Rates and sizes are not looked at: the request has been counted and measured.
    pub async fn run<'s>(
        self,
        head: &RequestHeader,
        snapshot: &'s Snapshot,
    ) -> Result<Readmitted<'s>, Denial> {
        let config = &snapshot.config;
        let first_route = self.first_route.ok_or(Reason::NoRoute)?;
        let now = Now::read();
        let mut sender = Sender::of_connection(self.connection, config);
        sender.read(head, self.connection, config);
        let mut circumstances = sender.circumstances(head, self.began);
        circumstances.now = now.unix();
        if let Some(websocket) = &mut circumstances.websocket {
            websocket.is_open = first_route.websocket;
        }

        let request = request_of(head, circumstances, now);
        let authenticator = self.gateway.authenticator(snapshot);
        let mut findings = Findings::default();
        auth::admit(&config.policy, &authenticator, &request, &mut findings).await?;
        let route = snapshot.route(findings.route).ok_or(Reason::NoRoute)?;
        // Its route is gone, and another service's has taken over the path. That one's rule opens nothing here.
        if route.name != first_route.name && route.destination != first_route.destination {
            return Err(Reason::NoRoute.into());
        }
        // Nothing has read its message or filters its answer, so it cannot show that it keeps to the new rules.
        if route.mcp.is_some() && first_route.mcp.is_none() {
            return Err(Reason::McpMethodNotAllowed.into());
        }
        // The service still takes the request for its first caller's, so it must still end with that caller.
        if route.rule().is_none() && first_route.rule().is_some() {
            let outcome = auth::admit(self.first_policy, &authenticator, &request, &mut findings).await;
            let ends_caller =
                |denial: &Denial| matches!(denial.reason.step(), Step::Credential | Step::Control);
            outcome.err().filter(ends_caller).map_or(Ok(()), Err)?;
        }
        // The service was told of the first, whose suspension would no longer reach this request.
        if self
            .first_holder
            .is_some_and(|first| token_holder(findings.caller.as_ref()).is_some_and(|now| now != first))
        {
            return Err(Reason::TokenClaims.into());
        }
        Ok(Readmitted {
            route,
            caller: findings.caller,
            circumstances,
        })
    }
}

fn token_holder(caller: Option<&Caller>) -> Option<TokenHolder> {
    match caller? {
        Caller::Token { token, .. } => Some([
            token.identity.org_fingerprint(),
            token.identity.agent_fingerprint(),
        ]),
        Caller::Key { .. } => None,
    }
}
