//! Admission for a request that no client sent: that of `explain`, `diff` or the config's tests.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use futures_util::FutureExt;
use http::header::HOST;
use http::{HeaderMap, HeaderValue};

use super::{Checks, Findings, Identified, Request, admit};
use crate::clock::Now;
use crate::config::Limits;
use crate::policy::url::split_url;
use crate::policy::{
    Authenticated, CallerSpec, Circumstances, ClientAddress, Denial, Line, Match, Permit, Policy, Presented,
    Reason, Rule, Simulation, Target, decide, request_line,
};

/// The least that a request's head holds beside its method and its target.
const REST_OF_HEAD: &str = "  HTTP/1.1\r\nHost: h\r\n\r\n";

/// Takes a caller at their word: they hold a good credential, or with `None` no credential.
pub struct Described<'a> {
    pub policy: &'a Policy,
    pub caller: Option<Authenticated<'a>>,
}

/// The checks of a request that no client sent, with the time at which it is judged.
pub trait SimulatedChecks: Checks {
    fn now(&self) -> Now {
        Now::read()
    }
}

/// What the proxy would answer a described caller.
pub fn simulate<'a>(
    policy: &'a Policy,
    limits: &Limits,
    line: Line<'_>,
    caller: Option<Authenticated<'_>>,
) -> Simulation<'a> {
    let mut findings = Findings::default();
    // Nothing is looked up for a described caller, so the answer is ready at once.
    let outcome = admit_line(
        policy,
        limits,
        &Described { policy, caller },
        line,
        &HeaderMap::new(),
        Ipv4Addr::LOCALHOST.into(),
        &mut findings,
    )
    .now_or_never()
    .unwrap_or_else(|| Err(Reason::StoreBusy.into()));
    Simulation {
        route: findings.route.and_then(|index| policy.routes.all().get(index)),
        outcome,
    }
}

/// [`admit`], after the checks that the HTTP/1.1 listener makes of a request line. As in the proxy, an MCP message is
/// decided on once its route has let the caller in.
pub async fn admit_line<C: SimulatedChecks>(
    policy: &Policy,
    limits: &Limits,
    checks: &C,
    Line {
        method,
        target,
        message,
    }: Line<'_>,
    headers: &HeaderMap,
    client: IpAddr,
    findings: &mut Findings<C::Caller>,
) -> Result<Permit, Denial> {
    if target.is_empty() || target.bytes().any(|byte| byte == b' ' || byte.is_ascii_control()) {
        return Err(request_line::unreadable());
    }
    if target.len() > limits.max_target {
        return Err(Denial::target_too_long(limits.max_target));
    }
    if method.as_str().len() + target.len() + REST_OF_HEAD.len() > limits.max_headers {
        return Err(Denial::headers_too_large(limits.max_headers));
    }
    let header = headers.get(HOST).map(HeaderValue::as_bytes);
    let origin_form = request_line::origin_form(method.as_str(), target, header)?;
    // A client that is given a URL sends its host as `Host`.
    let in_url = split_url(target.as_bytes()).filter(|_| !target.starts_with('/'));
    let host = header.or(in_url
        .as_ref()
        .map(|(authority, ..)| authority.as_str().as_bytes()));
    let now = checks.now();
    let circumstances = Circumstances {
        client: ClientAddress::Known(client),
        began: now.unix(),
        now: now.unix(),
        websocket: None,
        is_origin_allowed: true,
    };
    let request = Request {
        method,
        host,
        target: origin_form.as_bytes(),
        headers,
        circumstances,
        now,
    };
    let mut outcome = admit(policy, checks, &request, findings).await;
    let route = findings.route.and_then(|index| policy.routes.all().get(index));
    if let Some(route) = route.filter(|_| outcome.is_ok() && message.is_some()) {
        let target = Target::parse(request.target)?;
        let matched = Match::new(route, method, &target).with_message(message);
        let caller = findings.caller.as_ref().map(Identified::authenticated);
        outcome = decide(matched, caller, circumstances);
    }
    findings
        .rewritten_target
        .get_or_insert_with(|| origin_form.into_owned());
    outcome
}

impl<'a> Checks for Described<'a> {
    type Caller = Authenticated<'a>;

    async fn identify(
        &self,
        _: &Request<'_>,
        _: &Presented<'_>,
        rule: &Rule,
    ) -> Result<Authenticated<'a>, Denial> {
        let caller = self.caller.ok_or_else(|| rule.missing_credential())?;
        let is_of_jwt = caller.identity.issuer().is_none() && rule.takes_jwt;
        let client_id = caller.identity.client_id().filter(|_| is_of_jwt);
        // The token of such a client would not be a good one.
        if client_id.is_some_and(|id| self.policy.oauth_clients.ceiling(id).is_none()) {
            return Err(Reason::TokenOauthClient.into());
        }
        Ok(caller)
    }
}

impl SimulatedChecks for Described<'_> {
    fn now(&self) -> Now {
        Now {
            since_epoch: Duration::from_secs(CallerSpec::NOW.seconds().unsigned_abs()),
            ..Now::read()
        }
    }
}

impl Identified for Authenticated<'_> {
    fn authenticated(&self) -> Authenticated<'_> {
        *self
    }
}
