//! The parts of `aaf-gateway`, as a library for its own benchmarks and fuzz targets.
//!
//! **This is no public API.** Anything here may change in any release. What stays stable is what the
//! binary does: its routes, headers, commands, config and metrics.

#![doc(hidden)]
// A panic on the request path would take the request, and whatever it holds, with it.
#![deny(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing
)]
// These panic when the output is closed, and block when it is full.
#![deny(clippy::print_stdout, clippy::print_stderr)]

pub mod admin;
pub mod app;
pub mod auth;
mod backoff;
pub mod cli;
pub mod clock;
pub mod config;
mod http_client;
pub mod import;
pub mod keys;
pub mod limits;
#[cfg(test)]
mod manual;
pub mod mcp;
pub mod openapi;
pub mod parsers;
pub mod policy;
pub mod proxy;
mod public_keys;
pub mod records;
mod redis;
pub mod replay;
mod replica;
mod server;
mod services;
mod signing;
pub mod store;
mod tasks;
mod telemetry;
mod text;
pub mod tokens;
mod usage;
