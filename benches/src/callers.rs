//! The keys and tokens that the benchmarks use, and the lines that make wrk send them.

use aaf_tests::issuer::Signer;
use aaf_tests::sha256_hex;
use serde_json::json;

/// The small case: this many keys are stored, and all are in use.
pub const KEYS: usize = 1000;

pub fn key(number: usize) -> String {
    format!("aaf_{}", &sha256_hex(&number.to_string())[..43])
}

pub fn keys_csv(count: usize) -> String {
    let rows =
        (0..count).map(|number| format!("{},org-{},agent-{number},agent\n", key(number), number % 5000));
    std::iter::once("key,org,name,type\n".into())
        .chain(rows)
        .collect()
}

/// About 1 KB, like one from Supabase.
pub fn token(signer: &Signer, person: usize) -> String {
    signer.token(json!({
        "sub": format!("{person:036}"),
        "app_metadata": { "role": "approver", "provider": "email", "providers": ["email"] },
        "user_metadata": { "avatar_url": "a".repeat(200), "email_verified": true },
        "amr": [{ "method": "password", "timestamp": 1_800_000_000 }],
    }))
}

/// A key that is refused for its form alone.
pub const FOREIGN_KEY: &str = "sk_live_0123456789";

pub fn key_line(key: &str) -> String {
    format!("/v1/actions X-Agent-Key: {key}")
}

pub fn token_line(signer: &Signer, person: usize) -> String {
    format!("/v1/actions Authorization: Bearer {}", token(signer, person))
}
