//! Passwords that cost little to log in with.

use std::num::NonZeroU32;

use aws_lc_rs::{digest, hmac, pbkdf2};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// At Postgres's own 4096, a debug build spends a good part of a second on each connection, and on a busy machine
/// misses the deadline of a lookup. The benchmarks are optimized, and pay what users do.
const ITERATIONS: NonZeroU32 = NonZeroU32::new(if cfg!(debug_assertions) { 1 } else { 4096 }).unwrap();
const SALT: &[u8] = b"a salt for tests";

/// The SCRAM verifier of `password`, which Postgres stores as it is (RFC 5803).
pub(super) fn verifier(password: &str) -> String {
    let mut salted = [0; digest::SHA256_OUTPUT_LEN];
    pbkdf2::derive(
        pbkdf2::PBKDF2_HMAC_SHA256,
        ITERATIONS,
        SALT,
        password.as_bytes(),
        &mut salted,
    );
    let salted = hmac::Key::new(hmac::HMAC_SHA256, &salted);
    let stored_key = digest::digest(&digest::SHA256, hmac::sign(&salted, b"Client Key").as_ref());
    let server_key = hmac::sign(&salted, b"Server Key");
    format!(
        "SCRAM-SHA-256${ITERATIONS}:{}${}:{}",
        STANDARD.encode(SALT),
        STANDARD.encode(stored_key),
        STANDARD.encode(server_key)
    )
}
