//! The kinds of caller that `diff` tries on a request.

use std::collections::BTreeMap;

use super::shifts::Side;
use crate::policy::{
    ADMIN, CallerSpec, CredentialKind, Issuer, KeyType, McpMessage, OrgSource, Policy, Rule, Scopes,
};

/// The id of an OAuth client that no config lists.
const UNLISTED_CLIENT: &str = "(unlisted)";

/// By how a report names them.
type Callers = BTreeMap<String, CallerSpec>;

pub(super) fn sample_callers(sides: [Side<'_>; 2], message: Option<&McpMessage>) -> Callers {
    let key = |key_type| CallerSpec {
        key_type: Some(key_type),
        ..CallerSpec::default()
    };
    let person = |roles| CallerSpec {
        auth: Some(CredentialKind::Jwt),
        roles,
        org: Some(CallerSpec::EXAMPLE_ORG.into()),
        ..CallerSpec::default()
    };
    let mut callers = BTreeMap::from([
        ("anyone with no credential".to_owned(), CallerSpec::default()),
        ("agent keys".to_owned(), key(KeyType::Agent)),
        ("webhook keys".to_owned(), key(KeyType::Webhook)),
        ("people who have no role".to_owned(), person(Vec::new())),
    ]);
    for (config, route) in sides {
        for role in config.policy.roles.0.keys() {
            callers.insert(format!("people in role {role}"), person(vec![role.clone()]));
        }
        let rule = route.and_then(|route| route.rule_for(message));
        let needed = rule.as_ref().map(Rule::least_scopes).unwrap_or_default();
        for scopes in &needed {
            let is_for_agents = |scope: &&str| {
                sides
                    .iter()
                    .any(|(config, _)| config.policy.scopes.for_agents.contains(scope))
            };
            let declared: Scopes = scopes.iter().filter(is_for_agents).collect();
            if !declared.is_empty() {
                let agent = CallerSpec {
                    scopes: Some(
                        KeyType::Agent
                            .default_scopes()
                            .iter()
                            .chain(declared.iter())
                            .collect(),
                    ),
                    ..key(KeyType::Agent)
                };
                callers.insert(
                    format!("agent keys with {}", declared.as_str().replace(' ', " and ")),
                    agent,
                );
            }
        }
        for scopes in needed
            .into_iter()
            .chain([Scopes::parse(ADMIN)])
            .filter(|scopes| !scopes.is_empty())
        {
            let name = format!("keys with just {}", scopes.as_str().replace(' ', " and "));
            callers.insert(
                name,
                CallerSpec {
                    scopes: Some(scopes),
                    ..CallerSpec::default()
                },
            );
        }
    }
    let mut clients: BTreeMap<&str, String> = BTreeMap::new();
    for ceilings in sides.map(|(config, _)| &config.policy.oauth_clients) {
        let listed = ceilings.listed.keys();
        clients.extend(listed.map(|id| (id.as_str(), format!("the OAuth client {id}"))));
        if ceilings.others.is_some() {
            clients.insert(UNLISTED_CLIENT, "any unlisted OAuth client".into());
        }
    }
    let people = callers
        .iter()
        .filter(|(_, caller)| caller.auth == Some(CredentialKind::Jwt));
    let mut apps = Vec::new();
    for (name, person) in people {
        apps.extend(clients.iter().map(|(id, client)| {
            let app = CallerSpec {
                client_id: Some((*id).into()),
                ..person.clone()
            };
            (format!("{client} for {name}"), app)
        }));
    }
    callers.extend(apps);
    callers.extend(callers_of_issuers(sides, message));
    callers
}

/// The people and the workloads of each issuer that either route takes.
fn callers_of_issuers(sides: [Side<'_>; 2], message: Option<&McpMessage>) -> Callers {
    let rules = sides.map(|(_, route)| route?.rule_for(message));
    let needed: Vec<Scopes> = rules.iter().flatten().flat_map(Rule::least_scopes).collect();
    let mut callers = Callers::new();
    for policy in sides.map(|(config, _)| &config.policy) {
        let is_taken = |issuer: &Issuer| {
            rules
                .iter()
                .flatten()
                .any(|rule| rule.issuers.contains(&issuer.name))
        };
        for issuer in policy.issuers.values().filter(|issuer| is_taken(issuer)) {
            callers.extend(people_of(issuer, policy, &needed));
            callers.extend(workloads_of(issuer));
        }
    }
    callers
}

/// `needed` are the sets of scopes that are just enough for the request.
fn people_of(issuer: &Issuer, policy: &Policy, needed: &[Scopes]) -> Callers {
    let Some(people) = &issuer.people else {
        return Callers::new();
    };
    let org = match &people.org {
        Some(OrgSource::Fixed(org)) => Some(org.clone()),
        Some(OrgSource::Claim(_)) => Some(CallerSpec::EXAMPLE_ORG.into()),
        None => None,
    };
    let person = |roles: Vec<String>, scopes: Option<Scopes>| CallerSpec {
        auth: Some(CredentialKind::Jwt),
        issuer: Some(issuer.name.clone()),
        org: org.clone(),
        roles,
        scopes,
        ..CallerSpec::default()
    };
    let who = format!("people of {}", issuer.name);
    let mut callers = Callers::from([(format!("{who} who have no scope"), person(Vec::new(), None))]);
    if people.role_claim.is_some() {
        let in_role = |role: &String| (format!("{who} in role {role}"), person(vec![role.clone()], None));
        callers.extend(policy.roles.0.keys().map(in_role));
    }
    if people.scope_claim.is_some() {
        for scopes in needed.iter().filter(|scopes| !scopes.is_empty()) {
            let name = format!("{who} with just {}", scopes.as_str().replace(' ', " and "));
            callers.insert(name, person(Vec::new(), Some(scopes.clone())));
        }
    }
    let apps = callers.iter().map(|(name, person)| {
        let app = CallerSpec {
            client_id: Some(UNLISTED_CLIENT.into()),
            ..person.clone()
        };
        (format!("OAuth clients for {name}"), app)
    });
    callers.extend(Vec::from_iter(apps));
    callers
}

fn workloads_of(issuer: &Issuer) -> impl Iterator<Item = (String, CallerSpec)> {
    issuer.agents.all().iter().map(|rule| {
        let workload = CallerSpec {
            auth: Some(CredentialKind::Workload),
            issuer: Some(issuer.name.clone()),
            org: Some(rule.org.clone()),
            agent: Some(rule.name.clone()),
            ..CallerSpec::default()
        };
        (
            format!(
                "workloads of {} that are the agent {} of {}",
                issuer.name, rule.name, rule.org
            ),
            workload,
        )
    })
}
