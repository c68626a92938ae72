//! A short name for an agent or an organization, by which a request finds its controls and its counters.

use sha2::{Digest, Sha256};

/// 128 bits of SHA-256, so that nobody can choose a name that has another's fingerprint. It is worked out once for
/// each cached identity, and tables that go by it hold no names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fingerprint([u8; 16]);

impl Fingerprint {
    /// With no `agent`, that of the organization itself.
    pub fn of(org: &str, agent: Option<&str>) -> Self {
        let mut hasher = Sha256::new();
        hasher.update((org.len() as u64).to_be_bytes());
        hasher.update(org);
        if let Some(agent) = agent {
            hasher.update("/");
            hasher.update(agent);
        }
        Self(hasher.finalize().first_chunk().copied().unwrap_or_default())
    }

    pub fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn no_way_of_splitting_a_text_gives_one_fingerprint_twice() {
        let owners = [
            ("a/b", None),
            ("a", Some("b")),
            ("a", Some("/b")),
            ("a/", Some("b")),
            ("a", Some("")),
            ("a", None),
            ("A", None),
        ];
        let distinct: HashSet<_> = owners.map(|(org, agent)| Fingerprint::of(org, agent)).into();
        assert_eq!(distinct.len(), owners.len());
    }
}
