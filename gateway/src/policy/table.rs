//! Finds the route of a request.
//!
//! Patterns are compared segment by segment from the left: a literal beats `{one}`, which beats
//! `{*rest}`. The tree is our own because `matchit` cannot hold `{one}` and `{*rest}` side by side.

use foldhash::HashMap;
use http::Method;

use super::path::{bare, segments};
use super::pattern::{MAX_SEGMENTS, Segment};
use super::{Denial, Reason, Route, Target};

/// All routes, arranged to find the most specific one for a path.
#[derive(Default)]
pub struct RouteTable {
    routes: Vec<Route>,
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
    end: Option<usize>,
}

impl RouteTable {
    pub fn insert(&mut self, route: Route) -> Result<(), Conflict> {
        let shape = &route.pattern.segments;
        let group = *self
            .folded
            .slot(shape, str::to_ascii_lowercase)
            .get_or_insert(self.groups.len());
        for (index, other) in self.members(group) {
            if !other.pattern.same_shape(&route.pattern) {
                return Err(Conflict::DiffersOnlyInCase(index));
            }
            if other.methods.overlaps(&route.methods) {
                return Err(Conflict::SameMethod(index));
            }
        }
        *self.exact.slot(shape, str::to_owned) = Some(group);
        self.has_upper_case |= route
            .pattern
            .as_str()
            .bytes()
            .any(|byte| byte.is_ascii_uppercase());
        match self.groups.get_mut(group) {
            Some(members) => members.push(self.routes.len()),
            None => self.groups.push(vec![self.routes.len()]),
        }
        self.routes.push(route);
        Ok(())
    }

    /// In the order of insertion, which the index from [`RouteTable::find`] refers to.
    pub fn all(&self) -> &[Route] {
        &self.routes
    }

    pub fn find(&self, method: &Method, target: &Target<'_>) -> Result<(usize, &Route), Denial> {
        let group = self.exact.find(segments(target.path()));
        if let Some(lenient) = target.lenient().or(self.has_upper_case.then(|| target.path())) {
            self.check_lenient_readings(lenient, group)?;
        }
        let group = group.ok_or(Reason::NoRoute)?;
        self.members(group)
            .find(|(_, route)| route.methods.contains(method))
            .ok_or_else(|| {
                let allowed = self.members(group).flat_map(|(_, route)| route.methods.listed());
                Denial::method_not_allowed(allowed.map(Method::as_str).collect::<Vec<_>>().join(", "))
            })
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

    fn members(&self, group: usize) -> impl Iterator<Item = (usize, &Route)> {
        let indexes = self.groups.get(group).into_iter().flatten();
        indexes.filter_map(|index| Some((*index, self.routes.get(*index)?)))
    }
}

impl Node {
    fn slot(&mut self, shape: &[Segment], spell: fn(&str) -> String) -> &mut Option<usize> {
        match shape.split_first() {
            None => &mut self.end,
            Some((Segment::Rest, _)) => &mut self.rest,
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
            return self.end;
        };
        let by_literal = self
            .literals
            .get(segment)
            .and_then(|node| node.find(path.clone()));
        by_literal.or_else(|| self.one.as_ref()?.find(path)).or(self.rest)
    }
}
