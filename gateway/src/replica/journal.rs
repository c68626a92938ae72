//! The recent changes that this node knows of, which say whether a reading is out of date.
//!
//! This is what closes the race "read the old row, revoke, cache the old row": the reading is older than
//! the revocation, so it is refused however late it arrives.

use std::collections::{HashMap, VecDeque};

use crate::records::Digest;
use crate::records::change::{Change, Changed, LogTail, Revision};
use crate::store::CHANGES_KEPT;

/// The end of the change log as this node has read it, indexed by key.
#[derive(Default)]
pub(super) struct Journal {
    /// Changes up to this one are forgotten, so nothing read before it can be judged.
    floor: Revision,
    /// Each revision after the floor, with no gap, and the key that it changed.
    chain: VecDeque<(Revision, Option<Digest>)>,
    /// Each key's last change. Messages from Redis add to it ahead of the chain.
    last_change: HashMap<Digest, Revision>,
    last_import: Revision,
}

impl Journal {
    /// Starts from as much of the end of `log` as this version understands.
    pub fn of(log: &LogTail) -> Self {
        let understood = log
            .changes
            .rsplit(|change| change.what == Changed::Unknown)
            .next();
        let understood = understood.filter(|_| log.latest().is_some()).unwrap_or_default();
        let mut journal = Self::starting_at(understood.first().map_or(log.revision, |first| first.previous));
        for change in understood {
            journal.append(change);
        }
        journal
    }

    fn starting_at(floor: Revision) -> Self {
        Self {
            floor,
            ..Self::default()
        }
    }

    /// The revision up to which every change is known.
    pub fn revision(&self) -> Revision {
        self.chain.back().map_or(self.floor, |(revision, _)| *revision)
    }

    /// Learns of a change, in any order and any number of times.
    pub fn note(&mut self, change: &Change) {
        let last = match change.what {
            Changed::Key(digest) | Changed::ChildRevoked { digest, .. } if change.revision > self.floor => {
                self.last_change.entry(digest).or_default()
            }
            Changed::Import => &mut self.last_import,
            _ => return,
        };
        *last = change.revision.max(*last);
    }

    /// Adds the change that comes next in the store's log.
    pub fn append(&mut self, change: &Change) {
        self.note(change);
        self.chain.push_back((change.revision, change.what.digest()));
        if self.chain.len() > CHANGES_KEPT {
            self.forget_oldest();
        }
    }

    fn forget_oldest(&mut self) {
        let Some((revision, digest)) = self.chain.pop_front() else {
            return;
        };
        self.floor = revision;
        if let Some(digest) = digest
            && self.last_change.get(&digest) == Some(&revision)
        {
            self.last_change.remove(&digest);
        }
    }

    /// Whether a reading of this key at `revision` is still true.
    pub fn is_current(&self, digest: &Digest, revision: Revision, was_found: bool) -> bool {
        revision >= self.floor
            && self.last_change.get(digest).is_none_or(|last| *last <= revision)
            && (was_found || self.last_import <= revision)
    }

    /// False for a revision from before the floor, from ahead of this node, or from a history that
    /// restoring a backup has undone.
    pub fn has_seen(&self, revision: Revision) -> bool {
        revision == self.floor
            || self
                .chain
                .binary_search_by_key(&revision, |(revision, _)| *revision)
                .is_ok()
    }

    /// Whether the log, as far as it has been read, shows that this revision is not part of it.
    pub fn lacks(&self, revision: Revision) -> bool {
        revision > self.floor && !self.has_seen(revision)
    }

    pub fn mentions(&self, digest: &Digest) -> bool {
        self.last_change.contains_key(digest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: Digest = Digest([1; 32]);

    fn apply(journal: &mut Journal, what: Changed) {
        let change = Change {
            revision: journal.revision() + 10,
            previous: journal.revision(),
            what,
            key_end: None,
            key_terms: None,
        };
        journal.append(&change);
    }

    #[test]
    fn a_reading_from_before_a_change_never_holds_again() {
        let mut journal = Journal::starting_at(100);
        assert!(journal.is_current(&KEY, 100, true));
        apply(&mut journal, Changed::Key(KEY));
        assert!(journal.is_current(&KEY, 110, true));
        for _ in 0..CHANGES_KEPT + 5 {
            assert!(!journal.is_current(&KEY, 100, true));
            apply(&mut journal, Changed::Import);
        }
        assert!(!journal.mentions(&KEY), "old changes are forgotten");
    }

    #[test]
    fn an_import_outdates_only_the_keys_that_were_not_found() {
        let mut journal = Journal::starting_at(100);
        apply(&mut journal, Changed::Import);
        assert!(journal.is_current(&KEY, 100, true));
        assert!(!journal.is_current(&KEY, 100, false));
    }

    #[test]
    fn a_revision_from_another_history_is_not_recognized() {
        let mut journal = Journal::starting_at(100);
        apply(&mut journal, Changed::Import);
        assert_eq!(
            [90, 100, 105, 110, 120].map(|revision| journal.has_seen(revision)),
            [false, true, false, true, false]
        );
    }
}
