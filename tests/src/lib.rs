//! The rig that the black-box tests and the benchmarks share. Everything in it listens on loopback, and stops
//! when it is dropped. It panics on any failure, as a test would.

pub mod certs;
pub mod client;
pub mod env;
pub mod failover;
pub mod faults;
pub mod fleet;
pub mod gateway;
pub mod issuer;
pub mod load;
pub mod mock;
mod openapi;
pub mod postgres;
pub mod process;
pub mod redis;
pub mod relay;
pub mod upstream;
pub mod wait;
mod wire;

use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

/// A file of the checkout.
pub fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("this package is in the workspace")
        .join(path)
}

pub fn project_text(path: &str) -> String {
    std::fs::read_to_string(project_file(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
}

pub fn unix_now() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .expect("it is after 1970")
        .as_secs() as i64
}

pub fn sha256_hex(text: &str) -> String {
    hex::encode(aws_lc_rs::digest::digest(
        &aws_lc_rs::digest::SHA256,
        text.as_bytes(),
    ))
}
