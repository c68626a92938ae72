//! No spelling of a host or a path reaches the upstream under another rule than its plain spelling has.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use aaf_gateway::policy::{Route, Target};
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
    for reading in as_frameworks_read(target.path()) {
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

/// The segments that a path has under each mixture of the things that some framework does before it routes.
fn as_frameworks_read(path: &str) -> BTreeSet<Vec<String>> {
    let decode = |path: &str| percent_decode_str(path).decode_utf8_lossy().into_owned();
    let cut = |path: &str| path.split([';', '?', '#']).next().unwrap_or_default().to_owned();
    let habits: [fn(&str) -> String; 4] = [decode, decode, str::to_lowercase, cut];
    let mut paths = BTreeSet::from([path.to_owned()]);
    for habit in habits {
        paths.extend(Vec::from_iter(paths.iter().map(|path| habit(path))));
    }
    let mut readings = BTreeSet::new();
    for path in &paths {
        for drops_parameters in [false, true] {
            readings.extend([false, true].map(|trims| segments(path, drops_parameters, trims)));
        }
    }
    readings
}

fn segments(path: &str, drops_parameters: bool, trims: bool) -> Vec<String> {
    let mut segments = Vec::new();
    for mut segment in path.split(['/', '\\']) {
        if drops_parameters {
            segment = segment.split(';').next().unwrap_or_default();
        }
        if trims {
            segment = segment.trim_matches(' ');
        }
        match segment {
            "" | "." => {}
            ".." => drop(segments.pop()),
            segment => segments.push(segment.to_owned()),
        }
    }
    segments
}

/// Each route, with the segments of its pattern.
static PATTERNS: LazyLock<Vec<(&Route, Vec<&str>)>> = LazyLock::new(|| {
    let parts = |route: &'static Route| route.pattern.as_str().split('/').filter(|part| !part.is_empty());
    let routes = CONFIG.policy.routes.all().iter();
    routes.map(|route| (route, parts(route).collect())).collect()
});

/// A second router, which tries every pattern and shares no code with the gateway's.
fn route_for(is_named_host: bool, segments: &[String]) -> Option<&'static str> {
    let specificity = |parts: &[&str]| {
        let fits = match parts.last().map(|last| last.as_bytes()) {
            Some([b'{', b'*', b'*', ..]) => segments.len() + 1 >= parts.len(),
            Some([b'{', b'*', ..]) => segments.len() >= parts.len(),
            _ => segments.len() == parts.len(),
        };
        if !fits {
            return None;
        }
        let ranks = parts
            .iter()
            .enumerate()
            .map(|(index, part)| match part.as_bytes() {
                [b'{', b'*', b'*', ..] => Some(0),
                [b'{', b'*', ..] => Some(1),
                [b'{', ..] => {
                    let (_, suffix) = part.split_once('}')?;
                    let before = segments.get(index)?.strip_suffix(suffix)?;
                    (!before.is_empty()).then_some(2 + suffix.len())
                }
                _ => (segments.get(index)? == part).then_some(usize::MAX - 1),
            });
        // A pattern that ends where the path does beats one that could go on.
        let ranks = ranks.chain([Some(usize::MAX)]);
        ranks.collect::<Option<Vec<usize>>>()
    };
    PATTERNS
        .iter()
        .filter(|(route, _)| route.hosts.is_empty() != is_named_host)
        .filter_map(|(route, parts)| Some((specificity(parts)?, route.name.as_str())))
        .max()
        .map(|(_, name)| name)
}
