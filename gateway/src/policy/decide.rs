//! The one place where a request is let in.
//!
//! The proxy asks when a request arrives, and again while its stream is open. A write to the store asks inside its
//! transaction. `explain`, `diff` and the config's tests ask about a caller whom they describe.

use std::time::Duration;

use http::Method;

use super::{
    Aal, CallerControls, ClientAddress, CredentialKind, Denial, Destination, Identity, KeyCall, Match,
    Methods, Reason, Route, Rule, SelfAction, UnixTime,
};

/// Allowed between the clock of a token's issuer and ours. A token's [`Identity::expires_at`] includes it.
pub const LEEWAY: Duration = Duration::from_secs(30);

/// A caller as the store and the change feed see it at this moment.
#[derive(Clone, Copy)]
pub struct Authenticated<'a> {
    pub identity: &'a Identity,
    pub revoked: bool,
    pub controls: &'a CallerControls,
}

/// Where a request comes from, and when it is judged.
#[derive(Clone, Copy)]
pub struct Circumstances {
    /// The client's address, by `trusted_proxies`.
    pub client: ClientAddress,
    /// When the request arrived. It is before `now` if the request is being judged again.
    pub began: UnixTime,
    pub now: UnixTime,
    pub websocket: Option<WebSocket>,
    /// Whether the page that asks may do so on every route. A program names no origin, and always may.
    pub is_origin_allowed: bool,
}

/// A request that asks for a WebSocket.
#[derive(Clone, Copy)]
pub struct WebSocket {
    /// False for a handshake that has yet to be passed on.
    pub is_open: bool,
}

/// Proof that [`decide`] let a request in. Nothing else can make one, and forwarding needs it.
#[derive(Debug)]
pub struct Permit {
    shadowed: Option<Denial>,
}

/// Whether this caller may make this request.
pub fn decide(
    matched: Match<'_>,
    caller: Option<Authenticated<'_>>,
    circumstances: Circumstances,
) -> Result<Permit, Denial> {
    let route = matched.route;
    let mut shadowed = None;
    if let Some(rule) = route.rule() {
        let caller = caller.ok_or_else(|| rule.missing_credential())?;
        rule.check_credential(caller.identity)?;
        check_caller(route, rule, caller, circumstances)?;
        if !rule
            .require
            .iter()
            .all(|requirement| requirement.is_met(matched, caller.identity))
        {
            return Err(Reason::CallerMismatch.into());
        }
        // Shadow mode lifts these checks, and no other.
        match check_permission(rule, caller.identity, circumstances.began) {
            Err(denial) if !rule.shadow => return Err(denial),
            Err(denial) => shadowed = Some(denial),
            Ok(()) => shadowed = check_shadow_scopes(rule, caller.identity).err(),
        }
    }
    check_origin(matched, circumstances)?;
    // On a route that takes no WebSockets, a handshake goes on as a plain request.
    if !route.websocket && circumstances.websocket.is_some_and(|websocket| websocket.is_open) {
        return Err(Reason::WebSocketNotAllowed.into());
    }
    if route.destination == Destination::KeyApi {
        caller
            .and_then(|caller| caller.identity.org())
            .ok_or(Reason::OrgMissing)?;
    }
    check_call(matched)?;
    if let Some((rules, message)) = route.mcp.as_ref().zip(matched.message) {
        let caller = caller.ok_or(Reason::CredentialMissing)?;
        rules.check(message, matched, caller.identity)?;
    }
    Ok(Permit { shadowed })
}

impl<'a> Authenticated<'a> {
    /// A caller whom nobody has revoked or restricted.
    pub fn unrestricted(identity: &'a Identity) -> Self {
        Self {
            identity,
            revoked: false,
            controls: CallerControls::NONE,
        }
    }

    /// The first second at which the credential is refused, for a request that arrived at `began`.
    ///
    /// A token's leeway is for getting in. A request that did not need it ends at `exp` itself.
    pub fn end(&self, began: UnixTime) -> Option<UnixTime> {
        let expiry = self.identity.expires_at()?;
        let has_unused_leeway = self.identity.kind() != CredentialKind::ApiKey && began < expiry - LEEWAY;
        Some(if has_unused_leeway {
            expiry - LEEWAY
        } else {
            expiry
        })
    }

    /// Refuses a credential that is revoked or has expired.
    fn ensure_active(&self, circumstances: Circumstances) -> Result<(), Denial> {
        let end = self.end(circumstances.began);
        let expired = end.is_some_and(|end| circumstances.now >= end);
        let reason = match (self.identity.kind(), self.revoked, expired) {
            (_, false, false) => return Ok(()),
            (CredentialKind::ApiKey, true, _) => Reason::KeyRevoked,
            (CredentialKind::ApiKey, false, true) => Reason::KeyExpired,
            (CredentialKind::Jwt | CredentialKind::Workload, true, _) => Reason::TokenRevoked,
            (CredentialKind::Jwt | CredentialKind::Workload, false, true) => Reason::TokenExpired,
        };
        Err(reason.into())
    }
}

impl Permit {
    /// The denial that the route would have given, but for `shadow` or `shadow_scopes`.
    pub fn shadowed(&self) -> Option<&Denial> {
        self.shadowed.as_ref()
    }
}

/// Whether a person's revocation covers a token. One with no `iat` cannot show that it is the newer.
pub fn is_token_revoked(issued_at: Option<UnixTime>, revoked_at: Option<UnixTime>) -> bool {
    revoked_at.is_some_and(|revoked_at| issued_at.is_none_or(|issued_at| issued_at <= revoked_at))
}

/// The checks of who the caller is, whatever scopes they hold.
fn check_caller(
    route: &Route,
    rule: &Rule,
    caller: Authenticated<'_>,
    circumstances: Circumstances,
) -> Result<(), Denial> {
    let identity = caller.identity;
    caller.ensure_active(circumstances)?;
    if !route.waives_controls() {
        caller.controls.check(identity, rule, circumstances.client)?;
    }
    if identity.lineage().is_some() && route.makes_keys() {
        return Err(Reason::ChildKeyNotAllowed.into());
    }
    if identity.kind() == CredentialKind::Workload && route.makes_keys() {
        return Err(Reason::WorkloadNotAllowed.into());
    }
    if identity.is_oauth_client() && !rule.takes_clients_of(identity.issuer()) {
        return Err(Reason::OauthClientNotAllowed.into());
    }
    Ok(())
}

/// A second factor must be recent when the request arrives, so that a stream does not end as it ages.
fn check_permission(rule: &Rule, identity: &Identity, began: UnixTime) -> Result<(), Denial> {
    if let Some(missing) = rule.missing_scope(|scope| identity.scopes().satisfies(scope)) {
        return Err(Denial::lacks_scope(identity.kind(), &missing));
    }
    if let Some(max_age) = rule.mfa_max_age
        && let Some(aal) = identity.aal()
    {
        let is_recent = identity
            .second_factor_at()
            .is_some_and(|at| began <= at + max_age);
        if aal < Aal::Aal2 || !is_recent {
            return Err(Reason::MfaTooOld.into());
        }
    }
    if identity.aal().is_some_and(|aal| aal < rule.least_aal()) {
        return Err(Denial::needs_mfa(rule.least_aal()));
    }
    Ok(())
}

/// The denial that the scopes on trial would give, were they enforced.
fn check_shadow_scopes(rule: &Rule, identity: &Identity) -> Result<(), Denial> {
    let is_missing = |scope: &&String| !identity.scopes().satisfies(scope);
    let missing = rule.shadow_scopes.iter().find(is_missing);
    missing.map_or(Ok(()), |scope| Err(Denial::lacks_scope(identity.kind(), scope)))
}

/// Only some pages may open a WebSocket, or call an MCP server.
fn check_origin(matched: Match<'_>, circumstances: Circumstances) -> Result<(), Denial> {
    let route = matched.route;
    let is_checked = route.mcp.is_some() || (route.websocket && circumstances.websocket.is_some());
    let is_listed = |origin| route.websocket_origins.contains(origin);
    if is_checked && !circumstances.is_origin_allowed && !matched.origin().is_some_and(is_listed) {
        return Err(Reason::OriginNotAllowed.into());
    }
    Ok(())
}

/// Refuses a call that the route's service does not have or must not get, whoever makes it.
pub fn check_call(matched: Match<'_>) -> Result<(), Denial> {
    let allowed: &[Method] = match &matched.route.destination {
        Destination::Upstream(_) if matched.route.mcp.is_some() => {
            &[Method::GET, Method::HEAD, Method::POST, Method::DELETE]
        }
        Destination::Upstream(_) => return check_echo(matched),
        Destination::KeyApi => return KeyCall::of(matched).map(drop),
        Destination::SelfService(SelfAction::Revoke | SelfAction::Mint) => &[Method::POST],
        Destination::SelfService(SelfAction::Describe)
        | Destination::Console
        | Destination::Jwks
        | Destination::ResourceMetadata => &[Method::GET, Method::HEAD],
        // HAProxy's check sends OPTIONS unless it is told otherwise.
        Destination::Health => &[Method::GET, Method::HEAD, Method::OPTIONS],
    };
    if allowed.contains(matched.method) {
        return Ok(());
    }
    let names: Vec<&str> = allowed.iter().map(Method::as_str).collect();
    Err(Denial::method_not_allowed(names.join(", ")))
}

/// A server answers TRACE, and an old IIS also TRACK, with the request that it got. That would give away its secrets.
fn check_echo(matched: Match<'_>) -> Result<(), Denial> {
    let is_echo = |method: &str| method.eq_ignore_ascii_case("TRACE") || method.eq_ignore_ascii_case("TRACK");
    if !matched.route.sends_secrets || !is_echo(matched.method.as_str()) {
        return Ok(());
    }
    let listed = matched.route.methods.listed().iter().map(Method::as_str);
    let allowed = match matched.route.methods {
        Methods::Only(_) => listed
            .filter(|method| !is_echo(method))
            .collect::<Vec<_>>()
            .join(", "),
        Methods::Any | Methods::Others => "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS".into(),
    };
    Err(Denial::method_not_allowed(allowed))
}
