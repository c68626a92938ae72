//! A node's copy of what the store knows: the change feed, the controls, revoked people and lost history.

pub(crate) mod change_feed;
pub(crate) mod controls;
pub(crate) mod freshness;
pub(crate) mod history;
pub(crate) mod journal;
pub(crate) mod restore;
pub(crate) mod revocations;
pub(crate) mod source;

pub use controls::read_controls;
