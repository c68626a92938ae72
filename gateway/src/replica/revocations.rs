//! The revocations and suspensions that this node has seen lately. They outrank the store, which can lose them
//! in a failover or a restore.

use std::collections::HashMap;
use std::time::Duration;

use crate::clock::{Instant, UnixTime};
use crate::records::change::{Change, Changed, KeyEnd, Reading};
use crate::records::key::Grant;
use crate::records::{Digest, Owner, Suspensions};

const KEPT_FOR: Duration = Duration::from_secs(3600);
const MAX_KEPT: usize = 100_000;

/// An end to someone's access, with all that is needed to write it to the store again.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Revocation {
    Key {
        digest: Digest,
        end: KeyEnd,
    },
    Child {
        digest: Digest,
        revoked_at: UnixTime,
    },
    User {
        subject: String,
        revoked_at: UnixTime,
    },
    /// The latest decisions on an agent or an organization. Resumes are among them, since they end a suspension.
    Suspension {
        owner: Box<Owner>,
        seen: Suspensions,
    },
}

/// Whose access a revocation ends.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Target {
    Key(Digest),
    User(String),
    Owner(Box<Owner>),
}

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

impl Target {
    fn owner(owner: &Owner) -> Self {
        Self::Owner(Box::new(owner.clone()))
    }
}

impl Revocation {
    pub fn of(change: &Change) -> Option<Self> {
        match &change.what {
            Changed::Key(digest) => change.key_end.map(|end| Self::Key { digest: *digest, end }),
            Changed::ChildRevoked { digest, revoked_at } => Some(Self::Child {
                digest: *digest,
                revoked_at: *revoked_at,
            }),
            Changed::User { subject, revoked_at } => Some(Self::User {
                subject: subject.clone(),
                revoked_at: *revoked_at,
            }),
            Changed::Controls(changed) => {
                let seen = &changed.controls.suspensions;
                (*seen != Suspensions::default()).then(|| Self::Suspension {
                    owner: Box::new(changed.owner.clone()),
                    seen: seen.clone(),
                })
            }
            Changed::Import | Changed::Upgrade | Changed::Unknown => None,
        }
    }

    /// The one that a lookup shows, if its key has been ended.
    pub fn in_reading(digest: Digest, reading: &Reading) -> Option<Self> {
        let end = reading.end?;
        if reading.grant.as_ref().is_some_and(|grant| grant.parent.is_some()) {
            return end
                .revoked_at
                .map(|revoked_at| Self::Child { digest, revoked_at });
        }
        Some(Self::Key { digest, end })
    }

    fn target(&self) -> Target {
        match self {
            Self::Key { digest, .. } | Self::Child { digest, .. } => Target::Key(*digest),
            Self::User { subject, .. } => Target::User(subject.clone()),
            Self::Suspension { owner, .. } => Target::Owner(owner.clone()),
        }
    }

    /// Keeps whatever refuses more, and of two decisions on a suspension the later. Both have one target.
    fn merge(&mut self, other: &Self) {
        match (self, other) {
            (Self::Key { end, .. }, Self::Key { end: other, .. }) => *end = end.earliest(*other),
            (
                Self::User { revoked_at, .. },
                Self::User {
                    revoked_at: other, ..
                },
            ) => {
                *revoked_at = (*revoked_at).max(*other);
            }
            (Self::Suspension { seen, .. }, Self::Suspension { seen: other, .. }) => seen.merge(other),
            // A child's digest has been imported as a full key, which has been ended too.
            (this @ Self::Child { .. }, Self::Key { end, .. }) if end.revoked_at.is_some() => {
                *this = other.clone()
            }
            (Self::Key { .. } | Self::Child { .. } | Self::User { .. } | Self::Suspension { .. }, _) => {}
        }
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
        match self
            .entries
            .get(&Target::Key(digest))
            .map(|entry| &entry.revocation)
        {
            Some(Revocation::Key { end, .. }) => end.apply_to(grant),
            Some(Revocation::Child { .. }) => !std::mem::replace(&mut grant.revoked, true),
            _ => false,
        }
    }

    /// Adds to what the store says of an owner the later suspensions that this node has seen.
    pub fn reinstate(&self, owner: &Owner, stored: &mut Suspensions) {
        let entry = self.entries.get(&Target::owner(owner));
        if let Some(Revocation::Suspension { seen, .. }) = entry.map(|entry| &entry.revocation) {
            stored.reinstate(seen);
        }
    }

    /// Brings what is remembered of an owner up to date with its row, which may hold a resume that this node missed.
    pub fn catch_up(&mut self, owner: &Owner, stored: &Suspensions) {
        let entry = self.entries.get_mut(&Target::owner(owner));
        if let Some(Revocation::Suspension { seen, .. }) = entry.map(|entry| &mut entry.revocation) {
            seen.merge(stored);
        }
    }

    /// Those whose latest decision, of all that this node has seen, is a suspension.
    pub fn suspended_owners(&self) -> Vec<Owner> {
        let suspended = |entry: &Entry| match &entry.revocation {
            Revocation::Suspension { owner, seen } if seen.is_suspended() => Some(Owner::clone(owner)),
            _ => None,
        };
        self.entries.values().filter_map(suspended).collect()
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

    /// The store has all of these.
    pub fn mark_verified(&mut self, checked: &Unverified) {
        self.checks_settled = checked.checks_asked;
        for entry in self.entries.values_mut() {
            entry.check = entry.check.filter(|check| *check > checked.checks_asked);
        }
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

    /// Children's go first, since agents can make any number of those. Those that the store may lack go last.
    fn forget_oldest_tenth(&mut self) {
        let worth = |entry: &Entry| {
            let is_child = matches!(entry.revocation, Revocation::Child { .. });
            (!is_child, entry.check.is_some(), entry.seen_at)
        };
        let mut ranks: Vec<(bool, bool, Instant)> = self.entries.values().map(worth).collect();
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
        recent.mark_verified(&first);
        let second = recent.unverified().unwrap();
        assert_eq!(second.revocations, [user("a", 1)]);
        recent.mark_verified(&second);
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
