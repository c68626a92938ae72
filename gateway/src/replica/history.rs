//! Whether the store's change log continues what this node knows, or the store has lost some of its past.

use std::collections::BTreeSet;

use crate::records::change::{Change, Changed, LogTail, Revision};
use crate::store::CHANGES_KEPT;

/// Revisions that may wait for a poll to confirm them. The newest are kept, since a loss takes those first.
const MAX_WITNESSED: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Continuity {
    /// The log goes on from this node's revision.
    Unbroken,
    /// This node cannot follow it: the log has been trimmed, or a later version wrote to it.
    Unreadable,
    /// The store lacks a change that it once had.
    Lost,
}

/// What this node knows of the store's past, beyond its journal.
#[derive(Default)]
pub(super) struct History {
    /// What the change at the journal's revision was. Two histories can use one revision if a writer's clock ran ahead.
    pub latest: Option<Changed>,
    /// Revisions that a message or a lookup has shown to be committed, and that the next poll must find.
    pub witnessed: BTreeSet<Revision>,
    /// The newest revision that is known to be lost.
    pub lost_up_to: Option<Revision>,
}

impl History {
    pub fn witness(&mut self, revision: Revision) {
        self.witnessed.insert(revision);
        if self.witnessed.len() > MAX_WITNESSED {
            self.witnessed.pop_first();
        }
    }

    /// Stops looking for these revisions, which a poll has found or has reported lost.
    pub fn settle(&mut self, revisions: &BTreeSet<Revision>) {
        self.witnessed.retain(|revision| !revisions.contains(revision));
    }

    /// Whether the store may have had this revision before a loss.
    pub fn may_have_lost(&self, revision: Revision) -> bool {
        self.lost_up_to.is_some_and(|lost| revision <= lost)
    }

    /// Compares the log from `known` on with what this node has read before.
    pub fn continuity(&self, known: Revision, tail: &LogTail) -> Continuity {
        let at_known = tail.changes.first().filter(|change| change.revision == known);
        if at_known
            .zip(self.latest.as_ref())
            .is_some_and(|(change, latest)| change.what != *latest)
        {
            return Continuity::Lost;
        }
        let news = tail.after(known);
        let continues_from = news.first().map_or(tail.revision, |first| first.previous);
        let is_unknown = |change: &Change| change.what == Changed::Unknown;
        if continues_from == known {
            if news.iter().any(is_unknown) {
                Continuity::Unreadable
            } else {
                Continuity::Unbroken
            }
        } else if continues_from > known && news.len() >= CHANGES_KEPT {
            Continuity::Unreadable
        } else {
            Continuity::Lost
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::records::Digest;

    /// A store whose log has these revisions, after the first of them.
    fn tail(revisions: &[Revision]) -> LogTail {
        let change = |pair: &[Revision]| Change {
            revision: pair[1],
            previous: pair[0],
            what: Changed::Import,
            key_end: None,
            key_terms: None,
        };
        LogTail {
            revision: *revisions.last().unwrap(),
            changes: revisions.windows(2).map(change).collect(),
            schema: crate::store::Schema::V2,
        }
    }

    #[test]
    fn a_log_that_lacks_the_known_revision_is_lost_wherever_its_own_revision_stands() {
        let at_20 = |revisions: &[Revision]| History::default().continuity(20, &tail(revisions));
        for unbroken in [&[20][..], &[10, 20], &[10, 20, 30], &[20, 30]] {
            assert_eq!(at_20(unbroken), Continuity::Unbroken, "{unbroken:?}");
        }
        for lost in [&[10][..], &[10, 30], &[25], &[25, 30]] {
            assert_eq!(at_20(lost), Continuity::Lost, "{lost:?}");
        }
    }

    #[test]
    fn another_change_under_the_known_revision_is_a_loss() {
        let history = History {
            latest: Some(Changed::Key(Digest([1; 32]))),
            ..History::default()
        };
        assert_eq!(history.continuity(20, &tail(&[10, 20])), Continuity::Lost);
        assert_eq!(history.continuity(20, &tail(&[10, 20, 21])), Continuity::Lost);
    }

    #[test]
    fn a_full_log_that_has_been_trimmed_past_the_known_revision_is_no_loss() {
        let revisions: Vec<Revision> = (100..).take(CHANGES_KEPT + 1).collect();
        assert_eq!(
            History::default().continuity(20, &tail(&revisions)),
            Continuity::Unreadable
        );
    }
}
