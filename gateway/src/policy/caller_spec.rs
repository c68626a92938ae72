//! Requests by callers who are described and not real, for `explain`, `diff` and `[[tests]]`.

use std::time::Duration;

use http::Method;

use super::{
    Aal, CredentialKind, Denial, Holder, Identity, KeyType, McpMessage, Permit, Policy, Route, Scopes,
    UnixTime,
};

/// A caller. With nothing set, it has no credential.
#[derive(Clone, Debug, Default)]
pub struct CallerSpec {
    /// When unset: a person if `roles` or `aal` is set, and otherwise a key.
    pub auth: Option<CredentialKind>,
    /// When unset: the weakest type that may hold `scopes`.
    pub key_type: Option<KeyType>,
    pub scopes: Option<Scopes>,
    pub roles: Vec<String>,
    pub aal: Option<Aal>,
    /// How long ago a person passed a second factor. It implies `aal2`, which alone means this very moment.
    pub mfa_age: Option<Duration>,
    /// The OAuth client that acts for a person.
    pub client_id: Option<String>,
    pub org: Option<String>,
    /// A key's id, or a person's `sub`.
    pub subject: Option<String>,
    /// A key's name.
    pub agent: Option<String>,
}

/// A request that is described and not sent.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub method: &'a Method,
    /// A path, or a whole URL.
    pub target: &'a str,
    /// What its body asks of an MCP server. With `None`, only the route's own rule is tried.
    pub message: Option<&'a McpMessage>,
}

/// What the policy makes of a request.
pub struct Simulation<'a> {
    pub route: Option<&'a Route>,
    pub outcome: Result<Permit, Denial>,
}

impl CallerSpec {
    /// When a described caller's request is judged. The clock stands still, so that an age is exact.
    pub const NOW: UnixTime = UnixTime::from_seconds(0);

    /// For a caller who has an organization, when it does not matter which.
    pub const EXAMPLE_ORG: &str = "example-org";

    pub fn identity(&self, policy: &Policy) -> Result<Option<Identity>, &'static str> {
        let is_person = self.auth == Some(CredentialKind::Jwt)
            || !self.roles.is_empty()
            || self.aal.is_some()
            || self.mfa_age.is_some()
            || self.client_id.is_some();
        let is_key =
            self.auth == Some(CredentialKind::ApiKey) || self.key_type.is_some() || self.agent.is_some();
        let org = self.org.as_deref();
        if is_person && is_key {
            return Err(
                "a caller is a key (which has a type) or a person (who has roles and an aal), not both",
            );
        }
        if is_person {
            let granted = policy.roles.scopes_of(self.roles.iter().map(String::as_str));
            let scopes = granted
                .iter()
                .chain(self.scopes.iter().flat_map(Scopes::iter))
                .collect();
            let scopes = policy.oauth_clients.cap(scopes, self.client_id.as_deref());
            let aal = self.aal.or(self.mfa_age.map(|_| Aal::Aal2)).unwrap_or_default();
            let second_factor_at = (aal == Aal::Aal2).then(|| Self::NOW - self.mfa_age.unwrap_or_default());
            let holder = Holder::Person {
                aal: Some(aal.as_str().into()),
                session: None,
                email: None,
                client_id: self.client_id.as_deref().map(Box::from),
            };
            let identity = Identity::new(
                self.subject.as_deref().unwrap_or("example-user"),
                org,
                &scopes,
                holder,
                None,
            );
            return Ok(Some(identity.with_second_factor_at(second_factor_at)));
        }
        if !is_key && self.scopes.is_none() {
            return Ok(None);
        }
        let scopes = self
            .scopes
            .clone()
            .unwrap_or_else(|| self.key_type.unwrap_or(KeyType::Agent).default_scopes());
        let weakest = [KeyType::Agent, KeyType::Webhook].into_iter().find(|key_type| {
            scopes
                .iter()
                .all(|scope| policy.scopes.may_hold(*key_type, scope))
        });
        let key_type = self.key_type.or(weakest).unwrap_or(KeyType::Admin);
        if !scopes.iter().all(|scope| policy.scopes.may_hold(key_type, scope)) {
            return Err("no key of this type can hold these scopes; an admin key can");
        }
        let holder = Holder::Key {
            name: self.agent.as_deref().unwrap_or("example-agent").into(),
            key_type,
        };
        Ok(Some(Identity::new(
            self.subject.as_deref().unwrap_or("example-key"),
            org.or(Some(Self::EXAMPLE_ORG)),
            &scopes,
            holder,
            None,
        )))
    }
}

impl Simulation<'_> {
    /// 200 stands for any request that is let in.
    pub fn status(&self) -> u16 {
        self.outcome
            .as_ref()
            .map_or_else(|denial| denial.status().as_u16(), |_| 200)
    }
}
