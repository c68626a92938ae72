//! The two promises of CONTRIBUTING.md, held to what each release wrote and answered.
//! Additions pass. Anything that has gone or changed its meaning fails.

mod commands;
mod config;
mod old_binary;
mod postgres;
pub mod recorded;
mod redis;
mod requests;
mod store;
