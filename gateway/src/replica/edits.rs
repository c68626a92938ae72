//! The edits of one key that a node remembers, in case the store loses them.
//!
//! A later edit may give back what an earlier one took, so they cannot be merged into the strictest. An edit is
//! dropped when the log shows it and a later change. One that the log lacks is kept until the store has been checked.

use std::collections::BTreeMap;

use super::history::History;
use super::journal::Journal;
use crate::records::Digest;
use crate::records::change::{Change, KeyTerms, Revision};
use crate::records::key::Grant;

/// Only messages that no poll confirms can add up to this.
const MAX_EDITS: usize = 16;

/// The key's terms as of each revision.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Edits(BTreeMap<Revision, KeyTerms>);

impl Edits {
    pub fn of(change: &Change) -> Option<(Digest, Self)> {
        let edit = (change.revision, change.key_terms.clone()?);
        Some((change.what.digest()?, Self(BTreeMap::from([edit]))))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Revision, &KeyTerms)> {
        self.0.iter().map(|(revision, terms)| (*revision, terms))
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.extend(other.0.clone());
        while self.0.len() > MAX_EDITS {
            self.0.pop_first();
        }
    }

    /// Drops the edits that the change at `revision` has replaced, if the log has that change.
    pub fn drop_replaced(&mut self, revision: Revision, journal: &Journal) {
        if !journal.lacks(revision) {
            self.0.retain(|edit, _| *edit >= revision || journal.lacks(*edit));
        }
    }

    /// Drops those of `checked` that are not in the log: the store has what they took away, or a later edit.
    /// Returns whether there were any.
    pub fn drop_settled(&mut self, checked: &Self, journal: &Journal) -> bool {
        let before = self.0.len();
        self.0
            .retain(|edit, _| journal.has_seen(*edit) || !checked.0.contains_key(edit));
        self.0.len() < before
    }

    /// Holds a grant that was read at `read_at` to the edits that it may lack.
    pub fn cap(&self, grant: &mut Grant, read_at: Revision, journal: &Journal, history: &History) {
        let newest = self.0.keys().next_back().copied();
        for (revision, terms) in self.iter() {
            let is_lost = journal.lacks(revision) && history.may_have_lost(revision);
            // Until a poll confirms both, the reading may come from a server that never had the edit.
            let is_unconfirmed = journal.lacks(revision) || journal.lacks(read_at);
            if is_lost || (is_unconfirmed && Some(revision) == newest) {
                grant.scopes = terms.cap_scopes(&grant.scopes);
                grant.expires_at = terms.cap_expiry(grant.expires_at);
            }
        }
    }
}
