//! How work on keys fails.

use crate::keys::store::StoreError;

/// Why an operation on keys was refused, or could not be done.
#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("{0}")]
    Invalid(String),
    #[error("no such key")]
    NotFound,
    /// The actor would hand out this scope without holding it.
    #[error("the caller lacks the scope {0}")]
    Lacks(String),
    #[error("{0}")]
    Conflict(String),
    #[error(
        "the key store is read-only: store.query reads a table that another program owns, so keys are \
         managed there, and the gateway has no table of its own for an audit trail or revoked users"
    )]
    ReadOnly,
    #[error("the key store failed: {0}")]
    Store(#[from] StoreError),
}

pub(super) type Result<T> = std::result::Result<T, KeyError>;
