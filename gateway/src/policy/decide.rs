//! The one place where a request is let in.

use std::net::IpAddr;

use super::{Aal, CallerControls, CredentialKind, Denial, Identity, Reason, Route, Rule, UnixTime};

/// A caller as the store and the change feed see it at this moment.
#[derive(Clone, Copy)]
pub struct Authenticated<'a> {
    pub identity: &'a Identity,
    pub revoked: bool,
    pub controls: &'a CallerControls,
}

/// Proof that [`decide`] let a request in. Nothing else can make one, and forwarding needs it.
#[derive(Debug)]
pub struct Permit {
    shadowed: Option<Denial>,
}

/// Shadow mode lifts only what the route asks for, and none of the operator's controls.
pub fn decide(
    route: &Route,
    caller: Option<Authenticated<'_>>,
    client: IpAddr,
    now: UnixTime,
) -> Result<Permit, Denial> {
    let Some(rule) = route.rule() else {
        return Ok(Permit { shadowed: None });
    };
    let caller = caller.filter(|caller| rule.takes(caller.identity.kind()));
    let caller = caller.ok_or_else(|| rule.missing_credential())?;
    caller.ensure_active(now)?;
    if !route.waives_controls() {
        caller.controls.check(caller.identity, rule, client)?;
    }
    if caller.identity.lineage().is_some() && route.makes_keys() {
        return Err(Reason::ChildKeyNotAllowed.into());
    }
    match check_permission(rule, caller.identity, now) {
        Err(denial) if !rule.shadow => Err(denial),
        outcome => Ok(Permit {
            shadowed: outcome.err(),
        }),
    }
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

    /// Refuses a credential that is revoked or has expired.
    pub fn ensure_active(&self, now: UnixTime) -> Result<(), Denial> {
        let kind = self.identity.kind();
        let expired = self.identity.expires_at().is_some_and(|expiry| now >= expiry);
        let reason = match (kind, self.revoked, expired) {
            (_, false, false) => return Ok(()),
            (CredentialKind::ApiKey, true, _) => Reason::KeyRevoked,
            (CredentialKind::ApiKey, false, true) => Reason::KeyExpired,
            (CredentialKind::Jwt, true, _) => Reason::TokenRevoked,
            (CredentialKind::Jwt, false, true) => Reason::TokenExpired,
        };
        Err(reason.into())
    }
}

impl Permit {
    /// The denial that the route would have given, were it not in shadow mode.
    pub fn shadowed(&self) -> Option<&Denial> {
        self.shadowed.as_ref()
    }
}

fn check_permission(rule: &Rule, identity: &Identity, now: UnixTime) -> Result<(), Denial> {
    if let Some(missing) = rule.missing_scope(|scope| identity.scopes().satisfies(scope)) {
        return Err(Denial::lacks_scope(identity.kind(), &missing));
    }
    if let Some(max_age) = rule.mfa_max_age
        && let Some(aal) = identity.aal()
    {
        let is_recent = identity.second_factor_at().is_some_and(|at| now <= at + max_age);
        if aal < Aal::Aal2 || !is_recent {
            return Err(Reason::MfaTooOld.into());
        }
    }
    if identity.aal().is_some_and(|aal| aal < rule.least_aal()) {
        return Err(Denial::needs_mfa(rule.least_aal()));
    }
    Ok(())
}
