//! No spelling of a path reaches the upstream under another rule than its plain spelling has.

use aaf_gateway::policy::Target;
use http::Method;
use percent_encoding::percent_decode_str;

use crate::CONFIG;

/// Returns whether the target was given a route.
pub fn path(bytes: &[u8]) -> bool {
    let Ok(target) = Target::parse(bytes) else {
        return false;
    };
    let again = Target::parse(target.path().as_bytes()).expect("what goes upstream is valid");
    assert_eq!(again.path(), target.path());
    let Some(chosen) = route_of(&target) else {
        return false;
    };
    for habits in 0..64 {
        let reading = as_a_framework_reads(target.path(), habits);
        // A reading that names no route at all is no way in.
        assert!(
            pattern_for(&reading).is_none_or(|other| other == chosen),
            "{:?} can be read as {reading:?}",
            target.path()
        );
    }
    true
}

fn route_of(target: &Target<'_>) -> Option<&'static str> {
    let routes = &CONFIG.policy.routes;
    let (_, route) = routes
        .find(&Method::GET, target)
        .or_else(|_| routes.find(&Method::POST, target))
        .ok()?;
    Some(route.pattern.as_str())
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
fn pattern_for(segments: &[String]) -> Option<&'static str> {
    let specificity = |pattern: &str| {
        let parts: Vec<&str> = pattern.split('/').skip(1).collect();
        let has_rest = pattern.contains("{*");
        let fits = if has_rest {
            segments.len() >= parts.len()
        } else {
            segments.len() == parts.len()
        };
        let ranks = parts
            .iter()
            .zip(segments)
            .map(|(part, segment)| match part.as_bytes() {
                [b'{', b'*', ..] => Some(0),
                [b'{', ..] => Some(1),
                _ => (part == segment).then_some(2),
            });
        ranks.collect::<Option<Vec<u8>>>().filter(|_| fits)
    };
    let patterns = CONFIG
        .policy
        .routes
        .all()
        .iter()
        .map(|route| route.pattern.as_str());
    patterns
        .filter_map(|pattern| Some((specificity(pattern)?, pattern)))
        .max()
        .map(|(_, pattern)| pattern)
}
