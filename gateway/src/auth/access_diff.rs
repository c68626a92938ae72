//! Who gains and who loses access between two policies.
//!
//! Comparing routes one by one is not enough: removing a route hands its paths to a looser pattern.
//! So this sends sample requests through both policies, one for each pair of patterns that can meet.

use std::collections::{BTreeSet, HashSet};

use http::Method;
use serde::Serialize;

use super::shifts::{Shifts, Side};
use super::{mcp_diff, simulate};
use crate::config::Config;
use crate::policy::overlap::common_paths;
use crate::policy::{
    Destination, Expected, HOST_WILDCARD, KeyCall, Line, Match, Policy, Requirement, Route, Rule, Segment,
    Target, check_call,
};

/// Stands for every method that neither policy names.
const OTHER_METHODS: &str = "OTHER";

/// Those that MCP servers and the built-in services have calls for, whether or not a route lists them.
const BUILT_IN_METHODS: [&str; 5] = ["DELETE", "GET", "HEAD", "PATCH", "POST"];

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct AccessChange {
    pub methods: Vec<String>,
    /// An entry of `hosts`. `None` for the hosts that neither policy names.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<String>,
    pub path: String,
    /// Set if the change is of one MCP method on that path.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mcp_method: Option<String>,
    /// A tool's name, or a pattern of names.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tool: Option<String>,
    pub before: String,
    pub after: String,
    pub gains: Vec<String>,
    pub loses: Vec<String>,
    /// Whether it changes more of who may call, how, or how often, than `gains` and `loses` can show.
    #[serde(skip)]
    pub alters_terms: bool,
}

pub fn access_changes(old: &Config, new: &Config) -> Vec<AccessChange> {
    let routes = old.policy.routes.all().iter().chain(new.policy.routes.all());
    let named: BTreeSet<&str> = routes
        .flat_map(|route| &route.hosts)
        .map(String::as_str)
        .collect();
    let mut changes = changes_on(None, old, new);
    for pattern in &named {
        for mut change in changes_on(Some(&sample_host(pattern, &named)), old, new) {
            change.host = Some((*pattern).to_owned());
            changes.push(change);
        }
    }
    changes
}

/// A host that falls under `pattern`. For a wildcard, it is one that has no entry of its own in `named`.
fn sample_host(pattern: &str, named: &BTreeSet<&str>) -> String {
    let Some(parent) = pattern.strip_prefix(HOST_WILDCARD) else {
        return pattern.to_owned();
    };
    let mut host = format!("x.{parent}");
    while named.contains(host.as_str()) {
        host.insert(0, 'x');
    }
    host
}

/// What `simulate` takes for a path on a host.
fn target(host: Option<&str>, path: &str) -> String {
    host.map_or_else(|| path.to_owned(), |host| format!("http://{host}{path}"))
}

fn changes_on(host: Option<&str>, old: &Config, new: &Config) -> Vec<AccessChange> {
    let routes = || old.policy.routes.all().iter().chain(new.policy.routes.all());
    let mut methods: BTreeSet<&str> = routes()
        .flat_map(|route| route.methods.listed())
        .map(Method::as_str)
        .collect();
    if routes().any(|route| route.mcp.is_some() || !matches!(route.destination, Destination::Upstream(_))) {
        methods.extend(BUILT_IN_METHODS);
    }
    if routes().any(|route| route.sends_secrets) {
        methods.insert("TRACE");
    }
    methods.insert(OTHER_METHODS);
    let methods: Vec<Method> = methods.into_iter().filter_map(|name| name.parse().ok()).collect();

    let mut seen = HashSet::new();
    let mut changes: Vec<AccessChange> = Vec::new();
    for path in sample_paths(host, &old.policy, &new.policy) {
        let first_of_path = changes.len();
        let mut of_messages = Vec::new();
        for method in &methods {
            let [before, after] = [old, new].map(|config| route_for(config, method, host, &path));
            // Each path of the key API is a call of its own. Of other paths, one stands for its pair of routes.
            let is_key_call = before
                .iter()
                .chain(&after)
                .any(|route| route.destination == Destination::KeyApi);
            let routes = [before, after].map(|route| route.map(std::ptr::from_ref));
            if !is_key_call && !seen.insert((method, routes)) {
                continue;
            }
            let Some((change, more)) = compare(method, host, &path, (old, before), (new, after)) else {
                continue;
            };
            of_messages.extend(more);
            if change.before == change.after && change.gains.is_empty() && change.loses.is_empty() {
                continue;
            }
            let same = |other: &&mut AccessChange| {
                (&other.before, &other.after, &other.gains, &other.loses)
                    == (&change.before, &change.after, &change.gains, &change.loses)
            };
            match changes.iter_mut().skip(first_of_path).find(same) {
                Some(other) => other.methods.extend(change.methods),
                None => changes.push(change),
            }
        }
        changes.append(&mut of_messages);
    }
    changes
}

/// The route that serves a request. A call that a built-in service does not have counts as one with no route.
fn route_for<'a>(config: &'a Config, method: &Method, host: Option<&str>, path: &str) -> Option<&'a Route> {
    let line = Line {
        method,
        target: &target(host, path),
        message: None,
    };
    let route = simulate(&config.policy, &config.limits, line, None).route?;
    let target = Target::parse(path.as_bytes()).ok()?;
    check_call(Match::new(route, method, &target))
        .ok()
        .map(|()| route)
}

/// All of a route that bears on which requests get in.
fn terms(route: &Route) -> impl PartialEq {
    // A suffix is no part of the value that `require` compares.
    let requirements = route.rule().map_or(&[][..], |rule| &rule.require);
    let tools = route.mcp.iter().flat_map(|rules| rules.tools.values());
    let of_tools = tools.flat_map(|tool| &tool.require);
    let suffix = |requirement: &Requirement| match requirement.expected {
        Expected::Parameter { place, .. } => route.pattern.segments.get(place).map(Segment::suffix),
        Expected::OneOf(_) => None,
    };
    let enforced = route.rule().map(|rule| Rule {
        shadow_scopes: Vec::new(),
        ..rule.clone()
    });
    (
        enforced,
        &route.mcp,
        Vec::from_iter(requirements.iter().chain(of_tools).map(suffix)),
        route.rate_limit,
        route.max_body,
        route.websocket,
        &route.websocket_origins,
    )
}

fn grants_the_same(old: &Policy, new: &Policy) -> bool {
    old.roles == new.roles
        && old.scopes == new.scopes
        && old.oauth_clients == new.oauth_clients
        && old.issuers == new.issuers
}

/// How a request fares under both configs, and the changes of its MCP messages. `None` if nothing can differ.
fn compare(
    method: &Method,
    host: Option<&str>,
    path: &str,
    old: Side<'_>,
    new: Side<'_>,
) -> Option<(AccessChange, Vec<AccessChange>)> {
    let before = describe(old.1);
    let after = describe(new.1);
    let alters_terms = old.1.map(terms) != new.1.map(terms);
    if before == after && !alters_terms && grants_the_same(&old.0.policy, &new.0.policy) {
        return None;
    }
    // Each parameter gets a value of its own, so that a binding which has moved shows.
    let distinct = |(place, segment): (usize, &str)| segment.replacen('*', &format!("*{place}*"), 1);
    let probed = path
        .split('/')
        .enumerate()
        .map(distinct)
        .collect::<Vec<_>>()
        .join("/");
    let target = &target(host, &probed);
    let line = Line {
        method,
        target,
        message: None,
    };
    let Shifts { gains, loses } = Shifts::of(line, &probed, [old, new]);
    let change = AccessChange {
        methods: vec![method.to_string()],
        host: host.map(String::from),
        path: path.into(),
        mcp_method: None,
        tool: None,
        before,
        after,
        gains,
        loses,
        alters_terms,
    };
    let of_messages = match *method {
        Method::POST => mcp_diff::changes(&change, target, &probed, [old, new]),
        _ => Vec::new(),
    };
    Some((change, of_messages))
}

fn describe(route: Option<&Route>) -> String {
    let Some(route) = route else {
        return "no route".into();
    };
    let limit = route
        .rate_limit
        .map(|rate| format!("; limited to {rate}"))
        .unwrap_or_default();
    let credentials = if route.forward_credentials {
        ", with the credential"
    } else {
        ""
    };
    let websockets = if route.websocket { "; takes WebSockets" } else { "" };
    format!(
        "{}{limit}; goes to {}{credentials}{websockets}{}",
        route.access,
        route.destination,
        route.remarks()
    )
}

fn sample_paths(host: Option<&str>, old: &Policy, new: &Policy) -> BTreeSet<String> {
    let shapes = |policy: &Policy| -> HashSet<Vec<Segment>> {
        policy
            .routes
            .of_host(host)
            .map(|route| route.pattern.segments.clone())
            .collect()
    };
    let mut routes = old.routes.of_host(host).chain(new.routes.of_host(host));
    let has_key_api = routes.any(|route| route.destination == Destination::KeyApi);
    let key_api_paths = KeyCall::PATHS
        .into_iter()
        .filter(|_| has_key_api)
        .map(String::from);
    let old = shapes(old);
    let new = shapes(new);
    let longest = old.union(&new).map(Vec::len).max().unwrap_or(0) + 1;
    let alone = old.union(&new).map(|shape| (shape, shape));
    let removed = old
        .difference(&new)
        .flat_map(|gone| new.iter().map(move |other| (gone, other)));
    let added = new
        .difference(&old)
        .flat_map(|came| old.iter().map(move |other| (came, other)));
    let pairs = alone.chain(removed).chain(added);
    pairs
        .flat_map(|(a, b)| common_paths(a, b, longest))
        .chain(key_api_paths)
        .collect()
}
