//! Which tables a store has.

/// The versions of the schema that this binary works with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Schema {
    /// Keys and revoked people. An external table counts as this.
    V1,
    /// Adds controls, usage and child keys.
    V2,
}

impl Schema {
    pub const LATEST: Self = Self::V2;

    pub fn version(self) -> usize {
        match self {
            Self::V1 => 1,
            Self::V2 => 2,
        }
    }

    /// A node goes on with what it knows of a schema that a later release upgrades under it.
    pub(crate) fn of_running_store(version: i64) -> Self {
        if version < 2 { Self::V1 } else { Self::LATEST }
    }
}
