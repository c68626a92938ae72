//! Finds the route of a request.
//!
//! Patterns are compared segment by segment from the left: a literal beats `{one}`, which beats
//! `{*rest}`, which beats `{**rest}`.
//! The tree is our own because `matchit` cannot hold `{one}` and `{*rest}` side by side.

use foldhash::HashMap;
use http::Method;

use super::path::{bare, segments};
use super::pattern::{MAX_SEGMENTS, Segment};
use super::{Denial, HostMap, Pattern, Reason, Route, Target, host_name};

/// All routes, arranged to find the most specific one for a host and a path.
#[derive(Default)]
pub struct RouteTable {
    routes: Vec<Route>,
    named_hosts: HostMap<Site>,
    other_hosts: Site,
    least_max_body: Option<u64>,
}

/// The routes that one host gets, by their indexes in the table.
#[derive(Default)]
struct Site {
    /// For each distinct pattern, the routes that have it.
    groups: Vec<Vec<usize>>,
    exact: Node,
    /// The same patterns in lower case.
    folded: Node,
    has_upper_case: bool,
}

/// Why a route cannot join the table, with the index of the route that is in its way.
pub enum Conflict {
    SameMethod(usize),
    DiffersOnlyInCase(usize),
}

#[derive(Default)]
struct Node {
    literals: HashMap<Box<str>, Node>,
    one: Option<Box<Node>>,
    rest: Option<usize>,
    rest_or_none: Option<usize>,
    end: Option<usize>,
}

impl RouteTable {
    pub fn insert(&mut self, route: Route) -> Result<(), Conflict> {
        let index = self.routes.len();
        if route.hosts.is_empty() {
            self.other_hosts.check_room(&route, &self.routes)?;
            self.other_hosts.insert(&route.pattern, index);
        }
        for host in &route.hosts {
            if let Some(site) = self.named_hosts.get_mut(host) {
                site.check_room(&route, &self.routes)?;
            }
        }
        for host in &route.hosts {
            let site = self.named_hosts.get_or_insert_with(host, Site::default);
            site.insert(&route.pattern, index);
        }
        self.least_max_body = self.least_max_body.into_iter().chain(route.max_body).min();
        self.routes.push(route);
        Ok(())
    }

    /// In the order of insertion, which the index from [`RouteTable::find`] refers to.
    pub fn all(&self) -> &[Route] {
        &self.routes
    }

    /// The lowest `max_body` that any route has.
    pub fn least_max_body(&self) -> Option<u64> {
        self.least_max_body
    }

    pub fn names_hosts(&self) -> bool {
        !self.named_hosts.is_empty()
    }

    /// The routes that a host gets.
    pub fn of_host(&self, host: Option<&str>) -> impl Iterator<Item = &Route> {
        let site = host
            .and_then(|host| self.named_hosts.find(host))
            .unwrap_or(&self.other_hosts);
        site.groups
            .iter()
            .flatten()
            .filter_map(|index| self.routes.get(*index))
    }

    /// `host` is the request's `Host` or `:authority`, as it was sent.
    pub fn find(
        &self,
        host: Option<&[u8]>,
        method: &Method,
        target: &Target<'_>,
    ) -> Result<(usize, &Route), Denial> {
        let site = self.site(host)?;
        let group = site.find(target)?;
        site.members(group, &self.routes)
            .find(|(_, route)| route.methods.contains(method))
            .ok_or_else(|| {
                let allowed = site
                    .members(group, &self.routes)
                    .flat_map(|(_, route)| route.methods.listed());
                Denial::method_not_allowed(allowed.map(Method::as_str).collect::<Vec<_>>().join(", "))
            })
    }

    /// Whether two hosts, as they were sent, fall under one entry of `hosts`, or both under none.
    pub fn is_same_site(&self, a: Option<&[u8]>, b: Option<&[u8]>) -> bool {
        matches!((self.site(a), self.site(b)), (Ok(a), Ok(b)) if std::ptr::eq(a, b))
    }

    fn site(&self, host: Option<&[u8]>) -> Result<&Site, Denial> {
        let Some(host) = host.filter(|_| self.names_hosts()) else {
            return Ok(&self.other_hosts);
        };
        let name = host_name(host)
            .ok_or_else(|| Denial::malformed("The request's host is not a valid host name"))?;
        Ok(self.named_hosts.find(&name).unwrap_or(&self.other_hosts))
    }
}

impl Site {
    fn check_room(&mut self, route: &Route, routes: &[Route]) -> Result<(), Conflict> {
        let Some(group) = *self.folded.slot(&route.pattern.segments, str::to_ascii_lowercase) else {
            return Ok(());
        };
        for (index, other) in self.members(group, routes) {
            if !other.pattern.same_shape(&route.pattern) {
                return Err(Conflict::DiffersOnlyInCase(index));
            }
            if other.methods.overlaps(&route.methods) {
                return Err(Conflict::SameMethod(index));
            }
        }
        Ok(())
    }

    fn insert(&mut self, pattern: &Pattern, index: usize) {
        let shape = &pattern.segments;
        let group = *self
            .folded
            .slot(shape, str::to_ascii_lowercase)
            .get_or_insert(self.groups.len());
        *self.exact.slot(shape, str::to_owned) = Some(group);
        self.has_upper_case |= pattern.as_str().bytes().any(|byte| byte.is_ascii_uppercase());
        match self.groups.get_mut(group) {
            Some(members) => members.push(index),
            None => self.groups.push(vec![index]),
        }
    }

    /// The group of the most specific pattern.
    fn find(&self, target: &Target<'_>) -> Result<usize, Denial> {
        let group = self.exact.find(segments(target.path()));
        if let Some(lenient) = target.lenient().or(self.has_upper_case.then(|| target.path())) {
            self.check_lenient_readings(lenient, group)?;
        }
        Ok(group.ok_or(Reason::NoRoute)?)
    }

    /// A more forgiving reading can only match more patterns. So if the most forgiving one picks the
    /// same pattern as the exact one, every reading in between does too.
    fn check_lenient_readings(&self, lenient: &str, exact: Option<usize>) -> Result<(), Denial> {
        let read = |path: &str| self.folded.find(segments(path).map(bare));
        // Some servers end the path at the first `;`, and a hop that decodes makes `?` and `#` end it.
        let mut start = 1;
        let mut cut_short = segments(lenient).take(MAX_SEGMENTS + 1).filter_map(|segment| {
            let end = segment.find([';', '?', '#']).map(|at| start + at);
            start += segment.len() + 1;
            read(lenient.get(..end?)?)
        });
        if read(lenient) != exact || cut_short.any(|group| Some(group) != exact) {
            return Err(Reason::PathAmbiguous.into());
        }
        Ok(())
    }

    fn members<'a>(&self, group: usize, routes: &'a [Route]) -> impl Iterator<Item = (usize, &'a Route)> {
        let indexes = self.groups.get(group).into_iter().flatten();
        indexes.filter_map(|index| Some((*index, routes.get(*index)?)))
    }
}

impl Node {
    fn slot(&mut self, shape: &[Segment], spell: fn(&str) -> String) -> &mut Option<usize> {
        match shape.split_first() {
            None => &mut self.end,
            Some((Segment::Rest, _)) => &mut self.rest,
            Some((Segment::RestOrNone, _)) => &mut self.rest_or_none,
            Some((Segment::One, tail)) => self.one.get_or_insert_default().slot(tail, spell),
            Some((Segment::Literal(text), tail)) => self
                .literals
                .entry(spell(text).into())
                .or_default()
                .slot(tail, spell),
        }
    }

    /// Recursion is as deep as the longest pattern, and visits each node at most once.
    fn find<'a>(&self, mut path: impl Iterator<Item = &'a str> + Clone) -> Option<usize> {
        let Some(segment) = path.next() else {
            return self.end.or(self.rest_or_none);
        };
        let by_literal = self
            .literals
            .get(segment)
            .and_then(|node| node.find(path.clone()));
        by_literal
            .or_else(|| self.one.as_ref()?.find(path))
            .or(self.rest)
            .or(self.rest_or_none)
    }
}
