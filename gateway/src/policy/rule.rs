//! Who may call a route.

use std::fmt;
use std::time::Duration;

use super::period;
use super::{Aal, CredentialKind, Denial, Requirement};

/// Whether a route is open to all, or asks for a credential.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Access {
    Public,
    Guarded(Rule),
}

/// What a caller needs for a route that is not public.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    pub takes_keys: bool,
    pub takes_tokens: bool,
    /// A key may also come as `Authorization: Bearer aaf_…`.
    pub bearer_keys: bool,
    /// On a WebSocket handshake, a credential may also come as a subprotocol.
    pub websocket_credentials: bool,
    /// A token may be one that was issued to an OAuth client.
    pub takes_oauth_clients: bool,
    /// All must be met, whatever scopes the caller has.
    pub require: Vec<Requirement>,
    /// In the file's order, since a denial names the first one missing.
    pub scopes: Vec<String>,
    /// The caller also needs one of these, unless there are none.
    pub any_scopes: Vec<String>,
    /// On trial: a caller who lacks one is reported, and let in.
    pub shadow_scopes: Vec<String>,
    /// `None` if the route does not say.
    pub aal: Option<Aal>,
    /// How long ago a person may have last passed a second factor.
    pub mfa_max_age: Option<Duration>,
    /// Denials for the route's own scopes and AAL are reported and not enforced.
    pub shadow: bool,
}

impl Access {
    /// `None` if it is public.
    pub fn rule(&self) -> Option<&Rule> {
        match self {
            Self::Public => None,
            Self::Guarded(rule) => Some(rule),
        }
    }
}

impl Rule {
    /// A rule that lets in any credential of these kinds.
    pub fn taking(kinds: &[CredentialKind]) -> Self {
        Self {
            takes_keys: kinds.contains(&CredentialKind::ApiKey),
            takes_tokens: kinds.contains(&CredentialKind::Jwt),
            bearer_keys: false,
            websocket_credentials: false,
            takes_oauth_clients: true,
            require: Vec::new(),
            scopes: Vec::new(),
            any_scopes: Vec::new(),
            shadow_scopes: Vec::new(),
            aal: None,
            mfa_max_age: None,
            shadow: false,
        }
    }

    /// The least assurance level that the route itself asks of a person.
    pub fn least_aal(&self) -> Aal {
        if self.mfa_max_age.is_some() {
            Aal::Aal2
        } else {
            self.aal.unwrap_or_default()
        }
    }

    /// A route that says `aal1` serves people who have lost their second factor, whatever their organization requires.
    pub fn waives_required_mfa(&self) -> bool {
        self.aal == Some(Aal::Aal1)
    }

    /// Each set of scopes that is just enough for it.
    pub fn least_scopes(&self) -> Vec<super::Scopes> {
        let with = |one: Option<&String>| self.scopes.iter().chain(one).map(String::as_str).collect();
        if self.any_scopes.is_empty() {
            vec![with(None)]
        } else {
            self.any_scopes.iter().map(|one| with(Some(one))).collect()
        }
    }

    /// Whether any caller who authenticates has the scopes for it.
    pub fn needs_no_scope(&self) -> bool {
        self.scopes.is_empty() && self.any_scopes.is_empty()
    }

    /// What a caller lacks, as a denial names it, given a test of whether they have a scope.
    pub fn missing_scope(&self, has: impl Fn(&str) -> bool) -> Option<String> {
        if let Some(missing) = self.scopes.iter().find(|scope| !has(scope)) {
            return Some(missing.clone());
        }
        let has_one = self.any_scopes.is_empty() || self.any_scopes.iter().any(|scope| has(scope));
        (!has_one).then(|| self.any_scopes.join(" or "))
    }

    pub fn takes(&self, kind: CredentialKind) -> bool {
        match kind {
            CredentialKind::ApiKey => self.takes_keys,
            CredentialKind::Jwt => self.takes_tokens,
        }
    }

    /// Whether a credential may come in `X-Agent-Key` as well as in `Authorization`.
    pub fn takes_both_headers(&self) -> bool {
        self.takes_keys && (self.takes_tokens || self.bearer_keys)
    }

    /// The answer to a request that has no credential of a kind that this rule takes.
    pub fn missing_credential(&self) -> Denial {
        Denial::missing_credential(if self.takes_keys {
            CredentialKind::ApiKey
        } else {
            CredentialKind::Jwt
        })
    }
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::Guarded(rule) = self else {
            return f.write_str("public");
        };
        f.write_str(match (rule.takes_keys, rule.takes_tokens) {
            (true, true) => "key or token",
            (true, false) => "key",
            (false, _) => "token",
        })?;
        if rule.bearer_keys {
            f.write_str(" (a key may be the bearer token)")?;
        }
        if rule.websocket_credentials {
            f.write_str(" (also as a WebSocket subprotocol)")?;
        }
        if !rule.scopes.is_empty() {
            write!(f, " with {}", rule.scopes.join(" and "))?;
        }
        if !rule.any_scopes.is_empty() {
            let joint = if rule.scopes.is_empty() { "with" } else { "and" };
            write!(f, " {joint} one of {}", rule.any_scopes.join(" or "))?;
        }
        for (index, requirement) in rule.require.iter().enumerate() {
            write!(
                f,
                "{} {requirement}",
                if index == 0 { ", whose" } else { " and whose" }
            )?;
        }
        match rule.aal {
            Some(Aal::Aal2) => f.write_str(", people at aal2")?,
            Some(Aal::Aal1) if rule.takes_tokens => f.write_str(", even without required MFA")?,
            Some(Aal::Aal1) | None => {}
        }
        if let Some(max_age) = rule.mfa_max_age {
            write!(f, ", people with MFA in the last {}", period::in_parts(max_age))?;
        }
        if rule.takes_tokens && !rule.takes_oauth_clients {
            f.write_str(", no OAuth clients")?;
        }
        if !rule.shadow_scopes.is_empty() {
            write!(
                f,
                " (on trial, not enforced: {})",
                rule.shadow_scopes.join(" and ")
            )?;
        }
        if rule.shadow {
            f.write_str(" (SHADOW: NOT ENFORCED)")?;
        }
        Ok(())
    }
}
