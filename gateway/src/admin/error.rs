//! How work on keys fails.

use crate::policy::Denial;
use crate::records::Owner;
use crate::store::StoreError;

/// Why an operation on keys or controls was refused, or could not be done.
#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("{0}")]
    Invalid(String),
    #[error("no such key")]
    NotFound,
    #[error("the store has never seen {0}")]
    Unknown(Owner),
    /// Like `NotFound`, but with an explanation: a bulk revocation matches no key at all, or a child key's id was given
    /// where a full key's is needed.
    #[error("{0}")]
    NoMatch(String),
    /// A caller of the key API asked for what it may never do.
    #[error("{0}")]
    Forbidden(String),
    #[error("the change would lock its own caller out: {0}")]
    LocksOut(String),
    /// The caller was admitted, but the store's current rows refuse the request.
    #[error("{}", .0.message)]
    Refused(Denial),
    #[error(
        "the key store has schema 1, and nodes of the release that made it would ignore the controls. Once no \
         such node is running, the operator runs `aaf-gateway store upgrade`"
    )]
    NotUpgraded,
    /// The actor would hand out or edit this scope without holding it.
    #[error("the caller lacks the scope {0}")]
    Lacks(String),
    #[error("{0}")]
    Conflict(String),
    #[error(
        "the key store is read-only: store.query reads a table that another program owns, so keys are \
         managed there, and the gateway has no table of its own for an audit trail, revoked users or controls. \
         To suspend, have the query return a column `suspended`"
    )]
    ReadOnly,
    #[error("the key store failed: {0}")]
    Store(#[from] StoreError),
}

impl From<Denial> for KeyError {
    fn from(denial: Denial) -> Self {
        Self::Refused(denial)
    }
}

pub(super) type Result<T> = std::result::Result<T, KeyError>;
