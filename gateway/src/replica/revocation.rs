//! A change that may have taken access away, as a node remembers it.

use super::edits::Edits;
use crate::clock::UnixTime;
use crate::records::change::{Change, Changed, KeyEnd, Reading};
use crate::records::{Controls, Digest, Owner, SetTimes};

/// An end to someone's access or to a part of it, with all that is needed to write it to the store again.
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
    Edits {
        digest: Digest,
        edits: Edits,
    },
    /// The latest of each decision and setting. Those that give access are among them, since they end an earlier one.
    Controls {
        owner: Box<Owner>,
        seen: Box<Controls>,
    },
}

/// Whose access a revocation ends.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Target {
    Key(Digest),
    Edits(Digest),
    User(String),
    Owner(Box<Owner>),
}

/// In which order lost revocations are written back. When there are too many to remember, the last go first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Priority {
    KeyOrPerson,
    /// Apart from the above, so that a store with no table for suspensions still gets its revocations.
    Suspension,
    Edit,
    Setting,
    /// Agents can revoke so many children that the rest would wait for minutes.
    Child,
}

impl Target {
    pub fn owner(owner: &Owner) -> Self {
        Self::Owner(Box::new(owner.clone()))
    }
}

impl Revocation {
    /// A key's edit comes beside this, from [`Edits::of`].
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
                let mut seen = changed.controls.clone();
                // Version 0.2.0 does not say which settings it set, so its change counts as setting all of them.
                seen.set_times.get_or_insert(SetTimes::all(change.revision));
                Some(Self::Controls {
                    owner: Box::new(changed.owner.clone()),
                    seen: Box::new(seen),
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

    pub fn target(&self) -> Target {
        match self {
            Self::Key { digest, .. } | Self::Child { digest, .. } => Target::Key(*digest),
            Self::User { subject, .. } => Target::User(subject.clone()),
            Self::Edits { digest, .. } => Target::Edits(*digest),
            Self::Controls { owner, .. } => Target::Owner(owner.clone()),
        }
    }

    pub fn priority(&self) -> Priority {
        match self {
            Self::Key { .. } | Self::User { .. } => Priority::KeyOrPerson,
            Self::Controls { seen, .. } if seen.suspensions.is_suspended() => Priority::Suspension,
            Self::Edits { .. } => Priority::Edit,
            Self::Controls { .. } => Priority::Setting,
            Self::Child { .. } => Priority::Child,
        }
    }

    /// Keeps whatever refuses more, and of two controls the later. Both have one target.
    pub fn merge(&mut self, other: &Self) {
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
            (Self::Edits { edits, .. }, Self::Edits { edits: other, .. }) => edits.merge(other),
            (Self::Controls { seen, .. }, Self::Controls { seen: other, .. }) => seen.merge(other),
            // A child's digest has been imported as a full key, which has been ended too.
            (this @ Self::Child { .. }, Self::Key { end, .. }) if end.revoked_at.is_some() => {
                *this = other.clone()
            }
            _ => {}
        }
    }
}
