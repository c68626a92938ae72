//! API keys. `lookup` is what a request runs, `admin` is what an operator runs, and `store` is the only SQL.
//! The files beside them hold the types that all three share.

pub mod admin;
mod change;
mod child;
mod controls;
mod expiry;
pub mod lookup;
mod record;
mod secret;
pub mod store;
mod written_date;

pub use controls::{
    AllowList, Controls, Decision, HourlyUsage, OwnedControls, Owner, Suspension, Suspensions, parse_rate,
    period_text, rate_text,
};
pub use expiry::Expiry;
pub use record::{AuditEntry, AuditFilter, EXPIRES_SOON, KeyFilter, KeyRecord, KeyView, Status};
pub use secret::Digest;
pub use written_date::DateOrder;
