//! `routes`.

use http::Method;
use serde_json::{Value, json};

use super::{Context, Outcome, output};
use crate::policy::{Aal, CredentialKind, Expected, KeyType, Methods, Policy, Requirement, Route, Rule};

pub(super) fn run(context: &Context) -> Outcome {
    let policy = context.config()?.policy;
    let mut routes: Vec<&Route> = policy.routes.all().iter().collect();
    routes.sort_by_key(|route| &route.name);
    if context.json {
        return output::json(
            &routes
                .iter()
                .map(|route| to_json(route, &policy))
                .collect::<Vec<_>>(),
        );
    }
    let heading = [
        "METHODS",
        "PATH",
        "NEEDS",
        "KEY TYPES",
        "ROLES",
        "LIMIT",
        "UPSTREAM",
    ]
    .map(String::from);
    output::table(std::iter::once(heading).chain(routes.iter().map(|route| to_row(route, &policy))))?;
    let shadowed = routes
        .iter()
        .filter(|route| route.rule().is_some_and(|rule| rule.shadow))
        .count();
    if shadowed > 0 {
        output::remark(format_args!(
            "\nWARNING: {shadowed} of these are in SHADOW MODE, and let in any caller who authenticates."
        ));
    }
    Ok(())
}

pub(super) fn to_json(route: &Route, policy: &Policy) -> Value {
    let rule = route.rule();
    json!({
        "methods": matches!(route.methods, Methods::Only(_)).then(|| route.methods.listed().iter().map(Method::as_str).collect::<Vec<_>>()),
        "hosts": route.hosts,
        "path": route.pattern.as_str(),
        "upstream": route.destination.to_string(),
        "public": rule.is_none(),
        "auth": ([CredentialKind::ApiKey, CredentialKind::Jwt].into_iter().filter(|kind| rule.is_some_and(|rule| rule.takes(*kind))).collect::<Vec<_>>()),
        "scopes": rule.map_or(&[][..], |rule| &rule.scopes),
        "require": rule.iter().flat_map(|rule| &rule.require).map(requirement_json).collect::<Vec<_>>(),
        "strip_prefix": Some(&route.strip_prefix).filter(|prefix| !prefix.is_empty()),
        "any_scopes": rule.map_or(&[][..], |rule| &rule.any_scopes),
        "aal": rule.map_or(Aal::Aal1, Rule::least_aal),
        "mfa_max_age_ms": rule.and_then(|rule| rule.mfa_max_age).map(crate::clock::millis),
        "shadow": rule.is_some_and(|rule| rule.shadow),
        "key_types": rule.map(|rule| key_types(rule, policy)).unwrap_or_default(),
        "roles": rule.map(|rule| roles(rule, policy)).unwrap_or_default(),
        "bearer_keys": rule.is_some_and(|rule| rule.bearer_keys),
        "allow_oauth_clients": rule.is_none_or(|rule| rule.takes_oauth_clients),
        "forward_credentials": route.forward_credentials,
        "websocket": route.websocket,
        "websocket_credentials": rule.is_some_and(|rule| rule.websocket_credentials),
        "websocket_origins": route.websocket_origins.0,
        "keep_authorization": route.keep_authorization,
        "max_body": route.max_body,
        "rate_limit": route.rate_limit.map(|rate| json!({ "requests": rate.requests, "per_ms": crate::clock::millis(rate.per) })),
    })
}

/// As the file writes it.
fn requirement_json(requirement: &Requirement) -> Value {
    let attribute = requirement.attribute.as_str();
    match &requirement.expected {
        Expected::Parameter { name, .. } => json!({ attribute: format!("{{{name}}}") }),
        Expected::OneOf(values) => json!({ attribute: values }),
    }
}

fn to_row(route: &Route, policy: &Policy) -> [String; 7] {
    let list = |names: Vec<&str>| {
        if names.is_empty() {
            "-".into()
        } else {
            names.join(", ")
        }
    };
    let roles = match route.rule() {
        Some(rule) if rule.takes_tokens && (rule.needs_no_scope() || rule.shadow) => "any or none".into(),
        rule => list(rule.map(|rule| roles(rule, policy)).unwrap_or_default()),
    };
    [
        route.methods.to_string(),
        route.name.clone(),
        route.access.to_string(),
        list(
            route
                .rule()
                .map(|rule| key_types(rule, policy))
                .unwrap_or_default(),
        ),
        roles,
        route.rate_limit.map_or("-".into(), |rate| rate.to_string()),
        format!("{}{}", route.destination, route.remarks()),
    ]
}

/// The types of key that can hold what the rule needs.
fn key_types(rule: &Rule, policy: &Policy) -> Vec<&'static str> {
    let fits = |key_type: &KeyType| {
        rule.takes_keys
            && (rule.shadow
                || rule
                    .missing_scope(|scope| policy.scopes.may_hold(*key_type, scope))
                    .is_none())
    };
    KeyType::ALL
        .into_iter()
        .filter(fits)
        .map(KeyType::as_str)
        .collect()
}

/// The roles that are enough by themselves.
fn roles<'a>(rule: &Rule, policy: &'a Policy) -> Vec<&'a str> {
    let enough = policy
        .roles
        .0
        .iter()
        .filter(|(_, held)| rule.shadow || rule.missing_scope(|scope| held.satisfies(scope)).is_none());
    enough
        .filter(|_| rule.takes_tokens)
        .map(|(role, _)| role.as_str())
        .collect()
}
