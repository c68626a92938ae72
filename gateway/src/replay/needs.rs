//! The scopes that one agent's requests have needed.

use std::collections::BTreeSet;

use crate::policy::{ADMIN, McpMessage, McpRules, Route, Scopes};

#[derive(Default)]
pub(super) struct Needs<'c> {
    all: BTreeSet<&'c str>,
    /// For each `any_scopes` that was met, those of its scopes that the caller had.
    one_of: BTreeSet<Vec<&'c str>>,
}

impl<'c> Needs<'c> {
    /// Notes what a request on this route took of `held`, which is `None` if the line does not say.
    ///
    /// A scope in shadow mode counts, since it is about to be enforced.
    pub fn add_route(&mut self, route: &'c Route, held: Option<&Scopes>) {
        let Some(rule) = route.rule() else { return };
        self.add(rule.scopes.iter().chain(&rule.shadow_scopes), held);
        let Some(held) = held else {
            return self.add(&rule.any_scopes, None);
        };
        let mut choices: Vec<&str> = rule.any_scopes.iter().map(String::as_str).collect();
        choices.retain(|scope| held.satisfies(scope));
        choices.sort_by_key(|scope| *scope == ADMIN);
        if !choices.is_empty() {
            self.one_of.insert(choices);
        }
    }

    /// With no `message`, it may have been any.
    pub fn add_message(&mut self, rules: &'c McpRules, message: Option<&McpMessage>, held: Option<&Scopes>) {
        match message {
            Some(message) => self.add(rules.scopes_for(message).unwrap_or_default(), held),
            None => rules
                .sample_messages()
                .for_each(|message| self.add_message(rules, Some(&message), held)),
        }
    }

    /// Scopes that would have been enough for every request.
    pub fn enough(&self) -> Scopes {
        let mut enough = self.all.clone();
        // The narrowest choice goes first, since what it takes may do for a wider one too.
        let mut choices = Vec::from_iter(&self.one_of);
        choices.sort_by_key(|choices| choices.len());
        for choices in choices {
            if !choices.iter().any(|scope| enough.contains(scope)) {
                enough.extend(choices.first());
            }
        }
        enough.into_iter().collect()
    }

    fn add(&mut self, scopes: impl IntoIterator<Item = &'c String>, held: Option<&Scopes>) {
        let is_held = |scope: &&str| held.is_none_or(|held| held.satisfies(scope));
        self.all
            .extend(scopes.into_iter().map(String::as_str).filter(is_held));
    }
}
