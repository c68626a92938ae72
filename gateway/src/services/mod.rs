//! What the gateway answers itself.

pub mod console;
pub mod health;
pub mod key_api;
pub mod reply;
pub mod self_service;
