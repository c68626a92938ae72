//! `require`: whose resource a path is, or which callers a route is kept for.

use std::fmt;

use percent_encoding::percent_decode_str;

use super::{Identity, Match};

/// One entry of a route's `require`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Requirement {
    pub attribute: Attribute,
    pub expected: Expected,
}

/// What a [`Requirement`] looks at in a caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Attribute {
    Org,
    Subject,
    Agent,
}

/// What the attribute must be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Expected {
    /// The value of the path's parameter, which is at this place among the segments.
    Parameter {
        name: String,
        place: usize,
    },
    OneOf(Vec<String>),
}

impl Requirement {
    /// A caller who lacks the attribute does not meet it.
    pub(super) fn is_met(&self, matched: Match<'_>, identity: &Identity) -> bool {
        let Some(value) = self.attribute.of(identity) else {
            return false;
        };
        match &self.expected {
            Expected::OneOf(allowed) => allowed.iter().any(|allowed| allowed == value),
            // Some servers end a segment at `;`, and would take `acme;x` for another's name than the gateway does.
            Expected::Parameter { place, .. } => matched
                .parameter_at(*place)
                .is_some_and(|text| !text.contains(';') && percent_decode_str(text).eq(value.bytes())),
        }
    }
}

impl Attribute {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Org => "org",
            Self::Subject => "subject",
            Self::Agent => "agent",
        }
    }

    pub fn of(self, identity: &Identity) -> Option<&str> {
        match self {
            Self::Org => identity.org(),
            Self::Subject => Some(identity.subject()),
            Self::Agent => identity.agent(),
        }
    }
}

impl fmt::Display for Requirement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is ", self.attribute.as_str())?;
        match &self.expected {
            Expected::Parameter { name, .. } => write!(f, "{{{name}}}"),
            Expected::OneOf(allowed) => f.write_str(&allowed.join(" or ")),
        }
    }
}
