//! Suspending, limiting and restricting agents and organizations.

mod api;
mod bulk_revoke;
mod commands;
mod edits;
mod key_life;
mod requests;
pub mod stores;
pub mod upgrade;
mod usage_writes;
