//! Requests by callers who are described and not real, for `explain`, `diff` and `[[tests]]`.

use super::{Aal, CredentialKind, Denial, Holder, Identity, KeyType, Permit, Policy, Route, Scopes};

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
    pub org: Option<String>,
    /// A key's name.
    pub agent: Option<String>,
}

/// What the policy makes of a request.
pub struct Trial<'a> {
    pub route: Option<&'a Route>,
    pub outcome: Result<Permit, Denial>,
}

impl CallerSpec {
    pub fn identity(&self, policy: &Policy) -> Result<Option<Identity>, &'static str> {
        let is_person =
            self.auth == Some(CredentialKind::Jwt) || !self.roles.is_empty() || self.aal.is_some();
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
            let aal = Some(self.aal.unwrap_or_default().as_str().into());
            let holder = Holder::Person {
                aal,
                session: None,
                email: None,
            };
            return Ok(Some(Identity::new("example-user", org, &scopes, holder, None)));
        }
        if !is_key && self.scopes.is_none() {
            return Ok(None);
        }
        let scopes = self
            .scopes
            .clone()
            .unwrap_or_else(|| self.key_type.unwrap_or(KeyType::Agent).default_scopes());
        let weakest = [KeyType::Agent, KeyType::Webhook]
            .into_iter()
            .find(|key_type| scopes.iter().all(|scope| key_type.may_hold(scope)));
        let key_type = self.key_type.or(weakest).unwrap_or(KeyType::Admin);
        if !scopes.iter().all(|scope| key_type.may_hold(scope)) {
            return Err("no key of this type can hold these scopes; an admin key can");
        }
        let holder = Holder::Key {
            name: self.agent.as_deref().unwrap_or("example-agent").into(),
            key_type,
        };
        Ok(Some(Identity::new(
            "example-key",
            org.or(Some("example-org")),
            &scopes,
            holder,
            None,
        )))
    }
}

impl Trial<'_> {
    /// 200 stands for any request that is let in.
    pub fn status(&self) -> u16 {
        self.outcome
            .as_ref()
            .map_or_else(|denial| denial.status().as_u16(), |_| 200)
    }
}
