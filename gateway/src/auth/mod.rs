//! Lets a request in or refuses it. It knows no pingora and no socket.
//!
//! [`admit`] has the steps, once. The proxy runs them on real credentials, and `explain`, `diff` and the config's
//! tests run the same steps on callers who are only described.

mod access_diff;
mod admit;
mod authenticator;
mod mcp_diff;
mod owners;
mod sample_callers;
mod shifts;
mod simulate;

pub use access_diff::{AccessChange, access_changes};
pub use admit::{Checks, Findings, Identified, Request, admit, check_form};
pub use authenticator::{Authenticator, Caller, LiveChecks};
pub use shifts::as_seen_by;
pub use simulate::{Described, SimulatedChecks, admit_line, simulate};
