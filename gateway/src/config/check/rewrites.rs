//! `strip_prefix`. Access is decided on the path that the client sent, so two routes can lead to one path of an
//! upstream. The looser must then not be a way round the stricter.

use std::collections::BTreeMap;
use std::ops::Range;

use http::Method;

use super::Checker;
use crate::config::file;
use crate::policy::overlap::common_paths;
use crate::policy::{
    ADMIN, Destination, Expected, Pattern, Rate, Requirement, Route, RouteTable, Rule, Segment, Target,
};

/// A route, as a way to its upstream.
#[derive(Clone, Copy)]
struct Way<'a> {
    index: usize,
    route: &'a Route,
    /// How many segments its prefix has.
    stripped: usize,
}

impl Checker<'_> {
    pub(super) fn strip_prefix(
        &mut self,
        route: &file::Route,
        pattern: &Pattern,
        destination: &Destination,
    ) -> String {
        let Some(written) = &route.strip_prefix else {
            return String::new();
        };
        let is_start = |prefix: &Pattern| {
            is_literal(&prefix.segments)
                && !prefix.segments.is_empty()
                && pattern.segments.starts_with(&prefix.segments)
        };
        let checked = match Pattern::parse(written) {
            _ if !matches!(destination, Destination::Upstream(_)) => {
                Err("the gateway's own services keep their paths".into())
            }
            Ok(prefix) if is_start(&prefix) => Ok(written.trim_end_matches('/').to_owned()),
            Ok(_) => Err(format!(
                "`strip_prefix` must be whole literal segments at the start of {pattern}"
            )),
            Err(cause) => Err(cause),
        };
        self.report.check(written.span(), checked).unwrap_or_default()
    }

    /// `places` has each route's place in the file.
    pub(super) fn check_rewrites(&mut self, table: &RouteTable, places: &[Range<usize>]) {
        let mut by_upstream: BTreeMap<&str, BTreeMap<&str, Vec<Way<'_>>>> = BTreeMap::new();
        for (index, route) in table.all().iter().enumerate() {
            if let Destination::Upstream(name) = &route.destination {
                let stripped = route.strip_prefix.matches('/').count();
                let by_prefix = by_upstream.entry(name).or_default();
                by_prefix.entry(&route.strip_prefix).or_default().push(Way {
                    index,
                    route,
                    stripped,
                });
            }
        }
        // Among routes with one prefix, the most specific decides as it does on the upstream.
        for by_prefix in by_upstream.values() {
            for (prefix, ways) in by_prefix {
                let rivals = by_prefix
                    .iter()
                    .filter(|(other, _)| *other != prefix)
                    .flat_map(|(_, ways)| ways);
                for way in ways {
                    let mut found = rivals
                        .clone()
                        .filter_map(|rival| Some((rival, way.path_round(*rival, table)?)));
                    if let Some((rival, path)) = found.next() {
                        self.report_way_round(*way, *rival, &path, places);
                    }
                }
            }
        }
    }

    fn report_way_round(&mut self, way: Way<'_>, rival: Way<'_>, path: &str, places: &[Range<usize>]) {
        let place = |way: Way<'_>| places.get(way.index).cloned().unwrap_or_default();
        let message = format!(
            "this route is a way round the stricter {} on line {}: both lead to the upstream's {path}",
            rival.route.name,
            self.report.line_of(place(rival).start)
        );
        let help = format!(
            "give {} and {} one rule, or give both routes the same `strip_prefix`",
            way.path_to_send(path),
            rival.path_to_send(path)
        );
        self.report.error_with_help(place(way), message, help);
    }
}

impl Way<'_> {
    /// Its pattern, as the upstream gets it.
    fn shape(&self) -> &[Segment] {
        self.route
            .pattern
            .segments
            .get(self.stripped..)
            .unwrap_or_default()
    }

    /// A path of the upstream that both lead to, if this way lets in a caller whom `rival` would refuse.
    fn path_round(self, rival: Self, table: &RouteTable) -> Option<String> {
        let (ours, theirs) = (self.shape(), rival.shape());
        if self.is_as_strict_as(rival) {
            return None;
        }
        // One path that is spelt out, such as `/health`, is an exception that its author meant. But a POST there
        // may be the very call that the rival's `mcp` is written for.
        let skips_mcp = self.route.methods.contains(&Method::POST) && !self.checks_messages_as_well_as(rival);
        if self.stripped == 0 && is_literal(ours) && !is_literal(theirs) && !skips_mcp {
            return None;
        }
        // OTHER stands for the methods that neither lists.
        let listed = self
            .route
            .methods
            .listed()
            .iter()
            .chain(rival.route.methods.listed());
        let methods: Vec<Method> = listed.cloned().chain("OTHER".parse()).collect();
        let both_lead_to = |path: &String| {
            methods
                .iter()
                .any(|method| self.leads_to(path, method, table) && rival.leads_to(path, method, table))
        };
        // Some frameworks ignore letter case.
        let [ours, theirs] = [ours, theirs].map(|shape| Vec::from_iter(shape.iter().map(in_lower_case)));
        common_paths(&ours, &theirs, ours.len().max(theirs.len()) + 1).find(both_lead_to)
    }

    /// The path that a client sends to reach this path of the upstream, in the letter case of this route.
    fn path_to_send(self, path: &str) -> String {
        let spelt = |(place, text): (usize, &str)| match self.shape().get(place) {
            Some(Segment::Literal(own) | Segment::Suffixed(own)) => {
                let start = text.strip_suffix(&own.to_ascii_lowercase()).unwrap_or_default();
                format!("{start}{own}")
            }
            _ => text.to_owned(),
        };
        let segments = Vec::from_iter(path.split('/').skip(1).enumerate().map(spelt));
        format!("{}/{}", self.route.strip_prefix, segments.join("/"))
    }

    /// Whether a request for this path of the upstream gets this route, and not a more specific one.
    fn leads_to(self, path: &str, method: &Method, table: &RouteTable) -> bool {
        let sent = self.path_to_send(path);
        let gets_route = |host: Option<&[u8]>| {
            let found = Target::parse(sent.as_bytes()).and_then(|target| table.find(host, method, &target));
            found.is_ok_and(|(index, _)| index == self.index)
        };
        match self.route.hosts.as_slice() {
            [] => gets_route(None),
            hosts => hosts
                .iter()
                .any(|host| gets_route(Some(host.replace('*', "any-label").as_bytes()))),
        }
    }

    /// Whether `rival` would let in every caller whom this way does.
    fn is_as_strict_as(self, rival: Self) -> bool {
        if allows_more(self.route.rate_limit, rival.route.rate_limit) {
            return false;
        }
        let (ours, theirs) = match (self.route.rule(), rival.route.rule()) {
            (_, None) => return true,
            (None, Some(_)) => return false,
            (Some(ours), Some(theirs)) => (ours, theirs),
        };
        self.is_rule_as_strict(ours, rival, theirs) && self.checks_messages_as_well_as(rival)
    }

    /// Whether `rival` would let in every MCP message that this way does, from the same callers.
    fn checks_messages_as_well_as(self, rival: Self) -> bool {
        let (ours, theirs) = match (&self.route.mcp, &rival.route.mcp) {
            (_, None) => return true,
            (None, Some(_)) => return false,
            (Some(ours), Some(theirs)) => (ours, theirs),
        };
        let mut messages = ours.sample_messages().chain(theirs.sample_messages());
        messages.all(|message| {
            let rule = |way: Self| way.route.rule_for(Some(&message));
            let rate = |way: Self| way.route.tool(message.tool()?)?.rate_limit;
            match (rule(self), rule(rival)) {
                (Some(ours), Some(theirs)) => {
                    self.is_rule_as_strict(&ours, rival, &theirs) && !allows_more(rate(self), rate(rival))
                }
                (ours, _) => ours.is_none(),
            }
        })
    }

    fn is_rule_as_strict(self, ours: &Rule, rival: Self, theirs: &Rule) -> bool {
        let implies = |own: &Requirement, other: &Requirement| match (&own.expected, &other.expected) {
            _ if own.attribute != other.attribute => false,
            (Expected::OneOf(own), Expected::OneOf(other)) => own.iter().all(|value| other.contains(value)),
            (Expected::Parameter { place: own, .. }, Expected::Parameter { place: other, .. }) => {
                let suffix = |way: Self, place: usize| {
                    way.route
                        .pattern
                        .segments
                        .get(place)
                        .map(|segment| segment.suffix().len())
                };
                own + rival.stripped == other + self.stripped && suffix(self, *own) == suffix(rival, *other)
            }
            _ => false,
        };
        takes_no_more_credentials(ours, theirs)
            && (theirs.shadow || (!ours.shadow && asks_as_much(ours, theirs)))
            && theirs
                .require
                .iter()
                .all(|other| ours.require.iter().any(|own| implies(own, other)))
    }
}

fn allows_more(ours: Option<Rate>, theirs: Option<Rate>) -> bool {
    theirs.is_some_and(|theirs| ours.is_none_or(|ours| ours.is_faster_than(theirs)))
}

fn is_literal(segments: &[Segment]) -> bool {
    segments
        .iter()
        .all(|segment| matches!(segment, Segment::Literal(_)))
}

fn in_lower_case(segment: &Segment) -> Segment {
    match segment {
        Segment::Literal(text) => Segment::Literal(text.to_ascii_lowercase()),
        Segment::Suffixed(suffix) => Segment::Suffixed(suffix.to_ascii_lowercase()),
        other => other.clone(),
    }
}

fn takes_no_more_credentials(ours: &Rule, theirs: &Rule) -> bool {
    let takes_more_tokens = (ours.takes_jwt && !theirs.takes_jwt)
        || !ours.issuers.is_subset(&theirs.issuers)
        || (ours.takes_oauth_clients && !theirs.takes_oauth_clients)
        || (ours.waives_required_mfa() && !theirs.waives_required_mfa());
    (theirs.takes_keys || !ours.takes_keys) && !(ours.takes_tokens() && takes_more_tokens)
}

/// The scopes and the MFA.
fn asks_as_much(ours: &Rule, theirs: &Rule) -> bool {
    let is_enough = |one_more: Option<&String>| {
        let held = || ours.scopes.iter().chain(one_more);
        theirs
            .missing_scope(|scope| held().any(|held| held == scope || held == ADMIN))
            .is_none()
    };
    let has_scopes = match ours.any_scopes.as_slice() {
        [] => is_enough(None),
        choices => choices.iter().map(Some).all(is_enough),
    };
    let is_as_recent = theirs
        .mfa_max_age
        .is_none_or(|theirs| ours.mfa_max_age.is_some_and(|ours| ours <= theirs));
    has_scopes && (!ours.takes_tokens() || (ours.least_aal() >= theirs.least_aal() && is_as_recent))
}
