//! Compares a service's operations with the routes that lead to it. Each is looked up as a request would be.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use http::Method;
use serde::Serialize;

use super::template::{Template, outline};
use super::{Operation, shown};
use crate::policy::overlap::common_paths;
use crate::policy::{Destination, Route, RouteTable, Rule, Segment, Target};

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
    let placed: Vec<Placed<'_>> = operations
        .iter()
        .map(|operation| service.place(operation))
        .collect();
    let mut comparison = Comparison {
        service: &service,
        by_outline: HashMap::new(),
        findings: Vec::new(),
    };
    for placed in &placed {
        if let Some(segments) = placed.segments {
            comparison
                .by_outline
                .entry(outline(segments))
                .or_default()
                .push(placed.operation);
        }
    }
    placed.iter().for_each(|placed| comparison.judge(placed));
    let used: HashSet<usize> = placed.iter().flat_map(|placed| &placed.routes).copied().collect();
    for (index, route) in &service.routes {
        comparison.judge_public_parts(*index, route, &placed);
        if !used.contains(index) {
            let message = format!("the route {} has no operation", label(route));
            comparison.add(FindingKind::NoOperation, None, Some(route), message);
        }
    }
    let mut findings = comparison.findings;
    findings.sort_by_key(|finding| finding.kind);
    findings
}

/// An upstream, with the ways that lead to it.
struct Service<'a> {
    table: &'a RouteTable,
    base_path: &'a str,
    /// Its routes, by their indexes in the table.
    routes: BTreeMap<usize, &'a Route>,
    /// Each host that they serve, with each prefix that they strip there.
    entrances: BTreeSet<(Option<String>, &'a str)>,
}

/// An operation, and how its requests reach the service.
struct Placed<'a> {
    operation: &'a Operation,
    template: &'a Template,
    /// Its pattern after the upstream's base path. `None` if no request can reach it.
    segments: Option<&'a [Segment]>,
    routes: BTreeSet<usize>,
}

impl<'a> Service<'a> {
    fn new(table: &'a RouteTable, upstream: &str, base_path: &'a str) -> Self {
        let destination = Destination::Upstream(upstream.into());
        let all = table.all().iter().enumerate();
        let routes: BTreeMap<_, _> = all
            .filter(|(_, route)| route.destination == destination)
            .collect();
        let mut entrances = BTreeSet::new();
        for route in routes.values().copied() {
            let hosts = route
                .hosts
                .iter()
                .map(|host| Some(host.replace('*', "any-label")));
            let hosts = hosts.chain(route.hosts.is_empty().then_some(None));
            entrances.extend(hosts.map(|host| (host, route.strip_prefix.as_str())));
        }
        Self {
            table,
            base_path,
            routes,
            entrances,
        }
    }

    /// Of an operation's servers, the first by which it has a route counts.
    fn place(&self, operation: &'a Operation) -> Placed<'a> {
        let by = |template: &'a Template| {
            let segments = template.segments().and_then(|all| self.after_base_path(all));
            let routes = segments.map(|segments| self.routes_to(&operation.method, &outline(segments)));
            Placed {
                operation,
                template,
                segments,
                routes: routes.unwrap_or_default(),
            }
        };
        let first = by(&operation.template);
        if !first.routes.is_empty() {
            return first;
        }
        let mut others = operation.other_templates.iter().map(by);
        others.find(|placed| !placed.routes.is_empty()).unwrap_or(first)
    }

    fn after_base_path(&self, segments: &'a [Segment]) -> Option<&'a [Segment]> {
        let base: Vec<&str> = self.base_path.split('/').skip(1).collect();
        let (start, rest) = segments.split_at_checked(base.len())?;
        let takes = |(segment, text): (&Segment, &str)| match segment {
            Segment::Literal(literal) => literal == text,
            placeholder => text.ends_with(placeholder.suffix()),
        };
        start.iter().zip(base).all(takes).then_some(rest)
    }

    /// The routes by which a request reaches this path of the service, after its base path.
    fn routes_to(&self, method: &Method, path: &str) -> BTreeSet<usize> {
        let by_entrance = |(host, prefix): &(Option<String>, &str)| {
            let sent = format!("{prefix}{path}");
            let target = Target::parse(sent.as_bytes()).ok()?;
            let (index, route) = self
                .table
                .find(host.as_deref().map(str::as_bytes), method, &target)
                .ok()?;
            (self.routes.contains_key(&index) && route.strip_prefix == *prefix).then_some(index)
        };
        self.entrances.iter().filter_map(by_entrance).collect()
    }
}

struct Comparison<'a> {
    service: &'a Service<'a>,
    /// The operations of each pattern.
    by_outline: HashMap<String, Vec<&'a Operation>>,
    findings: Vec<Finding>,
}

impl Comparison<'_> {
    fn judge(&mut self, placed: &Placed<'_>) {
        let operation = placed.operation;
        if placed.routes.is_empty() {
            let cause = match (&placed.template.pattern, placed.segments) {
                (None, _) => ": the gateway refuses such a path".into(),
                (_, None) => format!(
                    ": it is not under the upstream's base_path, {}",
                    self.service.base_path
                ),
                _ => String::new(),
            };
            self.add(
                FindingKind::NoRoute,
                Some(operation),
                None,
                format!("{operation} has no route{cause}"),
            );
        } else if !placed.template.is_exact() {
            let message =
                format!("no pattern matches just {operation}, so its route takes other requests too");
            self.add(FindingKind::Inexact, Some(operation), None, message);
        }
        let service = self.service;
        for route in placed.routes.iter().filter_map(|index| service.routes.get(index)) {
            self.judge_pattern(placed, route);
            self.judge_access(operation, route);
        }
    }

    fn judge_pattern(&mut self, placed: &Placed<'_>, route: &Route) {
        let segments = stripped(route);
        if placed.segments != Some(segments)
            && let Some(other) = self
                .by_outline
                .get(&outline(segments))
                .and_then(|all| all.first())
        {
            let message = format!(
                "{} has no route of its own: it falls under {}, which is meant for {}",
                placed.operation,
                label(route),
                shown(&other.template.text)
            );
            self.add(
                FindingKind::UnderOtherOperation,
                Some(placed.operation),
                Some(route),
                message,
            );
        }
    }

    fn judge_access(&mut self, operation: &Operation, route: &Route) {
        let security = &operation.security;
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
            "{operation} differs. In the document: {security}. On the route {}: {}",
            label(route),
            route.access
        );
        self.add(kind, Some(operation), Some(route), message);
    }

    /// A public `/projects/demo` opens a part of a secured `/projects/{id}`, unless the document has it as an operation.
    fn judge_public_parts(&mut self, index: usize, route: &Route, placed: &[Placed<'_>]) {
        if route.rule().is_some() {
            return;
        }
        let own_outline = outline(stripped(route));
        for Placed {
            operation,
            segments,
            routes,
            ..
        } in placed
        {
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
                    "{operation} is secured in the document, and the public route {} takes some of its paths",
                    label(route)
                );
                self.add(FindingKind::PublicHere, Some(operation), Some(route), message);
            }
        }
    }

    /// Whether the document has this pattern, with the method of `like`.
    fn has_operation(&self, outline: &str, like: &Operation) -> bool {
        let mut operations = self.by_outline.get(outline).into_iter().flatten();
        operations.any(|operation| operation.route_method() == like.route_method())
    }

    fn add(
        &mut self,
        kind: FindingKind,
        operation: Option<&Operation>,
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

/// Each least set of scopes with which a rule lets a caller in.
fn enough_scopes(rule: &Rule) -> Vec<BTreeSet<String>> {
    let with = |one_more: Option<&String>| rule.scopes.iter().chain(one_more).cloned().collect();
    match rule.any_scopes.as_slice() {
        _ if rule.shadow => vec![BTreeSet::new()],
        [] => vec![with(None)],
        alternatives => alternatives.iter().map(Some).map(with).collect(),
    }
}
