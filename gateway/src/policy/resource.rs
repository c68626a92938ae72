//! A route as a protected resource of RFC 9728, which tells a client where to get a token.

use serde::Serialize;

use super::{Denial, ErrorKind, Reason, Scopes};

/// A route's `resource`. Serialized, it is the metadata.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Resource {
    /// As the config writes it.
    #[serde(rename = "resource")]
    pub url: String,
    /// In the order of `auth`. Clients take the first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub authorization_servers: Vec<String>,
    #[serde(rename = "scopes_supported", skip_serializing_if = "Scopes::is_empty")]
    pub scopes: Scopes,
    /// It has no quote, backslash or space.
    #[serde(skip)]
    pub metadata_url: String,
}

impl Resource {
    /// The `Bearer` challenge for a 401 or a 403.
    pub fn challenge(&self, denial: &Denial) -> Option<String> {
        if !matches!(
            denial.reason.kind(),
            ErrorKind::Unauthorized(_) | ErrorKind::Forbidden
        ) {
            return None;
        }
        // A client that is told this asks its person for the scopes again.
        let error = match denial.reason {
            Reason::ScopeMissing => "error=\"insufficient_scope\", ",
            _ => "",
        };
        let mut challenge = format!("Bearer {error}resource_metadata=\"{}\"", self.metadata_url);
        if !self.scopes.is_empty() {
            challenge += &format!(", scope=\"{}\"", self.scopes.as_str());
        }
        Some(challenge)
    }

    /// Takes in another route of the same resource.
    pub fn extend(&mut self, other: &Self) {
        self.scopes = self.scopes.iter().chain(other.scopes.iter()).collect();
        for server in &other.authorization_servers {
            if !self.authorization_servers.contains(server) {
                self.authorization_servers.push(server.clone());
            }
        }
    }
}
