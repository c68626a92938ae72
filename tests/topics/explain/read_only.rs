//! `explain --stdin` leaves the store and Redis as they were.

use aaf_tests::env::TestEnv;
use aaf_tests::mock::{Mock, reply};
use aaf_tests::process::Ran;
use aaf_tests::redis::Redis;
use aaf_tests::wait::ms;
use serde_json::json;

#[test]
fn a_slow_explanation_prunes_nothing_and_fills_no_cache() {
    let (env, redis) = (TestEnv::new(""), Redis::start(""));
    let key = env.agent();
    let store = env.sqlite("data/keys.db");
    store
        .execute_batch("INSERT INTO agent_usage VALUES ('acme', 'bot', 3600, 1, 0)")
        .unwrap();
    // A node starts its chores after a second.
    let key_set = json!({ "keys": [env.issuer.signer.jwk()] }).to_string();
    let slow_issuer = Mock::start(0, None, move |_, to| {
        std::thread::sleep(ms(1500));
        reply(to, 200, &key_set)
    });
    env.configure(&format!(
        "jwt.jwks_url = \"{}\"\nredis.url = \"{}\"",
        slow_issuer.url(),
        redis.url()
    ));
    for credential in [env.token(json!({})), key.secret] {
        let explained = Ran::with_input(&mut env.command("explain GET /any/a --stdin --json"), &credential);
        assert_eq!(explained.json()["status"], 200);
    }
    let hours: i64 = store
        .query_row("SELECT count(*) FROM agent_usage", [], |row| row.get(0))
        .unwrap();
    assert_eq!(hours, 1);
    assert_eq!(redis.names("*"), Vec::<String>::new());
}
