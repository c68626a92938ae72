//! An operation's path, and the narrowest pattern of a route that takes all of it.

use crate::policy::overlap::common_paths;
use crate::policy::{Pattern, Segment};

/// A path such as `/projects/{id}`.
pub(super) struct Template {
    /// As the document has it.
    pub text: String,
    /// `None` if the gateway refuses every request for it, as for one with a `..` segment.
    pub pattern: Option<Pattern>,
    /// For each segment that no pattern can spell, such as `{name}.{ext}`, its text without its parameters' names.
    widened: Vec<Option<String>>,
}

impl Template {
    pub fn new(text: String) -> Self {
        // Some documents tell operations apart by a query or a fragment, which no route can.
        let path = text.split(['?', '#']).next().unwrap_or_default();
        let path = path.strip_suffix('/').unwrap_or(path);
        let (parts, widened): (Vec<String>, _) = path.split('/').skip(1).map(respell).unzip();
        let can_be_sent = !path.ends_with('/') && !path.contains(|c: char| c.is_ascii_control() || c == '\\');
        let pattern = Pattern::parse(&format!("/{}", parts.join("/")));
        Self {
            pattern: pattern.ok().filter(|_| can_be_sent),
            widened,
            text,
        }
    }

    pub fn segments(&self) -> Option<&[Segment]> {
        Some(&self.pattern.as_ref()?.segments)
    }

    /// Whether its pattern takes no other requests than its own.
    pub fn is_exact(&self) -> bool {
        self.widened.iter().all(Option::is_none) && self.query().is_none()
    }

    /// Whether two templates of one pattern differ in more than their parameters' names.
    pub fn differs_from(&self, other: &Self) -> bool {
        self.widened != other.widened || self.query() != other.query()
    }

    fn query(&self) -> Option<&str> {
        Some(self.text.split_once(['?', '#'])?.1)
    }

    /// Whether a request for one of the two may get the other's route, because a segment had to be widened.
    pub fn blurs_with(&self, other: &Self) -> bool {
        let Some((ours, theirs)) = self.segments().zip(other.segments()) else {
            return false;
        };
        let is_literal = |segment: &Segment| matches!(segment, Segment::Literal(_));
        let mut places = self
            .widened
            .iter()
            .zip(&other.widened)
            .zip(ours.iter().zip(theirs));
        ours.len() == theirs.len()
            && places.any(|((our_text, their_text), (ours, theirs))| {
                our_text != their_text && !is_literal(ours) && !is_literal(theirs)
            })
            && common_paths(ours, theirs, ours.len()).next().is_some()
    }
}

/// Equal for two patterns that match the same paths. Unless it has a tail, it is also the most general of those paths.
pub(super) fn outline(segments: &[Segment]) -> String {
    let parts = segments.iter().map(|segment| match segment {
        Segment::Literal(text) => text.clone(),
        Segment::Rest | Segment::RestOrNone => "**".into(),
        Segment::One | Segment::Suffixed(_) => format!("*{}", segment.suffix()),
    });
    format!("/{}", parts.collect::<Vec<_>>().join("/"))
}

/// A segment as a pattern spells it and, if that is wider, what [`Template::widened`] keeps of it.
fn respell(segment: &str) -> (String, Option<String>) {
    let is_pattern = |text: &str| Pattern::parse(&format!("/{text}")).is_ok();
    let (shape, name) = without_names(segment);
    let name = name.map_or("segment".into(), parameter_name);
    let Some((before, suffix)) = shape.rsplit_once("{}") else {
        // The whole path is refused for an empty or a dot segment.
        if matches!(segment, "" | "." | "..") || is_pattern(segment) {
            return (segment.into(), None);
        }
        return (format!("{{{name}}}"), Some(shape));
    };
    let suffixed = format!("{{{name}}}{suffix}");
    match (before.is_empty(), is_pattern(&suffixed)) {
        (true, true) => (suffixed, None),
        (false, true) => (suffixed, Some(shape)),
        (_, false) => (format!("{{{name}}}"), Some(shape)),
    }
}

/// The segment with `{}` for each parameter, and the name of the first.
fn without_names(segment: &str) -> (String, Option<&str>) {
    let (mut shape, mut first, mut rest) = (String::new(), None, segment);
    while let Some((before, after)) = rest.split_once('{')
        && let Some((name, after)) = after.split_once('}')
    {
        shape.extend([before, "{}"]);
        first = first.or(Some(name));
        rest = after;
    }
    (shape + rest, first)
}

fn parameter_name(written: &str) -> String {
    let plain = |c: char| {
        if c.is_ascii_alphanumeric() || c == '-' {
            c
        } else {
            '_'
        }
    };
    match written {
        "" => "id".into(),
        _ => written.chars().map(plain).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_template_gets_the_narrowest_pattern_that_takes_all_of_it() {
        for (text, pattern, is_exact) in [
            ("/", Some("/"), true),
            ("/users/@me/", Some("/users/@me"), true),
            ("/runs/{run.id}:retry", Some("/runs/{run_id}:retry"), true),
            ("/files/{*rest}", Some("/files/{_rest}"), true),
            ("/files/{name}.{ext}", Some("/files/{name}"), false),
            ("/v{major}/report-{id}.pdf", Some("/{major}/{id}.pdf"), false),
            ("/a${HOME}", Some("/{HOME}"), false),
            ("/café/:id", Some("/{segment}/{segment}"), false),
            ("/tags?list", Some("/tags"), false),
            ("/a/../b", None, true),
            ("/a//b", None, true),
            ("//", None, true),
        ] {
            let template = Template::new(text.into());
            assert_eq!(template.pattern.as_ref().map(Pattern::as_str), pattern, "{text}");
            assert_eq!(template.is_exact(), is_exact, "{text}");
        }
    }
}
