//! `[issuers]`: what each issuer is trusted for.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::Checker;
use crate::config::file;
use crate::config::values::At;
use crate::policy::{
    AgentRule, AgentRules, ClaimName, Issuer, KeyType, KnownScopes, OrgSource, People, Rule, Scopes,
};
use crate::text::first_invisible;

const MAX_NAME_BYTES: usize = 64;
/// As for a key's organization and name.
const MAX_LABEL_CHARACTERS: usize = 200;

impl Checker<'_> {
    pub(super) fn issuers(
        &mut self,
        file: &file::File,
        known: &KnownScopes,
    ) -> BTreeMap<String, Arc<Issuer>> {
        self.check_issuers_apart(file);
        self.warn_of_workloads_past_control(file);
        let checked =
            |(name, section): (&String, _)| (name.clone(), Arc::new(self.issuer(name, section, known)));
        file.issuers.iter().map(checked).collect()
    }

    /// A token must lead to one section, and a subject to one issuer.
    fn check_issuers_apart(&mut self, file: &file::File) {
        let of_jwt = file.jwt.as_ref().and_then(|jwt| jwt.issuer.as_ref());
        let mut sections: HashMap<&str, String> = of_jwt
            .map(|url| (url.as_str(), "jwt".into()))
            .into_iter()
            .collect();
        let mut names = HashSet::new();
        for (name, section) in &file.issuers {
            if let Some(other) = sections.insert(&section.issuer, format!("issuers.{name}")) {
                let help = "give each `iss` one section: it can have people and any number of agents";
                self.report.error_with_help(
                    section.issuer.span(),
                    format!("[{other}] has the same issuer"),
                    help,
                );
            }
            let folded = name.to_ascii_lowercase();
            let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
            if [Rule::KEYS, Rule::JWT].contains(&folded.as_str()) {
                let message =
                    format!("an issuer cannot be named `{name}`, which `auth` has for something else");
                self.report.error(section.span(), message);
            } else if !(1..=MAX_NAME_BYTES).contains(&name.len()) || !name.bytes().all(is_allowed) {
                let message =
                    format!("an issuer's name is at most {MAX_NAME_BYTES} letters, digits and `-_.`");
                self.report.error(section.span(), message);
            } else if !names.insert(folded) {
                self.report
                    .error(section.span(), "two issuers' names differ only in letter case");
            }
        }
    }

    fn warn_of_workloads_past_control(&mut self, file: &file::File) {
        let first = file.issuers.values().find_map(|section| section.agents.first());
        if let Some(agent) = first.filter(|_| file.store.query.is_some()) {
            self.report.warn(
                agent.name.span(),
                "with `store.query` the gateway keeps no controls, so no workload can be suspended or revoked",
                "to cut one off, remove its rule",
            );
        }
    }

    fn warn_of_twin_rules(&mut self, section: &file::Issuer, rules: &[AgentRule]) {
        let mut by_claims: HashMap<String, &AgentRule> = HashMap::new();
        for (written, rule) in section.agents.iter().zip(rules) {
            let twin = by_claims.insert(rule.claims.to_string(), rule);
            if twin.is_some_and(|twin| !twin.is_of_same_agent(rule)) {
                let message =
                    "another agent has the same claims, and a token that matches two agents gets 401";
                self.report
                    .warn(written.name.span(), message, "pin a claim that tells them apart");
            }
        }
    }

    fn issuer(&mut self, name: &str, section: &At<file::Issuer>, known: &KnownScopes) -> Issuer {
        let people = self.people(section, known);
        let ceiling = people.as_ref().map(|people| &people.max_scopes);
        let agents = section
            .agents
            .iter()
            .map(|agent| self.agent_rule(agent, section, ceiling, known));
        let agents = AgentRules::new(agents.collect());
        self.warn_of_twin_rules(section, agents.all());
        let client_claims = match &section.client_claim {
            Some(claim) => vec![self.claim_name(claim)],
            None => ["client_id", "azp"].map(|name| ClaimName(name.into())).into(),
        };
        Issuer {
            name: name.to_owned(),
            url: self.exact_text(&section.issuer),
            audiences: self.audiences(section),
            claims: self.pins(&section.claims),
            subject_claim: self.claim_name(&section.subject_claim),
            client_claims,
            people,
            agents,
        }
    }

    fn audiences(&mut self, section: &At<file::Issuer>) -> Vec<String> {
        let Some(audience) = &section.audience else {
            if !section.claims.contains_key("client_id") {
                self.missing(
                    section.span(),
                    "an issuer needs `audience`, unless `claims` pins `client_id`: else a token for any service gets in",
                );
            }
            return Vec::new();
        };
        self.values(audience)
    }

    fn people(&mut self, section: &At<file::Issuer>, known: &KnownScopes) -> Option<People> {
        let Some(max_scopes) = &section.max_scopes else {
            self.check_agents_alone(section);
            return None;
        };
        self.check_who_can_get_a_token(section);
        if section.scope_claim.is_none() && section.role_claim.is_none() && !max_scopes.is_empty() {
            self.report.warn(
                max_scopes.span(),
                "`max_scopes` is only a ceiling, and nothing gives this issuer's people a scope",
                "add `scope_claim` or `role_claim`",
            );
        }
        let org = match (&section.org, &section.org_claim) {
            (Some(org), None) => Some(OrgSource::Fixed(self.label(org))),
            (None, Some(claim)) => Some(OrgSource::Claim(self.claim_name(claim))),
            (Some(_), Some(claim)) => {
                self.report
                    .error(claim.span(), "give `org` or `org_claim`, not both");
                None
            }
            (None, None) => None,
        };
        Some(People {
            org,
            scope_claim: section.scope_claim.as_ref().map(|claim| self.claim_name(claim)),
            role_claim: section.role_claim.as_ref().map(|claim| self.claim_name(claim)),
            max_scopes: self.known_scopes(max_scopes, known).into(),
            mfa: section
                .mfa
                .as_ref()
                .map(|mfa| (self.claim_name(&mfa.claim), self.pin(&mfa.any_of))),
        })
    }

    fn check_agents_alone(&mut self, section: &At<file::Issuer>) {
        if section.agents.is_empty() {
            return self.missing(
                section.span(),
                "an issuer needs `max_scopes` for its people, or `agents`",
            );
        }
        let claims = [
            &section.org,
            &section.org_claim,
            &section.scope_claim,
            &section.role_claim,
        ];
        let spans = claims.into_iter().flatten().map(At::span);
        for span in spans.chain(section.mfa.as_ref().map(At::span)) {
            self.report.warn(
                span,
                "this is for people, and an issuer with no `max_scopes` admits only its agents",
                "remove it, or add `max_scopes`",
            );
        }
    }

    /// `ceiling` is the issuer's `max_scopes`.
    fn agent_rule(
        &mut self,
        agent: &At<file::Agent>,
        section: &file::Issuer,
        ceiling: Option<&Scopes>,
        known: &KnownScopes,
    ) -> AgentRule {
        let scopes: Scopes = self.known_scopes(&agent.scopes, known).into();
        for scope in &agent.scopes {
            if !known.may_hold(KeyType::Agent, scope) {
                let help = format!(
                    "an agent may hold {}; `agent_scopes` adds your own",
                    known.ceiling(KeyType::Agent).as_str()
                );
                self.report
                    .error_with_help(scope.span(), "no agent may hold this scope", help);
            } else if ceiling.is_some_and(|ceiling| !ceiling.satisfies(scope)) {
                self.report.warn(
                    scope.span(),
                    "the agent does not get this scope, since the issuer's `max_scopes` lacks it",
                    "add it there, or remove it here",
                );
            }
        }
        self.check_who_can_match(agent, section);
        AgentRule {
            org: self.label(&agent.org),
            name: self.label(&agent.name),
            scopes: ceiling.map_or_else(|| scopes.clone(), |ceiling| scopes.capped_at(ceiling)),
            claims: self.pins(&agent.claims),
        }
    }

    /// An organization's or an agent's name, which the store must be able to keep controls under.
    fn label(&mut self, text: &At<String>) -> String {
        if text.trim().is_empty() || text.chars().count() > MAX_LABEL_CHARACTERS {
            let message = format!("a name has from 1 to {MAX_LABEL_CHARACTERS} characters");
            self.report.error(text.span(), message);
        } else if text.trim() != text.as_str()
            || text.contains(char::is_control)
            || first_invisible(text).is_some()
        {
            let message =
                "this name has an invisible character or a space at its end, so it could pass for another";
            self.report.error(text.span(), message);
        }
        text.to_string()
    }
}
