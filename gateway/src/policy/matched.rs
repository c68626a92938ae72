//! What a request asks for, once its route is known.

use http::header::ORIGIN;
use http::{HeaderMap, Method};

use super::path::segments;
use super::{Route, Segment, Target};

/// A request's route, with the parts of the request that a rule can look at.
#[derive(Clone, Copy)]
pub struct Match<'a> {
    pub route: &'a Route,
    pub method: &'a Method,
    /// As [`Target::path`] gives it. The route's pattern matches it.
    path: &'a str,
    /// `None` for a request that is described by its line alone.
    headers: Option<&'a HeaderMap>,
}

impl<'a> Match<'a> {
    /// `route` is the one that the table found for `target`.
    pub fn new(route: &'a Route, method: &'a Method, target: &'a Target<'_>) -> Self {
        Self {
            route,
            method,
            path: target.path(),
            headers: None,
        }
    }

    pub fn with_headers(self, headers: &'a HeaderMap) -> Self {
        Self {
            headers: Some(headers),
            ..self
        }
    }

    /// The origin of the page that asks. `None` unless the request names exactly one.
    pub(super) fn origin(self) -> Option<&'a [u8]> {
        let mut origins = self.headers?.get_all(ORIGIN).into_iter();
        let first = origins.next()?;
        origins.next().is_none().then_some(first.as_bytes())
    }

    /// The name of each placeholder in the route's pattern, with the text that fills it. Escapes are not decoded.
    pub fn parameters(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        let pattern = &self.route.pattern;
        let mut rest = self.path.get(1..).unwrap_or_default();
        let written = segments(pattern.as_str()).zip(&pattern.segments);
        written.filter_map(move |(text, segment)| {
            let (value, after) = match rest.split_once('/') {
                Some(parts) if !segment.is_tail() => parts,
                _ => (rest.strip_suffix('/').unwrap_or(rest), ""),
            };
            rest = after;
            let is_placeholder = !matches!(segment, Segment::Literal(_));
            is_placeholder.then(|| (text.trim_matches(['{', '*', '}']), value))
        })
    }

    pub(super) fn segments(self) -> impl Iterator<Item = &'a str> {
        segments(self.path)
    }

    /// Whether the route spells out the path's segment at `index`, and has no placeholder there.
    pub(super) fn is_spelled_out(self, index: usize) -> bool {
        matches!(self.route.pattern.segments.get(index), Some(Segment::Literal(_)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::{Access, Destination, Methods, Origins, Pattern};

    #[test]
    fn each_placeholder_has_the_text_that_fills_it() {
        for (pattern, path, expected) in [
            ("/", "/", ""),
            (
                "/orgs/{org}/jobs/{id}",
                "/orgs/a%20b/jobs/%37/?id=8",
                "org=a%20b id=7",
            ),
            ("/{org}/{*rest}", "/acme/a/b/", "org=acme rest=a/b"),
            ("/{org}/{**rest}", "/acme", "org=acme rest="),
        ] {
            let route = Route {
                hosts: Vec::new(),
                name: pattern.into(),
                pattern: Pattern::parse(pattern).unwrap(),
                methods: Methods::Any,
                access: Access::Public,
                destination: Destination::Health,
                forward_credentials: false,
                keep_authorization: false,
                websocket: false,
                websocket_origins: Origins::default(),
                rate_limit: None,
                max_body: None,
            };
            let target = Target::parse(path.as_bytes()).unwrap();
            let parameters = Match::new(&route, &Method::GET, &target).parameters();
            let filled: Vec<String> = parameters.map(|(name, text)| format!("{name}={text}")).collect();
            assert_eq!(filled.join(" "), expected);
        }
    }
}
