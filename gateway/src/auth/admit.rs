//! The steps of admission: target, route, credential, decision, limit.

use http::{HeaderMap, Method};

use crate::clock::Now;
use crate::limits::{OpenRequest, Quotas};
use crate::policy::{
    Authenticated, Carrier, Circumstances, Denial, Match, Permit, Policy, Presented, Route, Rule, Target,
    decide,
};

/// What admission goes by. The protocol's own limits have been checked.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub method: &'a Method,
    /// `:authority` or `Host`, as it was sent.
    pub host: Option<&'a [u8]>,
    /// The path and query, as they were sent.
    pub target: &'a [u8],
    pub headers: &'a HeaderMap,
    pub circumstances: Circumstances,
    pub now: Now,
}

/// The two steps that need more than the policy, and so differ between a real caller and a described one.
pub trait Checks {
    type Caller: Identified;

    /// Who holds the credential that `rule` goes by. They may yet be revoked, expired or suspended.
    fn identify(
        &self,
        request: &Request<'_>,
        presented: &Presented<'_>,
        rule: &Rule,
    ) -> impl Future<Output = Result<Self::Caller, Denial>> + Send;

    /// Counts a request that is otherwise let in, if it has just arrived. It counts as open while the result is held.
    fn limit(
        &self,
        _request: &Request<'_>,
        _route: &Route,
        _caller: Option<&Self::Caller>,
        _quotas: &mut Quotas,
    ) -> impl Future<Output = Result<Option<OpenRequest>, Denial>> + Send {
        std::future::ready(Ok(None))
    }
}

/// A caller that [`decide`] can judge.
pub trait Identified {
    fn authenticated(&self) -> Authenticated<'_>;
}

/// What [`admit`] has learnt. It is filled in step by step, so that a refused request has it too.
pub struct Findings<C> {
    /// The target as it was matched and is forwarded, if the client spelt it otherwise.
    pub rewritten_target: Option<String>,
    /// The index in the policy's routes.
    pub route: Option<usize>,
    pub caller: Option<C>,
    pub carrier: Option<Carrier>,
    pub quotas: Quotas,
    open_request: Option<OpenRequest>,
}

/// The one way to a [`Permit`]. Its steps refuse with 400, 404 or 405, 401, 403 and 429, in that order.
pub async fn admit<C: Checks>(
    policy: &Policy,
    checks: &C,
    request: &Request<'_>,
    findings: &mut Findings<C::Caller>,
) -> Result<Permit, Denial> {
    let (target, mut presented) = check_form(request)?;
    findings.rewritten_target = target.rewritten();

    let (index, route) = policy.routes.find(request.host, request.method, &target)?;
    findings.route = Some(index);

    if let Some(rule) = route.rule() {
        if request.circumstances.websocket.is_some() {
            presented.read_subprotocols(request.headers, rule)?;
        }
        findings.carrier = presented.carrier(rule);
        findings.caller = Some(checks.identify(request, &presented, rule).await?);
    }
    let caller = findings.caller.as_ref();

    let matched = Match::new(route, request.method, &target).with_headers(request.headers);
    let permit = decide(
        matched,
        caller.map(Identified::authenticated),
        request.circumstances,
    )?;

    findings.open_request = checks.limit(request, route, caller, &mut findings.quotas).await?;
    Ok(permit)
}

/// The first step alone, for a CORS preflight, which has no route and no credential.
pub fn check_form<'a>(request: &Request<'a>) -> Result<(Target<'a>, Presented<'a>), Denial> {
    let target = Target::parse(request.target)?;
    let presented = Presented::read(request.headers)?;
    Ok((target, presented))
}

impl<C> Default for Findings<C> {
    fn default() -> Self {
        Self {
            rewritten_target: None,
            route: None,
            caller: None,
            carrier: None,
            quotas: Quotas::default(),
            open_request: None,
        }
    }
}
