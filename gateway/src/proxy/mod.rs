//! The way of a request: read the target, find the route, identify the caller, decide, limit, forward.
//!
//! `connection` takes bytes from a socket up to a request, `hooks` is where pingora calls in, `admission`
//! lets a request in or not, and `upstream` is where it goes.

mod admission;
mod answer;
mod assertion;
mod caller;
pub mod connection;
mod cors;
mod exchange;
mod failure;
mod gateway;
mod headers;
mod hooks;
mod hop_by_hop;
mod link;
mod public_url;
mod snapshot;
mod upstream;

pub use caller::{Authenticator, Caller};
pub use gateway::Gateway;
pub use snapshot::verifier_for;
