//! What a caller can reach. Sample requests go through the route table and [`decide`], so no rule is repeated here.
//!
//! The result is shown to tenants. It holds only requests that were let in, and no part of any rule.

use std::net::Ipv4Addr;

use http::Method;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::overlap::common_paths;
use super::path::segments;
use super::{
    Authenticated, Circumstances, ClientAddress, Destination, Expected, KeyCall, Match, McpMessage,
    Requirement, Route, RouteTable, Segment, Target, UnixTime, decide,
};

/// What a path must escape: all but the unreserved characters.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
/// Those that are tried on a route that lists none.
static USUAL_METHODS: [Method; 7] = [
    Method::GET,
    Method::HEAD,
    Method::POST,
    Method::PUT,
    Method::PATCH,
    Method::DELETE,
    Method::OPTIONS,
];
/// How many segments a sample gives to `{*rest}` at most, to get past the more specific routes under its prefix.
const LONGEST_TAIL: usize = 8;

/// One kind of request that a caller may make.
pub struct Opening<'a> {
    /// An entry of the route's `hosts`.
    pub host: Option<&'a str>,
    /// The route's pattern, with the caller's own values where `require` asks for them.
    pub path: String,
    pub method: &'a Method,
    pub message: Option<McpMessage>,
}

/// A path to try, and how it is shown if it is let in.
struct Sample {
    shown: String,
    /// They differ in the length of the tail. The first that the route serves is tried.
    paths: Vec<String>,
}

/// What `caller` may ask of `route`, from an address that their allowlist has. A public route gives nothing: no
/// credential opens it, and it may be another tenant's.
pub fn openings<'a>(
    table: &RouteTable,
    route: &'a Route,
    caller: Authenticated<'_>,
    now: UnixTime,
) -> Vec<Opening<'a>> {
    let Some(rule) = route.rule() else {
        return Vec::new();
    };
    let circumstances = from_allowed_address(caller, now);
    let mut found = Vec::new();
    for (method, message) in requests(route) {
        let tool = message.as_ref().and_then(|message| route.tool(message.tool()?));
        let requirements = rule
            .require
            .iter()
            .chain(tool.into_iter().flat_map(|tool| &tool.require));
        for sample in samples(route, requirements, caller) {
            for host in hosts(route) {
                let Some(target) = sample.served_by(route, table, host, method) else {
                    continue;
                };
                let matched = Match::new(route, method, &target).with_message(message.as_ref());
                if decide(matched, Some(caller), circumstances).is_ok() {
                    found.push(Opening {
                        host,
                        path: sample.shown.clone(),
                        method,
                        message: message.clone(),
                    });
                }
            }
        }
    }
    found
}

fn from_allowed_address(caller: Authenticated<'_>, now: UnixTime) -> Circumstances {
    let network = caller.controls.allow_from().and_then(<[_]>::first);
    let address = network.map_or(Ipv4Addr::LOCALHOST.into(), |network| network.addr());
    Circumstances {
        client: ClientAddress::Known(address),
        began: now,
        now,
        websocket: None,
        is_origin_allowed: true,
    }
}

/// Each method of the route, and each MCP message that its rules tell apart.
fn requests(route: &Route) -> impl Iterator<Item = (&Method, Option<McpMessage>)> {
    let methods = match route.methods.listed() {
        [] => &USUAL_METHODS,
        listed => listed,
    };
    let post = methods.iter().find(|method| **method == Method::POST);
    let messages = post
        .zip(route.mcp.as_ref())
        .into_iter()
        .flat_map(|(post, rules)| rules.sample_messages().map(move |message| (post, Some(message))));
    methods.iter().map(|method| (method, None)).chain(messages)
}

fn hosts(route: &Route) -> impl Iterator<Item = Option<&str>> {
    let named = route.hosts.iter().map(|host| Some(host.as_str()));
    named.chain(route.hosts.is_empty().then_some(None))
}

fn samples<'a>(
    route: &Route,
    requirements: impl Iterator<Item = &'a Requirement>,
    caller: Authenticated<'_>,
) -> Vec<Sample> {
    // The key API serves only its own paths, whatever pattern leads to it.
    if route.destination == Destination::KeyApi {
        let sample = |path: &str| Sample {
            shown: path.replace('*', "{id}"),
            paths: vec![path.into()],
        };
        return KeyCall::PATHS.map(sample).into();
    }
    let mut shape = route.pattern.segments.clone();
    let mut shown: Vec<String> = segments(route.pattern.as_str()).map(String::from).collect();
    for requirement in requirements {
        if let Expected::Parameter { place, .. } = requirement.expected
            && let Some(value) = requirement.attribute.of(caller.identity)
            && let Some(placeholder) = route.pattern.segments.get(place)
            && let Some((segment, text)) = shape.get_mut(place).zip(shown.get_mut(place))
        {
            *text = format!("{}{}", utf8_percent_encode(value, ESCAPED), placeholder.suffix());
            *segment = Segment::Literal(text.clone());
        }
    }
    vec![Sample {
        shown: format!("/{}", shown.join("/")),
        paths: common_paths(&shape, &shape, shape.len() + LONGEST_TAIL).collect(),
    }]
}

impl Sample {
    /// The first of its paths that the table gives to `route`, and not to a more specific one.
    fn served_by(
        &self,
        route: &Route,
        table: &RouteTable,
        host: Option<&str>,
        method: &Method,
    ) -> Option<Target<'_>> {
        // A wildcard's star stands for any label.
        let host = host.map(|host| host.replacen('*', "_", 1));
        let is_served = |target: &Target<'_>| {
            let found = table.find(host.as_ref().map(String::as_bytes), method, target);
            found.is_ok_and(|(_, found)| std::ptr::eq(found, route))
        };
        let mut targets = self
            .paths
            .iter()
            .filter_map(|path| Target::parse(path.as_bytes()).ok());
        targets.find(is_served)
    }
}
