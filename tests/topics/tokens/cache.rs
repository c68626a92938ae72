//! The bounds on the cache of verified tokens.

use aaf_tests::env::TestEnv;
use serde_json::json;

/// Sends 40 tokens with a claim of 1 KB, and then again, the last first. Returns how many the cache answered.
fn hits_with(changes: &str) -> f64 {
    let (env, gateway) = TestEnv::serving(changes);
    let token = |number| env.token(json!({ "sub": format!("user-{number}"), "email": "x".repeat(1000) }));
    let tokens: Vec<String> = (0..40).map(token).collect();
    for token in tokens.iter().chain(tokens.iter().rev()) {
        assert_eq!(gateway.try_token(token), 200);
    }
    gateway.metric(r#"token_checks_total{by="cache"}"#)
}

#[test]
fn tokens_beyond_either_bound_are_verified_again() {
    assert_eq!(hits_with(""), 40.0);
    for changes in ["jwt.cache_memory = \"20kB\"", "store.cache_size = 6"] {
        let hits = hits_with(changes);
        assert!((1.0..=6.0).contains(&hits), "{changes}: {hits}");
    }
}
