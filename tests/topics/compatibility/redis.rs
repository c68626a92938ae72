//! The release's Redis entries, and the metrics of a gateway that has Redis.
//!
//! An entry's name and MAC depend on the store's inode, and an entry is good for minutes. So the fixture has
//! only the bodies, and this file names and signs them by its own statement of format `v1`.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::redis::Redis;
use aaf_tests::unix_now;
use aaf_tests::wait::eventually;
use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::hmac::{self, HMAC_SHA256};
use serde_json::{Value, json};

use super::{recorded, requests};

/// Names and signs entries in format `v1`, for a SQLite store and no `redis.secret`.
struct FormatV1(hmac::Key);

impl FormatV1 {
    fn of(env: &TestEnv) -> Self {
        let path = env.path("data/keys.db");
        let store = rusqlite::Connection::open(&path).unwrap();
        let mut deployment: Vec<u8> = store
            .query_row("SELECT secret FROM meta", [], |row| row.get(0))
            .unwrap();
        deployment.extend(path.metadata().unwrap().ino().to_string().bytes());
        let derived = hmac::sign(&hmac::Key::new(HMAC_SHA256, b""), &deployment);
        Self(hmac::Key::new(HMAC_SHA256, derived.as_ref()))
    }

    fn mac(&self, parts: &[&[u8]]) -> Vec<u8> {
        hmac::sign(&self.0, &parts.concat()).as_ref().to_vec()
    }

    /// The name of the entry about `subject`, which is hashed first.
    fn name(&self, kind: &str, subject: &str) -> String {
        let namespace = self.mac(&[b"namespace"]);
        let id = self.mac(&[
            b"name:",
            kind.as_bytes(),
            b":",
            digest(&SHA256, subject.as_bytes()).as_ref(),
        ]);
        format!(
            "aaf:v1:{}:{kind}:{}",
            hex::encode(&namespace[..6]),
            hex::encode(&id[..16])
        )
    }

    fn entry(&self, name: &str, body: &Value) -> Vec<u8> {
        let body = body.to_string().into_bytes();
        [self.mac(&[b"entry:", name.as_bytes(), b"\n", &body]), body].concat()
    }
}

fn deployment(redis: &Redis) -> TestEnv {
    recorded::deployment(&format!("[redis]\nurl = \"{}\"\ntimeout = \"5s\"", redis.url()))
}

fn set(redis: &Redis, name: &str, value: &[u8]) {
    let escaped: String = value.iter().map(|byte| format!("\\x{byte:02x}")).collect();
    assert_eq!(
        redis.call(&["--quoted-input", "set", name, &format!("\"{escaped}\"")]),
        "OK"
    );
}

#[test]
fn a_cached_key_and_a_rate_window_in_format_v1_are_used() {
    let redis = Redis::start("");
    let env = deployment(&redis);
    let format = FormatV1::of(&env);
    let key = recorded::key("agent");
    let mut bodies = recorded::json("redis.json");
    for time in ["/key/read_at_ms", "/rate/0/opened", "/rate/0/last"] {
        *bodies.pointer_mut(time).unwrap() = json!(unix_now() * 1000);
    }
    let name = format.name("key", &key.secret);
    set(&redis, &name, &format.entry(&name, &bodies["key"]));
    let caller = format!(
        "ANY /once api_key {}",
        bodies["key"]["key"]["id"].as_str().unwrap()
    );
    set(
        &redis,
        &format.name("rate", &caller),
        bodies["rate"].to_string().as_bytes(),
    );

    let gateway = env.serve();
    gateway.await_metric("redis_up", 1.0);
    assert_eq!(gateway.try_key(&key), 200);
    assert_eq!([gateway.lookups("redis"), gateway.lookups("store")], [1.0, 0.0]);
    assert_eq!(
        env.upstream.last().headers.get("x-auth-scopes"),
        Some("actions:read actions:write")
    );
    assert_eq!(gateway.request("GET /once").key(&key).status(), 429);
}

#[test]
fn a_running_node_believes_format_v1_until_the_store_is_upgraded_and_no_longer() {
    let redis = Redis::start("");
    let env = deployment(&redis);
    let format = FormatV1::of(&env);
    let mut body = recorded::json("redis.json")["key"].clone();
    body["read_at_ms"] = json!(unix_now() * 1000);
    let [before, after] = ["aaf_asked_before", "aaf_asked_after"].map(Key::given);
    for key in [&before, &after] {
        let name = format.name("key", &key.secret);
        let entry = format.entry(&name, &body);
        set(&redis, &name, &entry);
        set(&redis, &name.replace(":v1:", ":v2:"), &entry);
    }
    let gateway = env.serve();
    gateway.await_metric("redis_up", 1.0);
    assert_eq!(gateway.try_key(&before), 200);
    assert_eq!(gateway.try_key(&env.agent()), 200);
    eventually("an entry that the release can read", || {
        redis.names("aaf:v1:*:key:*").len() == 3
    });

    env.run("store upgrade").assert_success();
    gateway.await_poll();
    let newcomer = env.serve();
    newcomer.await_metric("redis_up", 1.0);
    assert_eq!([gateway.try_key(&after), newcomer.try_key(&after)], [401, 401]);
    let key = env.agent();
    env.run("agents suspend bot --org acme").assert_success();
    gateway.await_poll();
    assert_eq!(gateway.try_key(&key), 403);
    eventually("an entry in format v2", || {
        redis.names("aaf:v2:*:key:*").len() == 3
    });
}

#[test]
fn every_metric_has_its_name_type_and_labels() {
    let redis = Redis::start("");
    let env = deployment(&redis);
    let gateway = env.serve();
    gateway.await_metric("redis_up", 1.0);
    requests::replay(&env, &gateway);
    // A request is counted after its answer has gone.
    eventually("the last denial to be counted", || {
        gateway
            .admin_page("/metrics")
            .text()
            .contains("reason=\"org_missing\"} 1")
    });
    let page = gateway.admin_page("/metrics").text();
    let without_value = |line| {
        if str::starts_with(line, '#') {
            line
        } else {
            line.rsplit_once(' ').unwrap().0
        }
    };
    let today: BTreeSet<&str> = page.lines().map(without_value).collect();
    let released = recorded::text("metrics.txt");
    let lost: Vec<&str> = released.lines().filter(|line| !today.contains(line)).collect();
    assert!(lost.is_empty(), "{lost:#?}");
}
