//! No spelling of a host or a path reaches the upstream under another rule than its plain spelling has.

use aaf_gateway::policy::Target;
use http::Method;
use percent_encoding::percent_decode_str;

use crate::CONFIG;

/// The host that some routes of the config name.
const NAMED_HOST: &str = "app.example.com";

/// The input is a target, and perhaps a host on a line before it. Returns whether it was given a route.
pub fn path(bytes: &[u8]) -> bool {
    let mut lines = bytes.rsplitn(2, |byte| *byte == b'\n');
    let Ok(target) = Target::parse(lines.next().unwrap_or_default()) else {
        return false;
    };
    let host = lines.next();
    let again = Target::parse(target.path().as_bytes()).expect("what goes upstream is valid");
    assert_eq!(again.path(), target.path());
    let Some(chosen) = route_of(host, &target) else {
        return false;
    };
    let is_named = host.is_some_and(reads_as_named_host);
    for habits in 0..64 {
        let reading = as_a_framework_reads(target.path(), habits);
        // A reading that names no route at all is no way in.
        assert!(
            route_for(is_named, &reading).is_none_or(|other| other == chosen),
            "{:?} on {host:?} can be read as {reading:?}",
            target.path()
        );
    }
    true
}

fn route_of(host: Option<&[u8]>, target: &Target<'_>) -> Option<&'static str> {
    let routes = &CONFIG.policy.routes;
    let (_, route) = routes
        .find(host, &Method::GET, target)
        .or_else(|_| routes.find(host, &Method::POST, target))
        .ok()?;
    Some(&route.name)
}

/// Whether the most forgiving of services would take it for [`NAMED_HOST`].
fn reads_as_named_host(host: &[u8]) -> bool {
    let host = percent_encoding::percent_decode(host)
        .decode_utf8_lossy()
        .to_lowercase();
    let after_user = host.rsplit('@').next().unwrap_or_default();
    let name = after_user
        .split([',', ';', ':', '/', '\\', '?', '#'])
        .next()
        .unwrap_or_default();
    name.trim().trim_end_matches('.') == NAMED_HOST
}

/// Each bit of `habits` turns on something that some framework does to a path before it routes.
fn as_a_framework_reads(path: &str, habits: u8) -> Vec<String> {
    let has = |bit: u8| habits & (1 << bit) != 0;
    let mut path = path.to_owned();
    for _ in (0..2).filter(|bit| has(*bit)) {
        path = percent_decode_str(&path).decode_utf8_lossy().into();
    }
    if has(2) {
        path = path.to_lowercase();
    }
    if has(5) {
        path.truncate(path.find([';', '?', '#']).unwrap_or(path.len()));
    }
    let mut segments = Vec::new();
    for segment in path.split(['/', '\\']) {
        let segment = if has(3) {
            segment.split(';').next().unwrap_or_default()
        } else {
            segment
        };
        match if has(4) {
            segment.trim_matches(' ')
        } else {
            segment
        } {
            "" | "." => {}
            ".." => drop(segments.pop()),
            segment => segments.push(segment.to_owned()),
        }
    }
    segments
}

/// A second router, which tries every pattern and shares no code with the gateway's.
fn route_for(is_named_host: bool, segments: &[String]) -> Option<&'static str> {
    let specificity = |pattern: &str| {
        let parts: Vec<&str> = pattern.split('/').filter(|part| !part.is_empty()).collect();
        let has_rest = pattern.contains("{*");
        let fits = if pattern.contains("{**") {
            segments.len() + 1 >= parts.len()
        } else if has_rest {
            segments.len() >= parts.len()
        } else {
            segments.len() == parts.len()
        };
        let ranks = parts
            .iter()
            .enumerate()
            .map(|(index, part)| match part.as_bytes() {
                [b'{', b'*', b'*', ..] => Some(0),
                [b'{', b'*', ..] => Some(1),
                [b'{', ..] => Some(2),
                _ => (segments.get(index)? == part).then_some(3),
            });
        // A pattern that ends where the path does beats one that could go on.
        let ranks = ranks.chain([Some(4)]);
        ranks.collect::<Option<Vec<u8>>>().filter(|_| fits)
    };
    let routes = CONFIG.policy.routes.all().iter();
    routes
        .filter(|route| route.hosts.is_empty() != is_named_host)
        .filter_map(|route| Some((specificity(route.pattern.as_str())?, route.name.as_str())))
        .max()
        .map(|(_, name)| name)
}
