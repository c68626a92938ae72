//! API keys: their records and lifecycle, the store, the caches in front of it, and the feed of changes
//! that keeps those true.

mod cache;
mod change;
mod expiry;
mod feed;
mod history;
pub mod import;
mod keyring;
mod lifecycle;
mod manager;
mod record;
mod restore;
mod revocations;
mod secret;
pub mod store;
mod upkeep;
mod usage;

pub use cache::CachedKey;
pub use expiry::{DateOrder, Expiry};
pub use keyring::Keyring;
pub use lifecycle::{DEFAULT_OVERLAP, Issued, KeyError, Keys};
pub use manager::{Manager, NewKey};
pub use record::{AuditEntry, AuditFilter, EXPIRES_SOON, KeyFilter, KeyRecord, KeyView, Status};
pub use secret::Digest;
