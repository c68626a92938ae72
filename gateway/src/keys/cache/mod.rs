//! The two caches in front of the store. Each entry carries the revision at which it was read, and
//! loses to any later change.

mod key;
mod local;
mod shared;

pub use key::CachedKey;
pub(crate) use local::{LocalCache, Outdated};
pub(crate) use shared::{SharedCache, SharedEntry};
