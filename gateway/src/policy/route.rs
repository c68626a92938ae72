//! One `[[routes]]` entry, checked.

use std::fmt;
use std::time::Duration;

use http::Method;

use super::credentials::{holds_key, is_bearer, is_bearer_key};
use super::period;
use super::{Aal, CredentialKind, Denial, Identity, Origins, Pattern, SelfAction};

/// Which requests a route takes, who may send them, and where they go.
#[derive(Clone, Debug)]
pub struct Route {
    /// Sorted, as [`host_pattern`](super::host_pattern) spells them. Empty for every host that no route names.
    pub hosts: Vec<String>,
    /// What logs, metrics and rate counters call it. See [`Route::name_for`].
    pub name: String,
    pub pattern: Pattern,
    pub methods: Methods,
    pub access: Access,
    pub destination: Destination,
    pub forward_credentials: bool,
    /// `Authorization` is the upstream's own, and goes on unless it holds a key.
    pub keep_authorization: bool,
    pub websocket: bool,
    /// The pages that may open a WebSocket here, beyond those that may on every route.
    pub websocket_origins: Origins,
    pub rate_limit: Option<Rate>,
    /// In bytes. It replaces `limits.max_body`.
    pub max_body: Option<u64>,
}

/// The methods that a route takes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Methods {
    Any,
    /// HEAD is listed wherever GET is.
    Only(Vec<Method>),
}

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
    /// In the file's order, since a denial names the first one missing.
    pub scopes: Vec<String>,
    /// The caller also needs one of these, unless there are none.
    pub any_scopes: Vec<String>,
    /// `None` if the route does not say.
    pub aal: Option<Aal>,
    /// How long ago a person may have last passed a second factor.
    pub mfa_max_age: Option<Duration>,
    /// Denials for the route's own scopes and AAL are reported and not enforced.
    pub shadow: bool,
}

/// What answers a request that is let in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Upstream(String),
    KeyApi,
    SelfService(SelfAction),
    Console,
    Jwks,
    Health,
}

/// At most `requests` in any stretch of length `per`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    pub requests: u32,
    pub per: Duration,
}

impl Route {
    /// The pattern, after the hosts if there are any: `app.example.com/{*rest}`.
    pub fn name_for(hosts: &[String], pattern: &Pattern) -> String {
        format!("{}{pattern}", hosts.join(","))
    }

    /// Whether it lets in a caller whom a control, or an agent's or organization's rate, would refuse.
    pub fn waives_controls(&self) -> bool {
        self.destination == Destination::SelfService(SelfAction::Revoke)
    }

    /// Whether this caller needs it to stop an agent or to sign in: the key API, and people's own sign-in routes.
    /// Nothing that agents can use up may bar it.
    pub fn is_lifeline(&self, identity: &Identity) -> bool {
        let is_person = identity.kind() == CredentialKind::Jwt && identity.client_id().is_none();
        let is_for_sign_in =
            |rule: &Rule| rule.waives_required_mfa() || (!rule.takes_keys && rule.needs_no_scope());
        self.destination == Destination::KeyApi || (is_person && self.rule().is_some_and(is_for_sign_in))
    }

    /// Whether it can make keys, which a child key may not.
    pub fn makes_keys(&self) -> bool {
        matches!(
            self.destination,
            Destination::KeyApi | Destination::SelfService(SelfAction::Mint)
        )
    }

    pub fn rule(&self) -> Option<&Rule> {
        match &self.access {
            Access::Public => None,
            Access::Guarded(rule) => Some(rule),
        }
    }

    /// How it treats a request beyond letting it in, in words for `explain`, `diff` and `routes`.
    pub fn remarks(&self) -> String {
        let mut remarks = String::new();
        if self.keep_authorization {
            remarks += "; keeps Authorization";
        }
        if !self.websocket_origins.0.is_empty() {
            remarks += &format!(
                "; also takes WebSockets from {}",
                self.websocket_origins.0.join(", ")
            );
        }
        if let Some(bytes) = self.max_body {
            remarks += &format!("; takes bodies of up to {bytes} bytes");
        }
        remarks
    }

    /// Whether the upstream gets a request's `X-Agent-Key`. `checked` is the kind of credential that let it in.
    pub fn passes_agent_key(&self, checked: Option<CredentialKind>) -> bool {
        self.forward_credentials && checked != Some(CredentialKind::Jwt)
    }

    /// Whether the upstream gets this `Authorization`. Of the gateway's credentials only one that was checked
    /// goes on: another proves nothing.
    pub fn passes_authorization(&self, value: &[u8], checked: Option<CredentialKind>) -> bool {
        if self.keep_authorization && !holds_key(value) {
            return true;
        }
        let may_pass = match checked {
            None => true,
            Some(CredentialKind::Jwt) => is_bearer(value),
            Some(CredentialKind::ApiKey) => {
                self.rule().is_some_and(|rule| rule.bearer_keys) && is_bearer_key(value)
            }
        };
        self.forward_credentials && may_pass
    }
}

impl Methods {
    pub fn only(listed: impl IntoIterator<Item = Method>) -> Self {
        let mut methods = Vec::new();
        for method in listed {
            let head = (method == Method::GET).then_some(Method::HEAD);
            for method in std::iter::once(method).chain(head) {
                if !methods.contains(&method) {
                    methods.push(method);
                }
            }
        }
        Self::Only(methods)
    }

    pub fn contains(&self, method: &Method) -> bool {
        matches!(self, Self::Any) || self.listed().contains(method)
    }

    /// Empty for [`Methods::Any`].
    pub fn listed(&self) -> &[Method] {
        match self {
            Self::Any => &[],
            Self::Only(methods) => methods,
        }
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        matches!(self, Self::Any) || self.listed().iter().any(|method| other.contains(method))
    }
}

impl Rule {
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

impl fmt::Display for Methods {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any => f.write_str("ANY"),
            Self::Only(methods) => {
                f.write_str(&methods.iter().map(Method::as_str).collect::<Vec<_>>().join(","))
            }
        }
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
        if rule.shadow {
            f.write_str(" (SHADOW: NOT ENFORCED)")?;
        }
        Ok(())
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Upstream(name) => name,
            Self::KeyApi => "builtin:keys",
            Self::SelfService(_) => "builtin:self",
            Self::Console => "builtin:console",
            Self::Jwks => "builtin:jwks",
            Self::Health => "builtin:health",
        })
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} per {}", self.requests, period::in_parts(self.per))
    }
}
