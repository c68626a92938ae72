//! How the store fails.

/// Why the store gave no answer. None of these says that a key is unknown.
///
/// The text is for operators only, and never holds a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// An outage: the database cannot be reached, is a standby, is too slow, or failed the statement.
    /// Any other call is likely to fail too.
    #[error("{0}")]
    Unavailable(String),
    /// The database answered, with a value that the gateway cannot read. Other rows may be sound.
    #[error("the store holds a value that the gateway did not write")]
    CorruptRow,
    /// This process cannot use the store until an operator acts: a setting is wrong, the schema is too new,
    /// or the file was replaced.
    #[error("{0}")]
    Unusable(String),
    /// Any of the others, met while opening the store.
    #[error("cannot open the key store ({location}): {cause}")]
    CannotOpen { location: String, cause: Box<Self> },
}

impl StoreError {
    pub(super) fn unavailable(cause: impl ToString) -> Self {
        Self::Unavailable(cause.to_string())
    }

    pub(super) fn unusable(cause: impl ToString) -> Self {
        Self::Unusable(cause.to_string())
    }
}
