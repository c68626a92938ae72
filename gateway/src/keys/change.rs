//! An entry of the store's change log. Redis messages carry the same, as a list.

use serde::{Deserialize, Serialize};

use super::Digest;

/// The store's state after some change. Revisions rise with each change and never fall below the time
/// in microseconds, so a store that was restored from a backup does not reuse the ones it lost.
pub type Revision = i64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub revision: Revision,
    /// The revision before this one. A reader who was not there has missed something.
    pub previous: Revision,
    pub what: Changed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Changed {
    /// A key was created, or its row changed.
    Key(Digest),
    /// Any number of keys were added, and none changed.
    Import,
    /// A person's tokens issued up to this second are revoked.
    User { subject: String, revoked_at: i64 },
    /// Written by a later version. Nothing that was cached can be trusted after it.
    Unknown,
}
