//! Who gains and who loses access between two policies.
//!
//! Comparing routes one by one is not enough: removing a route hands its paths to a looser pattern.
//! So this sends sample requests through both policies, one for each pair of patterns that can meet.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::time::Duration;

use http::Method;
use serde::Serialize;

use super::trial;
use crate::config::Config;
use crate::policy::{
    ADMIN, Authenticated, CallerSpec, CredentialKind, HOST_WILDCARD, KeyType, Policy, Route, Rule, Scopes,
    Segment, period_text,
};

/// Stands for every method that neither policy names.
const OTHER_METHODS: &str = "OTHER";

#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct AccessChange {
    pub methods: Vec<String>,
    /// An entry of `hosts`. `None` for the hosts that neither policy names.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<String>,
    pub path: String,
    pub before: String,
    pub after: String,
    pub gains: Vec<String>,
    pub loses: Vec<String>,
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

/// What `trial` takes for a path on a host.
fn target(host: Option<&str>, path: &str) -> String {
    host.map_or_else(|| path.to_owned(), |host| format!("http://{host}{path}"))
}

fn changes_on(host: Option<&str>, old: &Config, new: &Config) -> Vec<AccessChange> {
    let routes = || old.policy.routes.all().iter().chain(new.policy.routes.all());
    let mut methods: BTreeSet<&str> = routes()
        .flat_map(|route| route.methods.listed())
        .map(Method::as_str)
        .collect();
    methods.insert(OTHER_METHODS);
    let methods: Vec<Method> = methods.into_iter().filter_map(|name| name.parse().ok()).collect();

    let mut seen = HashSet::new();
    let mut changes: Vec<AccessChange> = Vec::new();
    for path in sample_paths(host, &old.policy, &new.policy) {
        let target = target(host, &path);
        let first_of_path = changes.len();
        for method in &methods {
            let before = trial(&old.policy, &old.limits, method, &target, None).route;
            let after = trial(&new.policy, &new.limits, method, &target, None).route;
            if !seen.insert((
                method,
                before.map(std::ptr::from_ref),
                after.map(std::ptr::from_ref),
            )) {
                continue;
            }
            let Some(change) = compare(method, host, &path, (old, before), (new, after)) else {
                continue;
            };
            let same = |other: &&mut AccessChange| {
                (&other.before, &other.after, &other.gains, &other.loses)
                    == (&change.before, &change.after, &change.gains, &change.loses)
            };
            match changes.iter_mut().skip(first_of_path).find(same) {
                Some(other) => other.methods.extend(change.methods),
                None => changes.push(change),
            }
        }
    }
    changes
}

type Side<'a> = (&'a Config, Option<&'a Route>);

fn compare(
    method: &Method,
    host: Option<&str>,
    path: &str,
    old: Side<'_>,
    new: Side<'_>,
) -> Option<AccessChange> {
    let before = describe(old.1);
    let after = describe(new.1);
    let grants_the_same =
        old.0.policy.roles == new.0.policy.roles && old.0.policy.scopes == new.0.policy.scopes;
    if before == after && grants_the_same {
        return None;
    }
    let admits = |config: &Config, caller: &CallerSpec| {
        let Ok(identity) = as_seen_by(&config.policy, caller).identity(&config.policy) else {
            return false;
        };
        trial(
            &config.policy,
            &config.limits,
            method,
            &target(host, path),
            identity.as_ref().map(Authenticated::unrestricted),
        )
        .outcome
        .is_ok()
    };
    let max_ages: BTreeSet<Duration> = [old.1, new.1]
        .into_iter()
        .filter_map(|route| route?.rule()?.mfa_max_age)
        .collect();
    let mut gains = Vec::new();
    let mut loses = Vec::new();
    for (name, caller) in sample_callers([old, new]) {
        let shift = |caller: &CallerSpec| (admits(old.0, caller), admits(new.0, caller));
        let mut note = |shift: (bool, bool), name: String| match shift {
            (false, true) => gains.push(name),
            (true, false) => loses.push(name),
            _ => {}
        };
        let plain = shift(&caller);
        if caller.auth != Some(CredentialKind::Jwt) {
            note(plain, name);
            continue;
        }
        let with_mfa_of = |age: Duration| {
            shift(&CallerSpec {
                mfa_age: Some(age),
                ..caller.clone()
            })
        };
        let with_mfa = with_mfa_of(Duration::ZERO);
        let mut by_age = Vec::new();
        for max_age in &max_ages {
            by_age.push((
                period_text(*max_age),
                with_mfa_of(*max_age + Duration::from_secs(1)),
            ));
        }
        if by_age.iter().any(|(_, shift)| *shift != with_mfa) {
            note(plain, format!("{name} without MFA"));
            note(with_mfa, format!("{name} with recent MFA"));
            for (age, shift) in by_age {
                note(shift, format!("{name} with MFA just over {age} old"));
            }
        } else if plain == with_mfa {
            note(plain, name);
        } else {
            note(plain, format!("{name} without MFA"));
            note(with_mfa, format!("{name} with MFA"));
        }
    }
    let is_change = before != after || !gains.is_empty() || !loses.is_empty();
    is_change.then(|| AccessChange {
        methods: vec![method.to_string()],
        host: host.map(String::from),
        path: path.into(),
        before,
        after,
        gains,
        loses,
    })
}

/// A key of a given type keeps working with those of its scopes that the policy lets it hold.
fn as_seen_by(policy: &Policy, caller: &CallerSpec) -> CallerSpec {
    let mut caller = caller.clone();
    if let (Some(key_type), Some(scopes)) = (caller.key_type, &mut caller.scopes) {
        *scopes = scopes
            .iter()
            .filter(|scope| policy.scopes.may_hold(key_type, scope))
            .collect();
    }
    caller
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

fn sample_callers(sides: [Side<'_>; 2]) -> BTreeMap<String, CallerSpec> {
    let key = |key_type| CallerSpec {
        key_type: Some(key_type),
        ..CallerSpec::default()
    };
    let person = |roles| CallerSpec {
        auth: Some(CredentialKind::Jwt),
        roles,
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
        if !config.policy.scopes.for_agents.is_empty() {
            let scopes = config.policy.scopes.ceiling(KeyType::Agent);
            let name = format!(
                "agent keys with {}",
                config.policy.scopes.for_agents.as_str().replace(' ', " and ")
            );
            callers.insert(
                name,
                CallerSpec {
                    scopes: Some(scopes),
                    ..key(KeyType::Agent)
                },
            );
        }
        let needed = route.and_then(Route::rule).map(least_scopes).unwrap_or_default();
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
    callers
}

/// Each set of scopes that is just enough for a rule.
fn least_scopes(rule: &Rule) -> Vec<Scopes> {
    let with = |one: Option<&String>| rule.scopes.iter().chain(one).map(String::as_str).collect();
    if rule.any_scopes.is_empty() {
        vec![with(None)]
    } else {
        rule.any_scopes.iter().map(|one| with(Some(one))).collect()
    }
}

fn sample_paths(host: Option<&str>, old: &Policy, new: &Policy) -> BTreeSet<String> {
    let shapes = |policy: &Policy| -> HashSet<Vec<Segment>> {
        policy
            .routes
            .of_host(host)
            .map(|route| route.pattern.segments.clone())
            .collect()
    };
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
        .flat_map(|(a, b)| (0..=longest).filter_map(|length| common_path(a, b, length)))
        .collect()
}

/// The most general path of this length that both patterns match. No literal can be `*`.
fn common_path(a: &[Segment], b: &[Segment], length: usize) -> Option<String> {
    let fits = |shape: &[Segment]| match shape.last() {
        Some(Segment::RestOrNone) => length + 1 >= shape.len(),
        Some(Segment::Rest) => length >= shape.len(),
        _ => length == shape.len(),
    };
    if !fits(a) || !fits(b) {
        return None;
    }
    let parts = (0..length).map(|index| match (a.get(index), b.get(index)) {
        (Some(Segment::Literal(x)), Some(Segment::Literal(y))) => (x == y).then_some(x.as_str()),
        (Some(Segment::Literal(text)), _) | (_, Some(Segment::Literal(text))) => Some(text.as_str()),
        _ => Some("*"),
    });
    Some(format!("/{}", parts.collect::<Option<Vec<_>>>()?.join("/")))
}
