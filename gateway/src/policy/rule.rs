//! Who may call a route.

use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use super::period;
use super::{Aal, CredentialKind, Denial, Identity, Reason, Requirement};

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
    /// The tokens of `[jwt]`.
    pub takes_jwt: bool,
    /// The names under `[issuers]` whose tokens it takes.
    pub issuers: BTreeSet<String>,
    /// A key may also come as `Authorization: Bearer aaf_…`.
    pub bearer_keys: bool,
    /// On a WebSocket handshake, a credential may also come as a subprotocol.
    pub websocket_credentials: bool,
    /// A person's token of `[jwt]` may be one that was issued to an OAuth client.
    pub takes_oauth_clients: bool,
    /// The same for the other issuers, nearly all of whose tokens are.
    pub takes_clients_of_issuers: bool,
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
    /// What `auth` calls keys.
    pub const KEYS: &str = "api_key";
    /// What `auth` calls the tokens of `[jwt]`.
    pub const JWT: &str = "jwt";

    /// A rule that lets in any credential that these entries of `auth` name.
    pub fn taking(auth: &[&str]) -> Self {
        let issuers = auth.iter().filter(|name| ![Self::KEYS, Self::JWT].contains(name));
        Self {
            takes_keys: auth.contains(&Self::KEYS),
            takes_jwt: auth.contains(&Self::JWT),
            issuers: issuers.map(|name| (*name).to_owned()).collect(),
            bearer_keys: false,
            websocket_credentials: false,
            takes_oauth_clients: true,
            takes_clients_of_issuers: true,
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

    /// Its credentials, as `auth` names them.
    pub fn auth(&self) -> impl Iterator<Item = &str> {
        let built_in = [
            self.takes_keys.then_some(Self::KEYS),
            self.takes_jwt.then_some(Self::JWT),
        ];
        built_in
            .into_iter()
            .flatten()
            .chain(self.issuers.iter().map(String::as_str))
    }

    pub fn takes_tokens(&self) -> bool {
        self.takes_jwt || !self.issuers.is_empty()
    }

    /// `None` stands for `[jwt]`.
    pub fn takes_tokens_of(&self, issuer: Option<&str>) -> bool {
        issuer.map_or(self.takes_jwt, |name| self.issuers.contains(name))
    }

    /// Refuses a credential that `auth` does not name.
    pub(super) fn check_credential(&self, identity: &Identity) -> Result<(), Denial> {
        match identity.kind() {
            CredentialKind::ApiKey if self.takes_keys => Ok(()),
            CredentialKind::ApiKey => Err(self.missing_credential()),
            _ if self.takes_tokens_of(identity.issuer()) => Ok(()),
            _ if self.takes_tokens() => Err(Reason::TokenIssuer.into()),
            _ => Err(self.missing_credential()),
        }
    }

    /// `None` stands for `[jwt]`.
    pub(super) fn takes_clients_of(&self, issuer: Option<&str>) -> bool {
        match issuer {
            Some(_) => self.takes_clients_of_issuers,
            None => self.takes_oauth_clients,
        }
    }

    /// Whether a credential may come in `X-Agent-Key` as well as in `Authorization`.
    pub fn takes_both_headers(&self) -> bool {
        self.takes_keys && (self.takes_tokens() || self.bearer_keys)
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
        f.write_str(match (rule.takes_keys, rule.takes_tokens()) {
            (true, true) => "key or token",
            (true, false) => "key",
            (false, _) => "token",
        })?;
        if !rule.issuers.is_empty() {
            let issuers: Vec<&str> = rule.auth().filter(|name| *name != Rule::KEYS).collect();
            write!(f, " of {}", issuers.join(" or "))?;
        }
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
            Some(Aal::Aal1) if rule.takes_tokens() => f.write_str(", even without required MFA")?,
            Some(Aal::Aal1) | None => {}
        }
        if let Some(max_age) = rule.mfa_max_age {
            write!(f, ", people with MFA in the last {}", period::in_parts(max_age))?;
        }
        let takes_clients = rule.takes_clients_of_issuers && !rule.issuers.is_empty();
        if rule.takes_tokens() && !rule.takes_oauth_clients && !takes_clients {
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
