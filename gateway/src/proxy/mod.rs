//! HTTP, from a client's socket to an upstream's and back.
//!
//! `downstream` takes bytes up to a request. `request` then has it admitted, and hands it to `forward` or
//! answers it in `respond`. pingora's sessions parse and frame every message on both sides.

mod admission;
mod assertion;
mod built_in;
mod client;
mod connection_state;
mod context;
mod cors;
pub mod downstream;
mod error;
pub(crate) mod forward;
mod gateway;
mod header_lines;
pub(crate) mod headers;
mod host;
mod mcp;
pub(crate) mod public_url;
mod readmission;
mod request;
mod respond;
mod room;
mod sender;
mod session_io;
mod snapshot;
mod socket;
mod timer;
mod upstream;
mod websocket;

use std::time::Duration;

pub use connection_state::WorkerId;
pub use gateway::Gateway;
pub use room::Room;

/// How long a connection may go on before it looks up from its work. It bounds how long a stream outlives its access.
const TICK: Duration = Duration::from_millis(500);
