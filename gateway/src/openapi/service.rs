//! By which routes requests reach a service's operations. Each is looked up as a request would be.

use std::collections::{BTreeMap, BTreeSet};
use std::{fmt, iter};

use http::Method;

use super::template::{Template, outline};
use super::{Operation, shown};
use crate::policy::{Destination, Route, RouteTable, Segment, Target};

/// An upstream, with the ways that lead to it.
pub(super) struct Service<'a> {
    table: &'a RouteTable,
    pub base_path: &'a str,
    /// Its routes, by their indexes in the table.
    pub routes: BTreeMap<usize, &'a Route>,
    /// Each host that they serve, with each prefix that they strip there.
    entrances: BTreeSet<(Option<String>, &'a str)>,
}

/// An operation under one server, and how its requests reach the service.
pub(super) struct Placed<'a> {
    pub operation: &'a Operation,
    pub template: &'a Template,
    /// Its pattern after the upstream's base path. `None` if no request can reach it.
    pub segments: Option<&'a [Segment]>,
    pub routes: BTreeSet<usize>,
}

impl<'a> Service<'a> {
    pub fn new(table: &'a RouteTable, upstream: &str, base_path: &'a str) -> Self {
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

    /// An operation under each of its servers.
    pub fn place(&self, operation: &'a Operation) -> Vec<Placed<'a>> {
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
        iter::once(&operation.template)
            .chain(&operation.other_templates)
            .map(by)
            .collect()
    }

    /// The routes that have these indexes.
    pub fn routes_of(&self, indexes: &BTreeSet<usize>) -> Vec<(usize, &'a Route)> {
        indexes
            .iter()
            .filter_map(|index| Some((*index, *self.routes.get(index)?)))
            .collect()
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
    pub fn routes_to(&self, method: &Method, path: &str) -> BTreeSet<usize> {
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

impl fmt::Display for Placed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.operation.method, shown(&self.template.text))
    }
}
