//! Scopes, and the two things that grant them: key types and roles.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Satisfies every scope.
pub const ADMIN: &str = "admin:*";

pub const BUILT_IN_SCOPES: [&str; 9] = [
    "actions:read",
    "actions:write",
    "approvals:read",
    "approvals:write",
    "policies:read",
    "policies:write",
    "audit:read",
    "webhooks:verify",
    ADMIN,
];

/// A set of scopes, held as `X-Auth-Scopes` spells it: sorted and space-separated.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<String>", into = "Vec<String>")]
pub struct Scopes(Box<str>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum KeyType {
    Agent,
    Admin,
    Webhook,
}

/// The scopes that exist under one config, and which type of key may hold which.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KnownScopes {
    /// The built-in scopes and those that the config declares.
    pub all: Scopes,
    /// The declared scopes that agent keys may hold: `agent_scopes`.
    pub for_agents: Scopes,
}

/// The `[roles]` table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Roles(pub BTreeMap<String, Scopes>);

/// The OAuth clients whose tokens are accepted, each with its ceiling. `admin:*` holds nothing back.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OauthCeilings {
    pub listed: BTreeMap<String, Scopes>,
    /// The ceiling of every client that is not listed. `None` refuses them.
    pub others: Option<Scopes>,
}

impl Scopes {
    /// Reads a list separated by spaces, commas or semicolons, bare or as a Postgres or JSON array.
    pub fn parse(list: &str) -> Self {
        list.split(|c: char| c.is_whitespace() || ",;{}[]\"'".contains(c))
            .collect()
    }

    pub fn is_valid_name(name: &str) -> bool {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b":._-/".contains(&byte);
        name == ADMIN || ((1..=100).contains(&name.len()) && name.bytes().all(allowed))
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> + Clone {
        self.0.split_ascii_whitespace()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn contains(&self, scope: &str) -> bool {
        self.iter().any(|held| held == scope)
    }

    pub fn satisfies(&self, scope: &str) -> bool {
        self.iter().any(|held| held == scope || held == ADMIN)
    }

    /// What both sets allow. `admin:*` on one side leaves the other side as it is.
    pub fn capped_at(&self, ceiling: &Self) -> Self {
        let named = self
            .iter()
            .chain(ceiling.iter().filter(|_| !ceiling.contains(ADMIN)));
        named
            .filter(|scope| self.satisfies(scope) && ceiling.satisfies(scope))
            .collect()
    }
}

/// Drops empty names and names with white space, which the header would show as several scopes.
impl<'a> FromIterator<&'a str> for Scopes {
    fn from_iter<I: IntoIterator<Item = &'a str>>(names: I) -> Self {
        let is_one_word = |name: &&str| !name.is_empty() && !name.contains(char::is_whitespace);
        let mut names: Vec<&str> = names.into_iter().filter(is_one_word).collect();
        names.sort_unstable();
        names.dedup();
        Self(names.join(" ").into())
    }
}

impl From<Vec<String>> for Scopes {
    fn from(names: Vec<String>) -> Self {
        names.iter().map(String::as_str).collect()
    }
}

impl From<Scopes> for Vec<String> {
    fn from(scopes: Scopes) -> Self {
        scopes.iter().map(str::to_owned).collect()
    }
}

impl KeyType {
    pub const ALL: [Self; 3] = [Self::Agent, Self::Admin, Self::Webhook];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Agent => "agent",
            Self::Admin => "admin",
            Self::Webhook => "webhook",
        }
    }

    /// Whether any config could let this type hold the scope. [`KnownScopes::may_hold`] answers for one config.
    pub fn may_ever_hold(self, scope: &str) -> bool {
        self.may_always_hold(scope) || (self == Self::Agent && !BUILT_IN_SCOPES.contains(&scope))
    }

    fn may_always_hold(self, scope: &str) -> bool {
        self == Self::Admin || self.defaults().contains(&scope)
    }

    pub fn default_scopes(self) -> Scopes {
        self.defaults().iter().copied().collect()
    }

    fn defaults(self) -> &'static [&'static str] {
        match self {
            Self::Agent => &["actions:read", "actions:write"],
            Self::Admin => &[],
            Self::Webhook => &["webhooks:verify"],
        }
    }
}

impl KnownScopes {
    pub fn iter(&self) -> impl Iterator<Item = &str> + Clone {
        self.all.iter()
    }

    pub fn contains(&self, scope: &str) -> bool {
        self.all.contains(scope)
    }

    pub fn may_hold(&self, key_type: KeyType, scope: &str) -> bool {
        key_type.may_always_hold(scope) || (key_type.may_ever_hold(scope) && self.for_agents.contains(scope))
    }

    /// All that a key of this type may hold.
    pub fn ceiling(&self, key_type: KeyType) -> Scopes {
        self.iter()
            .filter(|scope| self.may_hold(key_type, scope))
            .collect()
    }
}

impl FromStr for KeyType {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let found = Self::ALL
            .into_iter()
            .find(|known| known.as_str().eq_ignore_ascii_case(text.trim()));
        found.ok_or("the type must be agent, admin or webhook")
    }
}

impl fmt::Display for KeyType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl OauthCeilings {
    /// What the config calls the clients that it does not list.
    pub const OTHERS: &str = "*";

    /// `None` for a client that is not accepted.
    pub fn ceiling(&self, client_id: &str) -> Option<&Scopes> {
        let ceiling = self.listed.get(client_id).or(self.others.as_ref());
        ceiling.filter(|_| !client_id.is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.listed.is_empty() && self.others.is_none()
    }

    /// Those of a person's scopes that their token gives, when it was issued to this client or to none.
    pub fn cap(&self, scopes: Scopes, client_id: Option<&str>) -> Scopes {
        match client_id {
            Some(id) => self
                .ceiling(id)
                .map(|ceiling| scopes.capped_at(ceiling))
                .unwrap_or_default(),
            None => scopes,
        }
    }
}

impl Roles {
    /// Everything that these roles give. A role that the config lacks gives nothing.
    pub fn scopes_of<'a>(&self, roles: impl IntoIterator<Item = &'a str>) -> Scopes {
        roles
            .into_iter()
            .filter_map(|role| self.0.get(role))
            .flat_map(Scopes::iter)
            .collect()
    }
}
