//! Requests by callers who are described and not real, for `explain`, `diff` and `[[tests]]`.

use std::time::Duration;

use http::Method;

use super::{
    ADMIN, Aal, AgentRule, Attribute, Bearer, CredentialKind, Denial, Holder, Identity, Issuer, KeyType,
    McpMessage, People, Permit, Policy, Route, Rule, Scopes, UnixTime,
};

/// A caller. With nothing set, it has no credential.
#[derive(Clone, Debug, Default)]
pub struct CallerSpec {
    /// When unset: a person if `roles` or `aal` is set, and otherwise a key.
    pub auth: Option<CredentialKind>,
    /// The name of a token's issuer. With `agent`, the caller is a workload.
    pub issuer: Option<String>,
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
    /// A key's or a workload's name.
    pub agent: Option<String>,
    /// Values that stand for the caller's own, even where an issuer's section fixes those. With them `diff` asks
    /// about a path that names the caller.
    pub stand_ins: Vec<(Attribute, String)>,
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

    /// `None` if there is no credential, or if its issuer's section would refuse the token.
    pub fn identity(&self, policy: &Policy) -> Result<Option<Identity>, &'static str> {
        if let Some(name) = self.issuer.as_deref().filter(|name| *name != Rule::JWT) {
            let issuer = policy.issuers.get(name).ok_or("the config has no such issuer")?;
            return self.of_issuer(issuer, policy);
        }
        if self.auth == Some(CredentialKind::Workload) {
            return Err("a workload needs its issuer, and its name as an agent");
        }
        let is_person = self.has_traits_of_a_person() || self.client_id.is_some() || self.issuer.is_some();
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
            let aal = self.aal();
            let holder = Holder::Person {
                issuer: None,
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
            return Ok(Some(identity.with_second_factor_at(self.second_factor_at(aal))));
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

    fn has_traits_of_a_person(&self) -> bool {
        self.auth == Some(CredentialKind::Jwt)
            || !self.roles.is_empty()
            || self.aal.is_some()
            || self.mfa_age.is_some()
    }

    fn aal(&self) -> Aal {
        self.aal.or(self.mfa_age.map(|_| Aal::Aal2)).unwrap_or_default()
    }

    fn second_factor_at(&self, aal: Aal) -> Option<UnixTime> {
        (aal == Aal::Aal2).then(|| Self::NOW - self.mfa_age.unwrap_or_default())
    }

    fn stand_in(&self, attribute: Attribute) -> Option<&str> {
        let found = self.stand_ins.iter().find(|(own, _)| *own == attribute);
        found.map(|(_, value)| value.as_str())
    }

    /// The description is what a token claims. It gets no more than the issuer's section gives such a token.
    fn of_issuer(&self, issuer: &Issuer, policy: &Policy) -> Result<Option<Identity>, &'static str> {
        if self.auth == Some(CredentialKind::ApiKey) || self.key_type.is_some() {
            return Err("a key has no issuer");
        }
        let is_workload = self.agent.is_some() || self.auth == Some(CredentialKind::Workload);
        if is_workload && self.has_traits_of_a_person() {
            return Err(
                "a caller is a workload (which is an agent) or a person (who has roles and an aal), not both",
            );
        }
        let written = self.subject.as_deref().unwrap_or("example");
        let without_issuer = Issuer::split_subject(written).filter(|(name, _)| *name == issuer.name);
        let bearer = Bearer {
            subject: without_issuer.map_or(written, |(_, rest)| rest),
            client_id: self.client_id.as_deref(),
            expires_at: None,
        };
        let identity = if is_workload {
            self.workload(issuer, bearer)
        } else {
            issuer
                .people
                .as_ref()
                .map(|people| self.person(issuer, people, bearer, policy))
        };
        Ok(identity.map(|identity| match self.stand_in(Attribute::Subject) {
            Some(subject) => identity.with_subject(subject),
            None => identity,
        }))
    }

    /// An agent that has several rules has the scopes of them all, unless `scopes` names fewer.
    fn workload(&self, issuer: &Issuer, bearer: Bearer<'_>) -> Option<Identity> {
        let is_named = |rule: &AgentRule| {
            self.agent.as_ref() == Some(&rule.name) && self.org.as_ref().is_none_or(|org| *org == rule.org)
        };
        let (number, first) = (1..).zip(issuer.agents.all()).find(|(_, rule)| is_named(rule))?;
        let rules = issuer
            .agents
            .all()
            .iter()
            .filter(|rule| is_named(rule) && rule.org == first.org);
        let scopes = rules.flat_map(|rule| rule.scopes.iter());
        let rule = AgentRule {
            org: self.stand_in(Attribute::Org).unwrap_or(&first.org).into(),
            name: self.stand_in(Attribute::Agent).unwrap_or(&first.name).into(),
            scopes: scopes
                .filter(|scope| self.scopes.as_ref().is_none_or(|held| held.satisfies(scope)))
                .collect(),
            claims: first.claims.clone(),
        };
        Some(issuer.workload(bearer, number, &rule))
    }

    /// Of scopes and roles, the one that is left out of the description holds nothing back.
    fn person(&self, issuer: &Issuer, people: &People, bearer: Bearer<'_>, policy: &Policy) -> Identity {
        let of_roles = policy.roles.scopes_of(self.roles.iter().map(String::as_str));
        let scopes = match (&self.scopes, self.roles.is_empty()) {
            (Some(granted), true) => people.scopes(granted, granted),
            (Some(granted), false) => people.scopes(granted, &of_roles),
            (None, _) if people.role_claim.is_some() => people.scopes(&Scopes::parse(ADMIN), &of_roles),
            (None, _) => Scopes::default(),
        };
        let claimed_org = self.org.as_deref().filter(|_| people.org.is_some());
        let stand_in = self.stand_in(Attribute::Org).filter(|_| people.org.is_some());
        let org = stand_in.or(people.fixed_org()).or(claimed_org);
        let aal = people.mfa.as_ref().map_or(Aal::Aal1, |_| self.aal());
        issuer
            .person(bearer, org, &scopes, aal)
            .with_second_factor_at(self.second_factor_at(aal))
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
