//! What an operator runs: creating, rotating, revoking, listing and importing keys.

mod actor;
mod error;
pub mod import;
mod lifecycle;

pub use actor::{Actor, NewKey};
pub use error::KeyError;
pub use lifecycle::{DEFAULT_OVERLAP, Issued, KeyAdmin};
