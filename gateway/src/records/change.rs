//! An entry of the store's change log, and what is read beside it. Redis messages carry entries too, as a list.

use serde::{Deserialize, Serialize};

use super::key::Grant;
use super::{Digest, KeyRecord, OwnedControls, Schema};
use crate::clock::UnixTime;
use crate::policy::Scopes;

/// The store's state after some change. Revisions rise with each change and never fall below the time
/// in microseconds, so a store that was restored from a backup does not reuse the ones it lost.
pub type Revision = i64;

/// One committed change to the store.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub revision: Revision,
    /// The revision before this one. A reader who was not there has missed something.
    pub previous: Revision,
    pub what: Changed,
    /// How the changed key has been ended, if it has. The log holds only a digest, so this comes from the key's row.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_end: Option<KeyEnd>,
    /// The changed key's scopes and expiry, unless it is revoked. They come from its row too. The log does not say
    /// which changes are edits, so a poll gives them for every change to a key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_terms: Option<KeyTerms>,
}

/// What a change was about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Changed {
    /// A key was created, or its row changed.
    Key(Digest),
    /// A child key was revoked. Its minting and its expiry are not in the log.
    ChildRevoked { digest: Digest, revoked_at: UnixTime },
    /// Any number of keys were added, and none changed.
    Import,
    /// A person's tokens issued up to this second are revoked.
    User { subject: String, revoked_at: UnixTime },
    /// An agent's or an organization's controls changed. It holds all of them, as they are afterwards.
    Controls(Box<OwnedControls>),
    /// `store upgrade` changed the schema.
    Upgrade,
    /// Written by a later version. Nothing that was cached can be trusted after it.
    Unknown,
}

/// The end of the change log, and the store's revision and schema as it was read.
pub struct LogTail {
    pub revision: Revision,
    pub changes: Vec<Change>,
    pub schema: Schema,
}

/// What the store had under a digest at one revision.
pub struct Reading {
    pub grant: Option<Grant>,
    pub end: Option<KeyEnd>,
    pub revision: Revision,
}

/// The ways in which an operator has cut a key's life short. Neither is ever undone.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct KeyEnd {
    pub revoked_at: Option<UnixTime>,
    /// The end of a rotation's overlap.
    pub expires_at: Option<UnixTime>,
}

/// What an edit can change in a key. Unlike a [`KeyEnd`], a later edit may undo it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KeyTerms {
    pub scopes: Scopes,
    pub expires_at: Option<UnixTime>,
}

impl Changed {
    /// The one key that the change is about, whether a full key or a child.
    pub fn digest(&self) -> Option<Digest> {
        match self {
            Self::Key(digest) | Self::ChildRevoked { digest, .. } => Some(*digest),
            _ => None,
        }
    }
}

impl LogTail {
    /// The change that brought the store to its revision, if the tail has it.
    pub fn latest(&self) -> Option<&Change> {
        self.changes.last().filter(|last| last.revision == self.revision)
    }

    pub fn after(&self, known: Revision) -> &[Change] {
        let start = self.changes.partition_point(|change| change.revision <= known);
        self.changes.get(start..).unwrap_or_default()
    }
}

impl KeyEnd {
    pub fn new(revoked_at: Option<UnixTime>, expires_at: Option<UnixTime>, is_rotated: bool) -> Option<Self> {
        let expires_at = expires_at.filter(|_| is_rotated);
        (revoked_at.is_some() || expires_at.is_some()).then_some(Self {
            revoked_at,
            expires_at,
        })
    }

    pub fn of(key: &KeyRecord) -> Option<Self> {
        Self::new(key.revoked_at, key.expires_at, key.rotated_to.is_some())
    }

    pub fn earliest(self, other: Self) -> Self {
        Self {
            revoked_at: earlier(self.revoked_at, other.revoked_at),
            expires_at: earlier(self.expires_at, other.expires_at),
        }
    }

    /// Ends the grant in these ways. Returns whether that changed it.
    pub fn apply_to(self, grant: &mut Grant) -> bool {
        let revoked = grant.revoked || self.revoked_at.is_some();
        let expires_at = earlier(grant.expires_at, self.expires_at);
        let is_changed = revoked != grant.revoked || expires_at != grant.expires_at;
        grant.revoked = revoked;
        grant.expires_at = expires_at;
        is_changed
    }
}

impl KeyTerms {
    /// `None` for a revoked key, whose terms no longer matter.
    pub fn of(key: &KeyRecord) -> Option<Self> {
        key.revoked_at.is_none().then(|| Self {
            scopes: key.scopes.clone(),
            expires_at: key.expires_at,
        })
    }

    /// Those of `scopes` that these terms allow too.
    pub fn cap_scopes(&self, scopes: &Scopes) -> Scopes {
        if scopes.iter().all(|scope| self.scopes.satisfies(scope)) {
            return scopes.clone();
        }
        scopes.capped_at(&self.scopes)
    }

    pub fn cap_expiry(&self, expires_at: Option<UnixTime>) -> Option<UnixTime> {
        earlier(expires_at, self.expires_at)
    }
}

/// `None` is never.
fn earlier(one: Option<UnixTime>, other: Option<UnixTime>) -> Option<UnixTime> {
    one.into_iter().chain(other).min()
}
