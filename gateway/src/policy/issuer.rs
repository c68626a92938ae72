//! `[issuers.NAME]`: what one issuer of tokens is trusted for.

use super::agent_rules::{AgentRule, AgentRules};
use super::claims::{ClaimName, Pin, Pins};
use super::{Aal, Holder, Identity, Scopes, UnixTime};

/// An issuer other than that of `[jwt]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Issuer {
    /// As routes and `X-Auth-Issuer` name it. It has no colon.
    pub name: String,
    /// The `iss` of its tokens.
    pub url: String,
    /// Empty only if `claims` pins the client.
    pub audiences: Vec<String>,
    /// They hold for people and for agents.
    pub claims: Pins,
    pub subject_claim: ClaimName,
    /// The first that a token has names its client.
    pub client_claims: Vec<ClaimName>,
    /// `None` if it admits only its agents.
    pub people: Option<People>,
    pub agents: AgentRules,
}

/// What an issuer's people may be and have.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct People {
    pub org: Option<OrgSource>,
    pub scope_claim: Option<ClaimName>,
    pub role_claim: Option<ClaimName>,
    pub max_scopes: Scopes,
    /// What counts as `aal2`.
    pub mfa: Option<(ClaimName, Pin)>,
}

/// Where a person's organization comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OrgSource {
    Fixed(String),
    Claim(ClaimName),
}

/// What each token of an issuer says, whoever holds it.
#[derive(Clone, Copy)]
pub struct Bearer<'a> {
    /// Without the issuer's name.
    pub subject: &'a str,
    pub client_id: Option<&'a str>,
    pub expires_at: Option<UnixTime>,
}

impl Issuer {
    /// The issuer's name in a subject, if it is of that form, and the rest.
    pub fn split_subject(subject: &str) -> Option<(&str, &str)> {
        subject.split_once(':')
    }

    pub fn person(&self, bearer: Bearer<'_>, org: Option<&str>, scopes: &Scopes, aal: Aal) -> Identity {
        let holder = Holder::Person {
            issuer: Some(self.name.as_str().into()),
            aal: Some(aal.as_str().into()),
            session: None,
            email: None,
            client_id: bearer.client_id.map(Box::from),
        };
        Identity::new(&self.subject(bearer), org, scopes, holder, bearer.expires_at)
    }

    /// `number` is the rule's place among the issuer's, from 1.
    pub fn workload(&self, bearer: Bearer<'_>, number: usize, rule: &AgentRule) -> Identity {
        let holder = Holder::Workload {
            issuer: self.name.as_str().into(),
            name: rule.name.as_str().into(),
            rule: number,
            client_id: bearer.client_id.map(Box::from),
        };
        Identity::new(
            &self.subject(bearer),
            Some(&rule.org),
            &rule.scopes,
            holder,
            bearer.expires_at,
        )
    }

    /// The callers that this issuer's tokens can make of an agent, to ask what it may do. Where a rule pins no exact
    /// subject, the word `SUBJECT` stands for it.
    pub fn sample_workloads(&self, org: &str, name: &str) -> Vec<Identity> {
        let rules = (1..).zip(self.agents.all());
        let mut workloads = Vec::new();
        for (number, rule) in rules.filter(|(_, rule)| rule.org == org && rule.name == name) {
            let subjects = match rule.claims.0.get(&self.subject_claim) {
                Some(Pin(values)) => values.clone(),
                None => vec!["*".into()],
            };
            for pinned in subjects {
                let subject = pinned
                    .strip_suffix('*')
                    .map_or(pinned.clone(), |prefix| format!("{prefix}SUBJECT"));
                let bearer = Bearer {
                    subject: &subject,
                    client_id: None,
                    expires_at: None,
                };
                workloads.push(self.workload(bearer, number, rule));
            }
        }
        workloads
    }

    /// The issuer's name comes first, so that no issuer can speak for another's people.
    fn subject(&self, bearer: Bearer<'_>) -> String {
        format!("{}:{}", self.name, bearer.subject)
    }
}

impl People {
    pub fn fixed_org(&self) -> Option<&str> {
        match &self.org {
            Some(OrgSource::Fixed(org)) => Some(org),
            Some(OrgSource::Claim(_)) | None => None,
        }
    }

    /// A person's scopes, from those that their token was granted and those that its roles give.
    pub fn scopes(&self, granted: &Scopes, of_roles: &Scopes) -> Scopes {
        let claimed = match (&self.scope_claim, &self.role_claim) {
            (Some(_), Some(_)) => &granted.capped_at(of_roles),
            (Some(_), None) => granted,
            (None, Some(_)) => of_roles,
            (None, None) => &Scopes::default(),
        };
        claimed.capped_at(&self.max_scopes)
    }
}
