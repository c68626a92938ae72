//! The changes in `[issuers]`.

use std::collections::BTreeSet;

use super::settings::{Notes, list, without_query};
use crate::config::{Config, KeySource};
use crate::policy::{AgentRule, Issuer, OrgSource, People};

type Reading = fn(&Issuer) -> String;

/// Each setting of an issuer that is shown, with how it reads.
const SETTINGS: [(&str, Reading); 11] = [
    ("issuer", |issuer| issuer.url.clone()),
    ("audience", |issuer| list(&issuer.audiences)),
    ("claims", |issuer| issuer.claims.to_string()),
    ("subject_claim", |issuer| issuer.subject_claim.to_string()),
    ("client_claim", |issuer| list(&issuer.client_claims)),
    ("max_scopes", |issuer| {
        of_people(issuer, |people| Some(format!("[{}]", people.max_scopes.as_str())))
    }),
    ("org", |issuer| {
        of_people(issuer, |people| people.fixed_org().map(String::from))
    }),
    ("org_claim", |issuer| {
        of_people(issuer, |people| match &people.org {
            Some(OrgSource::Claim(claim)) => Some(claim.to_string()),
            _ => None,
        })
    }),
    ("scope_claim", |issuer| {
        of_people(issuer, |people| Some(people.scope_claim.as_ref()?.to_string()))
    }),
    ("role_claim", |issuer| {
        of_people(issuer, |people| Some(people.role_claim.as_ref()?.to_string()))
    }),
    ("mfa", |issuer| {
        of_people(issuer, |people| {
            people.mfa.as_ref().map(|(claim, pin)| format!("{claim} = {pin}"))
        })
    }),
];

impl Notes<'_> {
    pub(super) fn compare_issuers(&mut self) {
        let names: BTreeSet<&String> = self
            .configs
            .iter()
            .flat_map(|config| config.policy.issuers.keys())
            .collect();
        for name in names {
            for (field, read) in SETTINGS {
                let setting = format!("issuers.{name}.{field}");
                self.compare(&setting, &setting, |config| {
                    list(config.policy.issuers.get(name).map(|issuer| read(issuer)))
                });
            }
            self.compare_keys(name);
            self.compare_agents(name);
        }
    }

    fn compare_keys(&mut self, name: &str) {
        let setting = format!("issuers.{name}.jwks_url");
        let source = |config: &Config| {
            list(config.issuer_keys.get(name).map(|keys| match &keys.source {
                KeySource::Url(url) => without_query(url),
                KeySource::Discovery { .. } => "OpenID discovery".into(),
                KeySource::File(_) => "a file".into(),
            }))
        };
        if !self.compare(
            &setting,
            &format!("The source of the signing keys of {name}"),
            source,
        ) {
            self.note_if_replaced(&format!("The signing keys of {name} may be others"), |config| {
                config.issuer_keys.get(name).map(|keys| &keys.source)
            });
        }
        self.note_if_replaced(
            &format!("issuers.{name}.ca_file changes: a server that it vouches for chooses the signing keys"),
            |config| Some(&config.issuer_keys.get(name)?.trust),
        );
        self.note_if_replaced(
            &format!("issuers.{name}.token_file changes: its server gets another token"),
            |config| Some(&config.issuer_keys.get(name)?.token_file),
        );
    }

    /// Their order decides nothing, so the rules are compared as sets.
    fn compare_agents(&mut self, name: &str) {
        let [old, new] = self.configs.map(|config| {
            let rules = config
                .policy
                .issuers
                .get(name)
                .into_iter()
                .flat_map(|issuer| issuer.agents.all());
            rules.map(describe).collect::<BTreeSet<String>>()
        });
        let setting = format!("issuers.{name}.agents");
        if old != new && (self.is_from_file)(&setting) {
            return self.lines.push(format!(
                "{setting}: changes, and is not shown because a file gives it"
            ));
        }
        self.lines.extend(
            old.difference(&new)
                .map(|rule| format!("{setting} loses the rule for {rule}")),
        );
        self.lines.extend(
            new.difference(&old)
                .map(|rule| format!("{setting} gains a rule for {rule}")),
        );
    }
}

fn of_people(issuer: &Issuer, read: fn(&People) -> Option<String>) -> String {
    list(issuer.people.as_ref().and_then(read))
}

fn describe(rule: &AgentRule) -> String {
    let AgentRule {
        org,
        name,
        scopes,
        claims,
    } = rule;
    format!(
        "{name} of {org}, with [{}], from tokens with {claims}",
        scopes.as_str()
    )
}
