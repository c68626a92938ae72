//! What this node has lately seen taken away: revocations, suspensions, edits and settings. They outrank the store,
//! which can lose them in a failover or a restore.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::time::Duration;

use super::controls::ControlTable;
use super::edits::Edits;
use super::journal::Journal;
use super::revocation::{Priority, Revocation, Target};
use crate::clock::Instant;
use crate::records::change::Change;
use crate::records::key::Grant;
use crate::records::{Controls, Digest, Owner};

const KEPT_FOR: Duration = Duration::from_secs(3600);
const MAX_KEPT: usize = 100_000;

/// One merged revocation for each key, person, agent and organization, and which of them the store may lack.
#[derive(Default)]
pub(super) struct RecentRevocations {
    entries: HashMap<Target, Entry>,
    /// Counts the calls for a check, so that a check settles only the calls from before it began.
    checks_asked: u64,
    checks_settled: u64,
}

struct Entry {
    revocation: Revocation,
    seen_at: Instant,
    /// While the store may lack it: the latest call for a check.
    check: Option<u64>,
}

/// The revocations that the store may lack, as of one moment.
pub(super) struct Unverified {
    pub revocations: Vec<Revocation>,
    checks_asked: u64,
}

impl Unverified {
    /// One part for each priority, the most urgent first. With nothing to check, there is one empty part.
    pub fn by_priority(mut self) -> Vec<Self> {
        self.revocations.sort_by_key(Revocation::priority);
        if self.revocations.is_empty() {
            return vec![self];
        }
        let parts = self
            .revocations
            .chunk_by(|one, other| one.priority() == other.priority());
        let part = |revocations: &[Revocation]| Self {
            revocations: revocations.to_vec(),
            checks_asked: self.checks_asked,
        };
        parts.map(part).collect()
    }
}

impl RecentRevocations {
    pub fn record(&mut self, revocation: Revocation, now: Instant) {
        let target = revocation.target();
        if let Some(entry) = self.entries.get_mut(&target) {
            entry.revocation.merge(&revocation);
            entry.seen_at = now;
            return;
        }
        if self.entries.len() >= MAX_KEPT {
            self.forget_oldest_tenth();
        }
        self.entries.insert(
            target,
            Entry {
                revocation,
                seen_at: now,
                check: None,
            },
        );
    }

    /// Ends a key as this node has seen it ended. Returns whether that changed `grant`.
    pub fn enforce(&self, digest: Digest, grant: &mut Grant) -> bool {
        match self.get(&Target::Key(digest)) {
            Some(Revocation::Key { end, .. }) => end.apply_to(grant),
            Some(Revocation::Child { .. }) => !std::mem::replace(&mut grant.revoked, true),
            _ => false,
        }
    }

    /// Remembers a changed key's terms, since the change may be an edit. The journal has had it already.
    pub fn record_edit(&mut self, change: &Change, journal: &Journal, now: Instant) {
        let Some((digest, edits)) = Edits::of(change) else {
            return;
        };
        self.record(Revocation::Edits { digest, edits }, now);
        if let Some(Revocation::Edits { edits, .. }) = self.get_mut(&Target::Edits(digest)) {
            edits.drop_replaced(change.revision, journal);
        }
    }

    pub fn edits_of(&self, digest: Digest) -> Option<&Edits> {
        match self.get(&Target::Edits(digest))? {
            Revocation::Edits { edits, .. } => Some(edits),
            _ => None,
        }
    }

    /// What the store says of an owner, less what this node has seen taken away since.
    pub fn reinstated(&self, owner: &Owner, stored: &Controls, table: &ControlTable) -> Controls {
        let mut controls = stored.clone();
        if let Some(Revocation::Controls { seen, .. }) = self.get(&Target::owner(owner)) {
            controls.suspensions.reinstate(&seen.suspensions);
            controls.reinstate_settings(seen, table.inherited_list(owner).as_ref());
        }
        controls
    }

    /// Brings what is remembered of an owner up to date with its row, which may hold a change that this node missed.
    pub fn catch_up(&mut self, owner: &Owner, stored: &Controls) {
        if let Some(Revocation::Controls { seen, .. }) = self.get_mut(&Target::owner(owner)) {
            seen.merge(stored);
        }
    }

    /// The agents and organizations whose controls this node has seen change.
    pub fn owners(&self) -> impl Iterator<Item = &Owner> {
        self.entries.values().filter_map(|entry| match &entry.revocation {
            Revocation::Controls { owner, .. } => Some(&**owner),
            _ => None,
        })
    }

    /// Asks for one key's revocation to be checked against the store.
    pub fn verify_key(&mut self, digest: Digest) {
        self.checks_asked += 1;
        let check = Some(self.checks_asked);
        self.entries
            .entry(Target::Key(digest))
            .and_modify(|entry| entry.check = check);
    }

    /// Asks for every revocation to be checked against the store.
    pub fn verify_all(&mut self) {
        self.checks_asked += 1;
        let check = Some(self.checks_asked);
        for entry in self.entries.values_mut() {
            entry.check = check;
        }
    }

    /// The store has all of these. Returns the keys that are no longer held to a lost edit.
    pub fn mark_verified(&mut self, checked: &Unverified, journal: &Journal) -> Vec<Digest> {
        let mut released = Vec::new();
        for revocation in &checked.revocations {
            let Some(entry) = self.entries.get_mut(&revocation.target()) else {
                continue;
            };
            entry.check = entry.check.filter(|check| *check > checked.checks_asked);
            if entry.check.is_none()
                && let Revocation::Edits { digest, edits } = &mut entry.revocation
                && let Revocation::Edits { edits: settled, .. } = revocation
                && edits.drop_settled(settled, journal)
            {
                released.push(*digest);
            }
        }
        let is_outstanding = |entry: &Entry| entry.check.is_some_and(|check| check <= checked.checks_asked);
        if !self.entries.values().any(is_outstanding) {
            self.checks_settled = checked.checks_asked;
        }
        released
    }

    /// One that the store may lack is kept however old it is.
    pub fn forget_old(&mut self, now: Instant) {
        let entries = &mut self.entries;
        entries.retain(|_, entry| entry.check.is_some() || now - entry.seen_at <= KEPT_FOR);
        entries.shrink_to(2 * entries.len());
    }

    /// The revocations that the store may lack, if there are any.
    pub fn unverified(&self) -> Option<Unverified> {
        if self.checks_settled == self.checks_asked {
            return None;
        }
        let entries = self.entries.values().filter(|entry| entry.check.is_some());
        Some(Unverified {
            revocations: entries.map(|entry| entry.revocation.clone()).collect(),
            checks_asked: self.checks_asked,
        })
    }

    fn get(&self, target: &Target) -> Option<&Revocation> {
        self.entries.get(target).map(|entry| &entry.revocation)
    }

    fn get_mut(&mut self, target: &Target) -> Option<&mut Revocation> {
        self.entries.get_mut(target).map(|entry| &mut entry.revocation)
    }

    /// Children's go first, and then edits and settings. Within each kind, those that the store may lack go last.
    fn forget_oldest_tenth(&mut self) {
        let worth = |entry: &Entry| {
            // A suspension is worth as much as a revocation.
            let priority = entry.revocation.priority().max(Priority::Suspension);
            (Reverse(priority), entry.check.is_some(), entry.seen_at)
        };
        let mut ranks: Vec<_> = self.entries.values().map(worth).collect();
        let count = ranks.len() / 10;
        let cutoff = *ranks.select_nth_unstable(count).1;
        self.entries
            .extract_if(|_, entry| worth(entry) <= cutoff)
            .take(count)
            .for_each(drop);
        log::warn!(count; "too many revocations to remember, so the oldest would not survive a failover");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::UnixTime;
    use crate::records::change::KeyEnd;

    fn user(subject: &str, revoked_at: i64) -> Revocation {
        let revoked_at = UnixTime::from_seconds(revoked_at);
        Revocation::User {
            subject: subject.into(),
            revoked_at,
        }
    }

    fn all(recent: &mut RecentRevocations) -> Vec<Revocation> {
        recent.verify_all();
        recent.unverified().unwrap().revocations
    }

    #[test]
    fn two_revocations_of_one_target_merge_into_the_stricter() {
        let key = |revoked_at: Option<i64>, expires_at: Option<i64>| {
            let revoked_at = revoked_at.map(UnixTime::from_seconds);
            let expires_at = expires_at.map(UnixTime::from_seconds);
            Revocation::Key {
                digest: Digest([1; 32]),
                end: KeyEnd {
                    revoked_at,
                    expires_at,
                },
            }
        };
        let mut recent = RecentRevocations::default();
        let start = Instant::now();
        for revocation in [key(None, Some(50)), key(Some(7), None), key(Some(9), Some(60))] {
            recent.record(revocation, start);
        }
        recent.record(user("a", 9), start);
        recent.record(user("a", 7), start);
        let kept = all(&mut recent);
        assert!(kept.len() == 2 && kept.contains(&key(Some(7), Some(50))) && kept.contains(&user("a", 9)));
    }

    #[test]
    fn a_revocation_is_kept_for_an_hour_and_for_as_long_as_the_store_may_lack_it() {
        let mut recent = RecentRevocations::default();
        let start = Instant::now();
        recent.record(user("unverified", 1), start);
        recent.verify_all();
        recent.record(user("old", 1), start);
        recent.record(user("recent", 1), start + Duration::from_millis(1));
        recent.forget_old(start + KEPT_FOR + Duration::from_millis(1));
        let kept = all(&mut recent);
        assert!(kept.len() == 2 && !kept.contains(&user("old", 1)));
    }

    #[test]
    fn a_loss_during_a_check_calls_for_another() {
        let mut recent = RecentRevocations::default();
        let start = Instant::now();
        recent.record(user("a", 1), start);
        recent.verify_all();
        let first = recent.unverified().unwrap();
        recent.verify_all();
        recent.mark_verified(&first, &Journal::default());
        let second = recent.unverified().unwrap();
        assert_eq!(second.revocations, [user("a", 1)]);
        recent.mark_verified(&second, &Journal::default());
        assert!(recent.unverified().is_none());
    }

    #[test]
    fn the_revocations_of_children_push_out_no_other() {
        let mut recent = RecentRevocations::default();
        let start = Instant::now();
        recent.record(user("oldest", 1), start);
        for number in 1..=MAX_KEPT as u64 {
            let revocation = Revocation::Child {
                digest: Digest::of(&number.to_le_bytes()),
                revoked_at: UnixTime::from_seconds(1),
            };
            recent.record(revocation, start + Duration::from_millis(number));
        }
        let kept = all(&mut recent);
        assert!(kept.len() < MAX_KEPT && kept.contains(&user("oldest", 1)));
    }

    #[test]
    fn past_the_limit_the_oldest_make_room() {
        let mut recent = RecentRevocations::default();
        let start = Instant::now();
        for number in 0..=MAX_KEPT as u64 {
            recent.record(
                user(&number.to_string(), 1),
                start + Duration::from_millis(number),
            );
        }
        let kept = all(&mut recent);
        assert_eq!(kept.len(), MAX_KEPT / 10 * 9 + 1);
        assert!(kept.contains(&user(&MAX_KEPT.to_string(), 1)));
        assert!(kept.contains(&user(&(MAX_KEPT / 10 + 1).to_string(), 1)));
    }
}
