//! What the store holds, as plain types with no I/O: keys, child keys, controls, changes and audit entries.

mod actor;
mod audit;
pub(crate) mod change;
pub(crate) mod child;
mod controls;
pub(crate) mod dates;
mod expiry;
pub(crate) mod key;
mod note;
mod schema;
pub(crate) mod secret;

pub use actor::{Actor, ApiCaller};
pub use audit::{Action, AuditEntry, AuditFilter, ControlAction};
pub use controls::{
    AllowList, Controls, Decision, HourlyUsage, OwnedControls, Owner, SetTimes, Suspension, Suspensions,
    parse_rate, rate_text,
};
pub use dates::DateOrder;
pub use expiry::Expiry;
pub use key::{EXPIRES_SOON, KeyFilter, KeyRecord, KeyView, Status};
pub use note::Note;
pub use schema::Schema;
pub use secret::Digest;
