//! What the store holds, as plain types with no I/O: keys, child keys, controls, changes and audit entries.

pub(crate) mod change;
pub(crate) mod child;
mod controls;
mod expiry;
pub(crate) mod record;
pub(crate) mod secret;
pub(crate) mod written_date;

pub use controls::{
    AllowList, Controls, Decision, HourlyUsage, OwnedControls, Owner, Suspension, Suspensions, parse_rate,
    period_text, rate_text,
};
pub use expiry::Expiry;
pub use record::{AuditEntry, AuditFilter, EXPIRES_SOON, KeyFilter, KeyRecord, KeyView, Status};
pub use secret::Digest;
pub use written_date::DateOrder;
