//! `routes`.

use http::Method;
use serde_json::{Value, json};

use super::{Context, Outcome, output};
use crate::policy::{
    Aal, Expected, KeyType, McpMessage, McpRules, Methods, Policy, Rate, Requirement, Route, Rule, Scopes,
};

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
    output::table(std::iter::once(heading).chain(routes.iter().flat_map(|route| to_rows(route, &policy))))?;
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
        "auth": rule.iter().flat_map(|rule| rule.auth()).collect::<Vec<_>>(),
        "scopes": rule.map_or(&[][..], |rule| &rule.scopes),
        "require": rule.iter().flat_map(|rule| &rule.require).map(requirement_json).collect::<Vec<_>>(),
        "strip_prefix": Some(&route.strip_prefix).filter(|prefix| !prefix.is_empty()),
        "any_scopes": rule.map_or(&[][..], |rule| &rule.any_scopes),
        "aal": rule.map_or(Aal::Aal1, Rule::least_aal),
        "mfa_max_age_ms": rule.and_then(|rule| rule.mfa_max_age).map(crate::clock::millis),
        "shadow": rule.is_some_and(|rule| rule.shadow),
        "shadow_scopes": rule.map_or(&[][..], |rule| &rule.shadow_scopes),
        "key_types": rule.map(|rule| key_types(rule, policy)).unwrap_or_default(),
        "roles": rule.map(|rule| roles(rule, policy)).unwrap_or_default(),
        "bearer_keys": rule.is_some_and(|rule| rule.bearer_keys),
        "allow_oauth_clients": rule.is_none_or(|rule| rule.takes_oauth_clients),
        "forward_credentials": route.forward_credentials,
        "websocket": route.websocket,
        "websocket_credentials": rule.is_some_and(|rule| rule.websocket_credentials),
        "websocket_origins": route.websocket_origins.0,
        "keep_authorization": route.keep_authorization,
        "resource": route.resource.as_ref().map(|resource| &resource.url),
        "max_body": route.max_body,
        "rate_limit": route.rate_limit.map(rate_json),
        "mcp": route.mcp.as_deref().map(|rules| mcp_json(route, rules, policy)),
    })
}

fn rate_json(rate: Rate) -> Value {
    json!({ "requests": rate.requests, "per_ms": crate::clock::millis(rate.per) })
}

/// A tool's `key_types` and `roles` are those that are enough for the route and the tool together.
fn mcp_json(route: &Route, rules: &McpRules, policy: &Policy) -> Value {
    let tools = rules.tools.values().map(|tool| {
        let combined = route.rule_for(Some(&McpMessage::ToolCall(tool.name.clone())));
        json!({
            "name": tool.name,
            "scopes": tool.scopes,
            "aal": tool.aal,
            "require": tool.require.iter().map(requirement_json).collect::<Vec<_>>(),
            "rate_limit": tool.rate_limit.map(rate_json),
            "key_types": combined.as_ref().map(|rule| key_types(rule, policy)),
            "roles": combined.as_ref().map(|rule| roles(rule, policy)),
        })
    });
    json!({
        "tools": tools.collect::<Vec<_>>(),
        "resources": rules.resources,
        "prompts": rules.prompts,
        "methods": rules.methods,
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

/// The route's row, and under it one for each tool and each other MCP method that it opens.
fn to_rows(route: &Route, policy: &Policy) -> Vec<[String; 7]> {
    let limit = |rate: Option<Rate>| rate.map_or("-".into(), |rate| rate.to_string());
    let [key_types, roles] = holders(route.rule(), policy);
    let mut rows = vec![[
        route.methods.to_string(),
        route.name.clone(),
        route.access.to_string(),
        key_types,
        roles,
        limit(route.rate_limit),
        format!("{}{}", route.destination, route.remarks()),
    ]];
    let Some(rules) = &route.mcp else {
        return rows;
    };
    rows.extend(rules.sample_messages().filter_map(|message| {
        let tool = message.tool().and_then(|name| rules.tool(name));
        let name = match tool {
            Some(tool) => format!("  tool {}", tool.name),
            None => format!("  method {}", message.method()?),
        };
        let [key_types, roles] = holders(route.rule_for(Some(&message)).as_ref(), policy);
        Some([
            String::new(),
            name,
            rules.needs_in_words(&message)?,
            key_types,
            roles,
            limit(tool.and_then(|tool| tool.rate_limit)),
            route.destination.to_string(),
        ])
    }));
    rows
}

/// The key types and the roles that can pass a rule, in words.
fn holders(rule: Option<&Rule>, policy: &Policy) -> [String; 2] {
    let list = |names: Option<Vec<&str>>| match names {
        Some(names) if !names.is_empty() => names.join(", "),
        _ => "-".into(),
    };
    let roles = match rule {
        Some(rule) if rule.takes_tokens() && (rule.needs_no_scope() || rule.shadow) => "any or none".into(),
        _ => list(rule.map(|rule| roles(rule, policy))),
    };
    [list(rule.map(|rule| key_types(rule, policy))), roles]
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
    let is_enough =
        |held: &Scopes| rule.shadow || rule.missing_scope(|scope| held.satisfies(scope)).is_none();
    let issuers = rule
        .issuers
        .iter()
        .filter_map(|name| policy.issuers.get(name)?.people.as_ref());
    let with_roles = issuers.filter(|people| people.role_claim.is_some());
    let is_let_in = |held: &Scopes| {
        let mut of_issuers = with_roles
            .clone()
            .map(|people| held.capped_at(&people.max_scopes));
        (rule.takes_jwt && is_enough(held)) || of_issuers.any(|held| is_enough(&held))
    };
    let roles = policy.roles.0.iter().filter(|(_, held)| is_let_in(held));
    roles.map(|(role, _)| role.as_str()).collect()
}
