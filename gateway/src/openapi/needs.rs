//! The rule that a drafted route gets. Where a route cannot say what the document does, it asks for more.

use std::collections::BTreeSet;

use super::security::{Requirement, Security};

/// What a route asks of its callers.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Needs {
    pub is_public: bool,
    pub scopes: BTreeSet<String>,
    pub any_scopes: BTreeSet<String>,
}

impl Needs {
    /// Also returns what a person must choose about them.
    pub fn of(security: &Security) -> (Self, Vec<String>) {
        let mut needs = Self {
            is_public: security.allows_anonymous(),
            ..Self::default()
        };
        let choices = match security {
            Security::Public => Vec::new(),
            Security::Optional => vec![
                "a credential is optional in the document. A public route checks none, so the service gets no identity, even of a caller who sends one".into(),
            ],
            Security::Unstated => vec![
                "the document does not say who may call, so any key may. Add `scopes`, or make it public".into(),
            ],
            Security::OneOf(requirements) => needs.meet_one_of(requirements, security),
        };
        (needs, choices)
    }

    /// Narrows these to callers who meet `other` too.
    pub fn add(&mut self, other: &Self) {
        self.is_public &= other.is_public;
        self.scopes.extend(other.scopes.iter().cloned());
        if self.any_scopes.is_empty() {
            self.any_scopes.clone_from(&other.any_scopes);
        } else if !self.any_scopes.is_subset(&other.any_scopes) {
            // A route has room for one list of alternatives.
            self.scopes.extend(other.any_scopes.first().cloned());
        }
    }

    fn meet_one_of(&mut self, requirements: &[Requirement], security: &Security) -> Vec<String> {
        let mut choices = Vec::new();
        if requirements.iter().any(|way| way.schemes.len() > 1) {
            choices.push(format!(
                "the document asks for several credentials at once, and a route checks one: {security}"
            ));
        }
        for name in requirements.iter().flat_map(|way| &way.respelt) {
            choices.push(format!(
                "a config cannot name the scope `{name}`, so it is respelt"
            ));
        }
        // Taking a way in that has no scopes would erase those of the others.
        let (plain, scoped): (Vec<_>, Vec<_>) = requirements.iter().partition(|way| way.scopes.is_empty());
        let Some(first) = scoped.first() else {
            choices.push(format!(
                "the document asks for {security} and names no scope, so any key may call"
            ));
            return choices;
        };
        if let Some(way) = plain.first() {
            choices.push(format!(
                "the document also takes {way} with no scope. Remove the scopes if any key may call"
            ));
        }

        let is_common = |scope: &&String| scoped.iter().all(|way| way.scopes.contains(*scope));
        self.scopes = first.scopes.iter().filter(is_common).cloned().collect();
        let further: Vec<Vec<&String>> = scoped
            .iter()
            .map(|way| way.scopes.difference(&self.scopes).collect())
            .collect();
        if further.iter().all(|scopes| scopes.len() == 1) {
            self.any_scopes = further.into_iter().flatten().cloned().collect();
        } else if further.iter().all(|scopes| !scopes.is_empty()) {
            self.scopes.clone_from(&first.scopes);
            choices.push(format!(
                "a route cannot offer all of these, so it asks for the first: {security}"
            ));
        }
        if self.scopes.len() > 1 {
            choices.push("a caller needs all of `scopes`, as the document says. If it means any one, write `any_scopes`".into());
        }
        choices
    }
}
