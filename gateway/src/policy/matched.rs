//! What a request asks for, once its route is known.

use http::header::ORIGIN;
use http::{HeaderMap, Method};

use super::path::segments;
use super::{McpMessage, Route, Segment, Target};

/// A request's route, with the parts of the request that a rule can look at.
#[derive(Clone, Copy)]
pub struct Match<'a> {
    pub route: &'a Route,
    pub method: &'a Method,
    /// As [`Target::path`] gives it. The route's pattern matches it.
    path: &'a str,
    /// `None` for a request that is described by its line alone.
    headers: Option<&'a HeaderMap>,
    /// `None` until a POST's body has been read, which is only once the route's own rule has let its caller in.
    pub(super) message: Option<&'a McpMessage>,
}

impl<'a> Match<'a> {
    /// `route` is the one that the table found for `target`.
    pub fn new(route: &'a Route, method: &'a Method, target: &'a Target<'_>) -> Self {
        Self {
            route,
            method,
            path: target.path(),
            headers: None,
            message: None,
        }
    }

    pub fn with_headers(self, headers: &'a HeaderMap) -> Self {
        Self {
            headers: Some(headers),
            ..self
        }
    }

    pub fn with_message(self, message: Option<&'a McpMessage>) -> Self {
        Self { message, ..self }
    }

    /// The origin of the page that asks. `None` unless the request names exactly one.
    pub(super) fn origin(self) -> Option<&'a [u8]> {
        let mut origins = self.headers?.get_all(ORIGIN).into_iter();
        let first = origins.next()?;
        origins.next().is_none().then_some(first.as_bytes())
    }

    /// The text that fills the placeholder at this place among the segments, without its suffix. Escapes are not
    /// decoded. [`Pattern::parameters`](super::Pattern::parameters) gives each placeholder's place.
    pub fn parameter_at(self, place: usize) -> Option<&'a str> {
        let suffix = self.route.pattern.segments.get(place)?.suffix();
        self.segments().nth(place)?.strip_suffix(suffix)
    }

    pub(super) fn segments(self) -> impl Iterator<Item = &'a str> {
        segments(self.path)
    }

    /// Whether the route spells out the path's segment at `index`, and has no placeholder there.
    pub(super) fn is_spelled_out(self, index: usize) -> bool {
        matches!(self.route.pattern.segments.get(index), Some(Segment::Literal(_)))
    }
}
