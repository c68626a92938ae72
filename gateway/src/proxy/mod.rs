//! The way of a request: read the target, find the route, identify the caller, decide, limit, forward.
//!
//! `downstream` takes bytes from a socket up to a request, `hooks` is where pingora calls in, `admission`
//! lets a request in or not, and `upstream` is where it goes.

mod admission;
mod assertion;
mod connection_state;
mod context;
mod cors;
pub mod downstream;
mod failure;
mod gateway;
mod headers;
mod hooks;
mod hop_by_hop;
mod public_url;
mod respond;
mod snapshot;
mod upstream;

pub use gateway::Gateway;
pub use snapshot::verifier_for;
