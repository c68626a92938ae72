//! Who may call an operation, by its document.

use std::collections::BTreeSet;
use std::fmt;

use serde_json::Value;
use sha2::{Digest, Sha256};

use super::shown;
use crate::policy::Scopes;

/// How much of a scope's name is kept when it has to be respelt.
const RESPELT_LENGTH: usize = 80;
const SHAPE: &str = "`security` must be a list of objects, each from a scheme's name to a list of scopes";

/// An operation's `security`, or else its document's.
#[derive(Clone, Debug, PartialEq)]
pub enum Security {
    /// The document does not say, which does not make the operation public.
    Unstated,
    /// `[]`, or `{}` with nothing beside it.
    Public,
    /// `{}` beside other requirements.
    Optional,
    /// A caller must meet one of these.
    OneOf(Vec<Requirement>),
}

/// One way to be let in: with all of these schemes, and all of these scopes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Requirement {
    pub(super) schemes: Vec<String>,
    /// As a config would name them. The roles that OpenAPI 3.1 allows in their place count as scopes.
    pub(super) scopes: BTreeSet<String>,
    /// The document's own spelling of those that a config cannot name.
    pub(super) respelt: Vec<String>,
}

impl Security {
    pub(super) fn read(list: &Value) -> Result<Self, String> {
        let listed = list.as_array().ok_or(SHAPE)?;
        let mut requirements = listed
            .iter()
            .map(Requirement::read)
            .collect::<Option<Vec<_>>>()
            .ok_or(SHAPE)?;
        requirements.retain(|requirement| !requirement.schemes.is_empty());
        Ok(match requirements.len() {
            0 => Self::Public,
            count if count < listed.len() => Self::Optional,
            _ => Self::OneOf(requirements),
        })
    }

    pub(super) fn allows_anonymous(&self) -> bool {
        matches!(self, Self::Public | Self::Optional)
    }

    /// Empty unless the operation is secured.
    pub(super) fn requirements(&self) -> &[Requirement] {
        match self {
            Self::OneOf(requirements) => requirements,
            Self::Unstated | Self::Public | Self::Optional => &[],
        }
    }
}

impl Requirement {
    fn read(object: &Value) -> Option<Self> {
        let mut requirement = Self::default();
        for (scheme, scopes) in object.as_object()? {
            requirement.schemes.push(shown(scheme));
            // In YAML, `- api_key:` is a common way to write a scheme with no scopes.
            if !scopes.is_null() {
                for scope in scopes.as_array()? {
                    requirement.add_scope(scope.as_str()?);
                }
            }
        }
        Some(requirement)
    }

    /// A name that a config cannot hold is respelt. Its digest keeps two such names apart.
    fn add_scope(&mut self, name: &str) {
        if Scopes::is_valid_name(name) {
            self.scopes.insert(name.into());
            return;
        }
        let plain = |c: char| if c.is_ascii_alphanumeric() { c } else { '_' };
        let start: String = name.chars().take(RESPELT_LENGTH).map(plain).collect();
        let digest: Vec<u8> = Sha256::digest(name).into_iter().take(8).collect();
        self.scopes.insert(format!("{start}-{}", hex::encode(digest)));
        self.respelt.push(shown(name));
    }
}

impl fmt::Display for Security {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ways: Vec<String> = self.requirements().iter().map(ToString::to_string).collect();
        match self {
            Self::Unstated => f.write_str("unstated"),
            Self::Public | Self::Optional => f.write_str("public"),
            Self::OneOf(_) => f.write_str(&shown(&ways.join(", or "))),
        }
    }
}

impl fmt::Display for Requirement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.schemes.join(" and "))?;
        let scopes: Vec<&str> = self.scopes.iter().map(String::as_str).collect();
        if !scopes.is_empty() {
            write!(f, " with {}", scopes.join(" and "))?;
        }
        Ok(())
    }
}
