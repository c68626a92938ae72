//! Finds the route of a request.

use http::Method;

use super::path::{bare, segments};
use super::pattern::MAX_SEGMENTS;
use super::tree::Node;
use super::{Denial, HostMap, Methods, Pattern, Reason, Route, Target, host_name};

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
    has_suffixes: bool,
}

/// Why a route cannot join the table, with the index of the route that is in its way.
pub enum Conflict {
    SameMethod(usize),
    DiffersOnlyInCase(usize),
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
        let members = || site.members(group, &self.routes);
        if let Some(found) = members().find(|(_, route)| route.methods.listed().contains(method)) {
            return Ok(found);
        }
        let listed = || {
            members()
                .flat_map(|(_, route)| route.methods.listed())
                .map(Method::as_str)
        };
        // Some frameworks read `post` as POST, so it must not get the rule of the other methods.
        let is_respelt = listed().any(|known| known.eq_ignore_ascii_case(method.as_str()));
        members()
            .find(|(_, route)| route.methods.listed().is_empty() && !is_respelt)
            .ok_or_else(|| Denial::method_not_allowed(listed().collect::<Vec<_>>().join(", ")))
    }

    /// Marks each route with no `methods` whose pattern has other routes. Call it once all are inserted.
    pub fn mark_other_methods(&mut self) {
        let sites = self.named_hosts.values().chain([&self.other_hosts]);
        let shared = sites
            .flat_map(|site| &site.groups)
            .filter(|group| group.len() > 1);
        for index in shared.flatten() {
            if let Some(route) = self
                .routes
                .get_mut(*index)
                .filter(|route| route.methods == Methods::Any)
            {
                route.methods = Methods::Others;
            }
        }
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
        self.has_suffixes |= shape.iter().any(|segment| !segment.suffix().is_empty());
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
            if self.has_suffixes {
                self.check_suffix_readings(target, group)?;
            }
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

    /// A suffix is the exception to the rule above: decoding or cutting a segment can lose one, or bring one to its
    /// end. So each layer of decoding is tried too.
    fn check_suffix_readings(&self, target: &Target<'_>, exact: Option<usize>) -> Result<(), Denial> {
        for layer in target.layers() {
            let path = segments(&layer);
            let differs = self
                .folded
                .find(path.clone())
                .is_some_and(|group| Some(group) != exact);
            if differs || self.folded.meets_suffix_in_cut_segment(path) {
                return Err(Reason::PathAmbiguous.into());
            }
        }
        Ok(())
    }

    fn members<'a>(&self, group: usize, routes: &'a [Route]) -> impl Iterator<Item = (usize, &'a Route)> {
        let indexes = self.groups.get(group).into_iter().flatten();
        indexes.filter_map(|index| Some((*index, routes.get(*index)?)))
    }
}
