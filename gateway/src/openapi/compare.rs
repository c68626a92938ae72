//! Compares a service's operations with the routes that lead to it.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::Serialize;

use super::crossing::crossings;
use super::service::{Placed, Service};
use super::template::outline;
use super::{Operation, shown};
use crate::policy::overlap::common_paths;
use crate::policy::{Route, RouteTable, Rule, Segment};

/// One way in which the routes and the document differ.
#[derive(Serialize)]
pub struct Finding {
    pub kind: FindingKind,
    pub operation: Option<String>,
    pub route: Option<String>,
    pub message: String,
}

/// Those that fail the check come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FindingKind {
    PublicHere,
    UnderOtherOperation,
    NoRoute,
    Overlap,
    ScopesDiffer,
    GuardedHere,
    Inexact,
    NoOperation,
}

impl FindingKind {
    pub fn is_error(self) -> bool {
        self <= Self::NoRoute
    }
}

/// `base_path` is that of the upstream named `upstream`.
pub fn compare(
    operations: &[Operation],
    table: &RouteTable,
    upstream: &str,
    base_path: &str,
) -> Vec<Finding> {
    let service = Service::new(table, upstream, base_path);
    let mut comparison = Comparison {
        service: &service,
        by_outline: HashMap::new(),
        findings: Vec::new(),
    };
    let mut placed = Vec::new();
    for operation in operations {
        let by_server = service.place(operation);
        comparison.judge_reach(&by_server);
        placed.extend(by_server);
    }
    for placed in &placed {
        if let Some(segments) = placed.segments {
            comparison
                .by_outline
                .entry(outline(segments))
                .or_default()
                .push(placed);
        }
    }
    for placed in &placed {
        for (index, route) in service.routes_of(&placed.routes) {
            comparison.judge_pattern(placed, index, route);
            comparison.judge_access(placed, route);
        }
    }
    let mut unused: HashMap<String, Vec<usize>> = HashMap::new();
    let used: HashSet<usize> = placed.iter().flat_map(|placed| &placed.routes).copied().collect();
    for (index, route) in &service.routes {
        comparison.judge_public_parts(*index, route, &placed);
        if !used.contains(index) {
            unused.entry(outline(stripped(route))).or_default().push(*index);
        }
    }
    let mut warned = HashSet::new();
    for (one, other, shared) in crossings(&placed, |placed| placed.segments) {
        // A route for just these paths settles whose they are.
        unused.remove(&shared);
        for (placed, other) in [(one, other), (other, one)] {
            if let Some(route) = comparison.weaker_route(placed, other, &shared)
                && warned.insert(placed.to_string())
            {
                let message = format!(
                    "{placed} and {other} both match {shared}, where the route {} asks for less than the first needs",
                    label(route)
                );
                comparison.add(FindingKind::Overlap, Some(placed), Some(route), message);
            }
        }
    }
    for (_, route) in service.routes_of(&unused.into_values().flatten().collect()) {
        let message = format!("the route {} has no operation", label(route));
        comparison.add(FindingKind::NoOperation, None, Some(route), message);
    }
    let mut findings = comparison.findings;
    findings.sort_by_key(|finding| finding.kind);
    findings
}

struct Comparison<'a> {
    service: &'a Service<'a>,
    /// The operations of each pattern.
    by_outline: HashMap<String, Vec<&'a Placed<'a>>>,
    findings: Vec<Finding>,
}

impl<'a> Comparison<'a> {
    /// A route under any one of an operation's servers is enough.
    fn judge_reach(&mut self, by_server: &[Placed<'_>]) {
        if let Some(placed) = by_server.iter().find(|placed| !placed.routes.is_empty()) {
            if !placed.template.is_exact() {
                let message =
                    format!("no pattern matches just {placed}, so its route takes other requests too");
                self.add(FindingKind::Inexact, Some(placed), None, message);
            }
        } else if let Some(placed) = by_server.first() {
            let cause = match (&placed.template.pattern, placed.segments) {
                (None, _) => ": the gateway refuses such a path".into(),
                (_, None) => format!(
                    ": it is not under the upstream's base_path, {}",
                    self.service.base_path
                ),
                _ => String::new(),
            };
            let message = format!("{placed} has no route{cause}");
            self.add(FindingKind::NoRoute, Some(placed), None, message);
        }
    }

    fn judge_pattern(&mut self, placed: &Placed<'_>, index: usize, route: &Route) {
        let segments = stripped(route);
        let mut owners = self.by_outline.get(&outline(segments)).into_iter().flatten();
        let owner = if placed.segments != Some(segments) {
            owners.next()
        } else if placed.template.is_exact() {
            None
        } else {
            // No route can tell `/f/export-{id}` from `/f/{id}`, so theirs must ask for what both need.
            owners.find(|other| {
                other.routes.contains(&index)
                    && other.template.differs_from(placed.template)
                    && !(asks_enough(route, placed.operation) && asks_enough(route, other.operation))
            })
        };
        if let Some(owner) = owner {
            let advice = if placed.segments == Some(segments) {
                ". No pattern tells them apart, so ask for what both need"
            } else {
                ""
            };
            let message = format!(
                "{placed} has no route of its own: it falls under {}, which is meant for {}{advice}",
                label(route),
                shown(&owner.template.text)
            );
            self.add(
                FindingKind::UnderOtherOperation,
                Some(placed),
                Some(route),
                message,
            );
        }
    }

    /// A route that takes the paths that `placed` shares with `other`, and asks for less than `placed` needs.
    fn weaker_route(&self, placed: &Placed<'_>, other: &Placed<'_>, shared: &str) -> Option<&'a Route> {
        let operation = placed.operation;
        if operation.route_method() != other.operation.route_method() || self.has_operation(shared, operation)
        {
            return None;
        }
        let foreign = &self.service.routes_to(&operation.method, shared) - &placed.routes;
        let mut routes = self
            .service
            .routes_of(&foreign)
            .into_iter()
            .map(|(_, route)| route);
        routes.find(|route| !asks_enough(route, operation))
    }

    fn judge_access(&mut self, placed: &Placed<'_>, route: &Route) {
        let security = &placed.operation.security;
        let is_secured = !security.requirements().is_empty();
        let is_offered =
            |scopes: &BTreeSet<String>| security.requirements().iter().any(|way| way.scopes == *scopes);
        let kind = match route.rule() {
            None if is_secured => FindingKind::PublicHere,
            Some(rule) if is_secured && !enough_scopes(rule).iter().all(is_offered) => {
                FindingKind::ScopesDiffer
            }
            Some(_) if security.allows_anonymous() => FindingKind::GuardedHere,
            _ => return,
        };
        let message = format!(
            "{placed} differs. In the document: {security}. On the route {}: {}",
            label(route),
            route.access
        );
        self.add(kind, Some(placed), Some(route), message);
    }

    /// A public `/projects/demo` opens a part of a secured `/projects/{id}`, unless the document has it as an operation.
    fn judge_public_parts(&mut self, index: usize, route: &Route, placed: &[Placed<'_>]) {
        if route.rule().is_some() {
            return;
        }
        let own_outline = outline(stripped(route));
        for placed in placed {
            let Placed {
                operation,
                segments,
                routes,
                ..
            } = placed;
            let is_secured = !operation.security.requirements().is_empty();
            if !is_secured || routes.contains(&index) || self.has_operation(&own_outline, operation) {
                continue;
            }
            let shared =
                segments.and_then(|segments| common_paths(segments, stripped(route), segments.len()).next());
            if let Some(path) = shared
                && !self.has_operation(&path, operation)
                && self.service.routes_to(&operation.method, &path).contains(&index)
            {
                let message = format!(
                    "{placed} is secured in the document, and the public route {} takes some of its paths",
                    label(route)
                );
                self.add(FindingKind::PublicHere, Some(placed), Some(route), message);
            }
        }
    }

    /// Whether the document has this pattern, with the method of `like`.
    fn has_operation(&self, outline: &str, like: &Operation) -> bool {
        let mut operations = self.by_outline.get(outline).into_iter().flatten();
        operations.any(|placed| placed.operation.route_method() == like.route_method())
    }

    fn add(
        &mut self,
        kind: FindingKind,
        operation: Option<&Placed<'_>>,
        route: Option<&Route>,
        message: String,
    ) {
        self.findings.push(Finding {
            kind,
            operation: operation.map(ToString::to_string),
            route: route.map(label),
            message,
        });
    }
}

fn label(route: &Route) -> String {
    format!("{} {}", route.methods, route.name)
}

/// A route's pattern without its `strip_prefix`.
fn stripped(route: &Route) -> &[Segment] {
    let length = route.strip_prefix.matches('/').count();
    route.pattern.segments.get(length..).unwrap_or_default()
}

/// Whether each caller whom a route lets in has the scopes that the document asks for.
fn asks_enough(route: &Route, operation: &Operation) -> bool {
    let ways = operation.security.requirements();
    let meets_one = |held: &BTreeSet<String>| ways.iter().any(|way| way.scopes.is_subset(held));
    ways.is_empty()
        || route
            .rule()
            .is_some_and(|rule| enough_scopes(rule).iter().all(meets_one))
}

/// Each least set of scopes with which a rule lets a caller in.
fn enough_scopes(rule: &Rule) -> Vec<BTreeSet<String>> {
    let with = |one_more: Option<&String>| rule.scopes.iter().chain(one_more).cloned().collect();
    match rule.any_scopes.as_slice() {
        _ if rule.shadow => vec![BTreeSet::new()],
        [] => vec![with(None)],
        alternatives => alternatives.iter().map(Some).map(with).collect(),
    }
}
