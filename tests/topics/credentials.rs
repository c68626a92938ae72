//! API keys on one node, and the choice between a key and a token.

use std::os::unix::fs::PermissionsExt;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::sha256_hex;
use aaf_tests::wait::{ms, sleep_outside_stalls, sleep_until_unix};
use serde_json::json;

#[test]
fn a_malformed_key_touches_no_tier_and_a_warm_one_only_the_local() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let too_long = format!("aaf_{}", "a".repeat(253));
    for secret in [
        "",
        "sk_live_1",
        "AAF_abc",
        "aaf",
        &key.secret[4..],
        "aaf_caf\u{e9}",
        "aaf_a\tb",
        &too_long,
    ] {
        assert_eq!(gateway.try_key(&Key::given(secret)), 401);
    }
    assert_eq!(gateway.metric("key_lookups_total"), 0.0);

    assert_eq!(gateway.try_key(&key), 200);
    gateway.await_poll();
    gateway.try_key(&key);
    let before = [gateway.lookups("local"), gateway.lookups("store")];
    (0..20).for_each(|_| assert_eq!(gateway.try_key(&key), 200));
    assert_eq!(
        [gateway.lookups("local") - 20.0, gateway.lookups("store")],
        before
    );
}

#[test]
fn older_keys_of_any_length_are_looked_up() {
    let (env, gateway) = TestEnv::serving("");
    let secrets = [
        "aaf_x".to_owned(),
        "aaf_with space,and~marks".into(),
        format!("aaf_{}", "b".repeat(252)),
    ];
    let row = |secret: &String| json!({ "key": secret, "org": "acme", "name": "old", "type": "agent" });
    env.write(
        "old.json",
        json!(secrets.iter().map(row).collect::<Vec<_>>()).to_string(),
    );
    env.run("keys import old.json").assert_success();
    assert_eq!(
        secrets.map(|secret| gateway.try_key(&Key::given(&secret))),
        [200; 3]
    );
}

#[test]
fn a_key_counts_only_in_its_own_header_and_only_once() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let token = env.token(json!({}));
    let request = || gateway.request("GET /any/a");
    assert_eq!(request().token(&key.secret).status(), 401);
    assert_eq!(request().header("X_Agent_Key", &key.secret).status(), 401);
    assert_eq!(
        gateway
            .request(&format!("GET /any/a?x-agent-key={}", key.secret))
            .status(),
        401
    );
    request().key(&key).key(&key).send().error(400, "BAD_REQUEST");
    request()
        .token(&token)
        .token(&token)
        .send()
        .error(400, "BAD_REQUEST");
    assert_eq!(env.upstream.count(), 0);
}

#[test]
fn with_both_credentials_the_key_decides_unless_the_route_takes_one_kind() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let bad = Key::given("aaf_bad");
    let token = env.person("admin", "aal2");
    let both = |line, key, token| gateway.request(line).key(key).token(token).status();
    assert_eq!(both("GET /v1/policies", &key, &token), 403);
    assert_eq!(both("GET /v1/policies", &bad, &token), 401);
    assert_eq!(both("POST /v1/actions", &key, "junk"), 200);
    assert_eq!(both("GET /admin/users", &bad, &token), 200);
    assert_eq!(env.upstream.last().headers.get("x-agent-key"), None);
}

#[test]
fn a_new_key_works_at_once_and_a_revoked_one_stops_within_a_second() {
    let (env, gateway) = TestEnv::serving("");
    for _ in 0..3 {
        let key = env.agent();
        assert_eq!(gateway.try_key(&key), 200);
        env.revoke(&key);
        sleep_outside_stalls(ms(1000));
        assert_eq!(gateway.try_key(&key), 401);
    }
}

#[test]
fn a_cached_key_expires_on_its_second_and_only_the_log_tells_why() {
    let (env, gateway) = TestEnv::serving("");
    let [revoked, expiring] = [env.agent(), env.agent()];
    env.revoke(&revoked);
    gateway.await_poll();
    let end = env.expire_soon(&expiring);
    assert_eq!(gateway.try_key(&expiring), 200);
    sleep_until_unix(end);
    let answers =
        [expiring, revoked, Key::given("aaf_x")].map(|key| gateway.request("GET /any/a").key(&key).send());
    for answer in &answers {
        assert_eq!(answer.error(401, "UNAUTHORIZED"), "Invalid or missing API key");
        assert_eq!(
            answer.headers.get("www-authenticate"),
            answers[0].headers.get("www-authenticate")
        );
    }
    assert_eq!(
        answers.map(|answer| gateway.logged(&answer)["reason"].clone()),
        ["key_expired", "key_revoked", "key_unknown"]
    );
}

#[test]
fn a_cached_identity_is_still_refused_on_a_stricter_route() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let token = env.person("approver", "aal1");
    assert_eq!([gateway.try_key(&key), gateway.try_token(&token)], [200, 200]);
    assert_eq!(gateway.request("GET /v1/policies").key(&key).status(), 403);
    assert_eq!(gateway.request("GET /v1/policies").token(&token).status(), 403);
}

#[test]
fn the_ceiling_of_a_type_holds_at_creation_and_whatever_the_row_says() {
    let env = TestEnv::new("");
    env.run("keys create --org acme --name a --type agent --scopes policies:write")
        .fails("policies:write");
    env.run("keys create --org acme --name a --type webhook --scopes admin:*")
        .fails("admin:*");
    env.run("keys create --org acme --name a --type admin")
        .fails("scopes");
    env.run("keys create --org acme --name a --type admin --scopes made:up")
        .fails("made:up");
    let key = env.agent();
    let store = rusqlite::Connection::open(env.path("data/keys.db")).unwrap();
    assert_eq!(
        store.execute(
            "UPDATE keys SET scopes = 'actions:read admin:* policies:read'",
            []
        ),
        Ok(1)
    );
    let gateway = env.serve();
    assert_eq!(gateway.request("GET /v1/policies").key(&key).status(), 403);
    assert_eq!(gateway.try_key(&key), 200);
    assert_eq!(
        env.upstream.last().headers.get("x-auth-scopes"),
        Some("actions:read")
    );
}

#[test]
fn the_store_is_private_and_holds_only_the_digest() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let random_part = key.secret.strip_prefix("aaf_").unwrap();
    assert!(random_part.len() >= 32 && random_part.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    gateway.logged(&gateway.request("GET /any/a").key(&key).send().expect(200));

    let mut everything =
        gateway.process.stdout() + &gateway.process.stderr() + &gateway.admin_page("/metrics").text();
    everything += &format!(
        "{:?}{}",
        env.upstream.seen(),
        env.run("keys list --json").assert_success()
    );
    for file in std::fs::read_dir(env.path("data")).unwrap().map(Result::unwrap) {
        assert_eq!(
            file.metadata().unwrap().permissions().mode() & 0o077,
            0,
            "{file:?}"
        );
        everything += &String::from_utf8_lossy(&std::fs::read(file.path()).unwrap());
    }
    assert!(!everything.contains(random_part));
    let store = rusqlite::Connection::open(env.path("data/keys.db")).unwrap();
    assert_eq!(
        store.query_row("SELECT lower(hex(digest)) FROM keys", [], |row| row.get(0)),
        Ok(sha256_hex(&key.secret))
    );
}
