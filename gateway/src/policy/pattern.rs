//! Path patterns such as `/v1/actions/{id}` and `/admin/{*rest}`.

use std::fmt;

use super::path::segments;

pub(super) const MAX_SEGMENTS: usize = 64;

/// A checked path pattern.
#[derive(Clone, Debug)]
pub struct Pattern {
    text: String,
    pub segments: Vec<Segment>,
}

/// What a pattern has between two slashes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Segment {
    Literal(String),
    /// `{id}:cancel`: one segment that ends in this text, with something before it.
    Suffixed(String),
    /// `{id}`: one segment.
    One,
    /// `{*rest}`: one or more.
    Rest,
    /// `{**rest}`: none or more, so a prefix and all below it.
    RestOrNone,
}

impl Pattern {
    /// The error says what is wrong and, where the intent is clear, the right spelling.
    pub fn parse(text: &str) -> Result<Self, String> {
        // These two come first because other messages repeat the text, and a URL can hold a secret.
        if text.contains('?') {
            return Err("the query takes no part in matching: remove it".into());
        }
        if text.contains("://") {
            return Err("write only the path, with no scheme or host".into());
        }
        if !text.starts_with('/') {
            return Err(format!("a path starts with a slash: write `/{text}`"));
        }
        let parts: Vec<&str> = segments(text).collect();
        if parts.len() > MAX_SEGMENTS {
            return Err(format!("a path has at most {MAX_SEGMENTS} segments"));
        }
        if parts.iter().any(|part| respell(part).is_some()) {
            let fixed: Vec<String> = parts
                .iter()
                .map(|part| respell(part).unwrap_or_else(|| (*part).to_owned()))
                .collect();
            return Err(format!("placeholders go in braces: write `/{}`", fixed.join("/")));
        }
        let segments = parts
            .into_iter()
            .map(parse_segment)
            .collect::<Result<Vec<_>, _>>()?;
        if segments.iter().rev().skip(1).any(Segment::is_tail) {
            return Err("`{*rest}` must be the last segment; `{name}` matches one in the middle".into());
        }
        Ok(Self {
            text: text.to_owned(),
            segments,
        })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Whether it takes paths of any depth, whatever they start with.
    pub fn is_wildcard_at_root(&self) -> bool {
        let mut past_placeholders = self
            .segments
            .iter()
            .skip_while(|segment| matches!(segment, Segment::One | Segment::Suffixed(_)));
        past_placeholders.next().is_some_and(Segment::is_tail)
    }

    /// The name of each placeholder, with its place among the segments.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, usize)> {
        let written = segments(&self.text).enumerate();
        written.filter_map(|(place, text)| {
            let (name, _suffix) = text.strip_prefix('{')?.split_once('}')?;
            Some((name.trim_start_matches('*'), place))
        })
    }

    /// Whether the two match the same paths, whatever their placeholders are called.
    pub fn same_shape(&self, other: &Self) -> bool {
        self.segments == other.segments
    }
}

impl Segment {
    /// Whether it takes the rest of a path, however long.
    pub fn is_tail(&self) -> bool {
        matches!(self, Self::Rest | Self::RestOrNone)
    }

    /// What follows the placeholder. It is empty if nothing does.
    pub fn suffix(&self) -> &str {
        match self {
            Self::Suffixed(suffix) => suffix,
            _ => "",
        }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Our spelling of a placeholder written the way another router has it.
fn respell(part: &str) -> Option<String> {
    if let Some(name) = part.strip_prefix(':') {
        return Some(format!("{{{name}}}"));
    }
    if let Some(name) = part.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')) {
        return Some(format!("{{{name}}}"));
    }
    let name = part.strip_prefix('*')?.trim_start_matches('*');
    Some(format!("{{*{}}}", if name.is_empty() { "rest" } else { name }))
}

fn parse_segment(part: &str) -> Result<Segment, String> {
    let Some((inner, suffix)) = part.strip_prefix('{').and_then(|rest| rest.split_once('}')) else {
        if matches!(part, "" | "." | "..") {
            return Err("a path cannot have an empty, `.` or `..` segment".into());
        }
        return literal(part).map(Segment::Literal);
    };
    let (segment, name) = if let Some(name) = inner.strip_prefix("**") {
        (Segment::RestOrNone, name)
    } else if let Some(name) = inner.strip_prefix('*') {
        (Segment::Rest, name)
    } else {
        (Segment::One, inner)
    };
    let is_name = !name.is_empty()
        && name
            .bytes()
            .all(|b| b.is_ascii_alphanumeric() || b"_-".contains(&b));
    if !is_name {
        return Err(format!("write `{part}` as `{{id}}` or `{{*rest}}`"));
    }
    match (segment, suffix) {
        (segment, "") => Ok(segment),
        (Segment::One, _) => literal(suffix).map(Segment::Suffixed),
        _ => Err("text can follow `{id}`, but not `{*rest}` or `{**rest}`".into()),
    }
}

fn literal(text: &str) -> Result<String, String> {
    match text
        .chars()
        .find(|c| !c.is_ascii_alphanumeric() && !"-._~!$&'()+,=:@".contains(*c))
    {
        None => Ok(text.to_owned()),
        Some('{' | '}' | '*') => Err(
            "a placeholder starts its segment, and is the only one in it: `{id}`, `{id}:cancel` or `{*rest}`"
                .into(),
        ),
        Some(other) => Err(format!(
            "a path cannot contain {other:?}; match that segment with `{{name}}`"
        )),
    }
}
