//! Each release's Redis entries, and the metrics of a gateway that has Redis.
//!
//! An entry's name and MAC depend on the store's inode, and an entry is good for minutes. So the fixture has
//! only the bodies, and this file names and signs them by its own statement of the formats.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::redis::Redis;
use aaf_tests::unix_now;
use aaf_tests::wait::eventually;
use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::hmac::{self, HMAC_SHA256};
use serde_json::{Value, json};

use super::recorded::{RELEASE_1, RELEASE_2, Release};
use super::requests;

/// Names and signs entries, for a SQLite store and no `redis.secret`.
struct Format(hmac::Key);

impl Format {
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

    /// What a name has in place of `id`.
    fn disguise(&self, kind: &str, id: &[u8]) -> String {
        hex::encode(&self.mac(&[b"name:", kind.as_bytes(), b":", id])[..16])
    }

    fn name(&self, version: &str, kind: &str, id: &[u8]) -> String {
        let namespace = hex::encode(&self.mac(&[b"namespace"])[..6]);
        format!("aaf:{version}:{namespace}:{kind}:{}", self.disguise(kind, id))
    }

    fn key_name(&self, release: Release, key: &Key) -> String {
        self.name(release.entry_format, "key", &sha256(key.secret.as_bytes()))
    }

    /// The window of an agent, or with no `agent` that of the organization.
    fn window_name(&self, kind: &str, org: &str, agent: Option<&str>) -> String {
        let of_org = [&(org.len() as u64).to_be_bytes(), org.as_bytes()].concat();
        let rest = agent.map(|agent| format!("/{agent}")).unwrap_or_default();
        let owner = sha256(&[&of_org, rest.as_bytes()].concat());
        let group = self.disguise("group", &sha256(&of_org)[..16]);
        format!("{}:{{{group}}}", self.name("v1", kind, &owner[..16]))
    }

    fn entry(&self, name: &str, body: &Value) -> Vec<u8> {
        let body = body.to_string().into_bytes();
        [self.mac(&[b"entry:", name.as_bytes(), b"\n", &body]), body].concat()
    }
}

fn sha256(bytes: &[u8]) -> Vec<u8> {
    digest(&SHA256, bytes).as_ref().to_vec()
}

/// A recorded window, as if its one request had just come.
fn recent(window: &Value) -> Vec<u8> {
    let mut window = window.clone();
    for time in ["/0/opened", "/0/last"] {
        *window.pointer_mut(time).unwrap() = json!(unix_now() * 1000);
    }
    window.to_string().into_bytes()
}

fn deployment(release: Release, redis: &Redis) -> TestEnv {
    release.deployment(&format!("[redis]\nurl = \"{}\"\ntimeout = \"5s\"", redis.url()))
}

fn set(redis: &Redis, name: &str, value: &[u8]) {
    let escaped: String = value.iter().map(|byte| format!("\\x{byte:02x}")).collect();
    assert_eq!(
        redis.call(&["--quoted-input", "set", name, &format!("\"{escaped}\"")]),
        "OK"
    );
}

#[test]
fn a_cached_key_and_a_rate_window_are_used() {
    for release in Release::each() {
        let redis = Redis::start("");
        let env = deployment(release, &redis);
        let format = Format::of(&env);
        let key = release.key("agent");
        let mut bodies = release.json("redis.json");
        bodies["key"]["read_at_ms"] = json!(unix_now() * 1000);
        let name = format.key_name(release, &key);
        set(&redis, &name, &format.entry(&name, &bodies["key"]));
        let caller = format!(
            "ANY /once api_key {}",
            bodies["key"]["key"]["id"].as_str().unwrap()
        );
        set(
            &redis,
            &format.name("v1", "rate", &sha256(caller.as_bytes())),
            &recent(&bodies["rate"]),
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
}

#[test]
fn the_windows_of_an_agent_and_an_organization_are_used() {
    let release = RELEASE_2;
    let redis = Redis::start("");
    let env = deployment(release, &redis);
    let format = Format::of(&env);
    let bodies = release.json("redis.json");
    let gateway = env.serve();
    gateway.await_metric("redis_up", 1.0);
    for (kind, org, agent, key) in [
        ("agent-rate", "acme", Some("limited"), "limited"),
        ("org-rate", "hooli", None, "of_limited_org"),
    ] {
        set(
            &redis,
            &format.window_name(kind, org, agent),
            &recent(&bodies[kind]),
        );
        assert_eq!(gateway.try_key(&release.key(key)), 429, "{kind}");
    }
}

#[test]
fn a_running_node_believes_format_v1_until_the_store_is_upgraded_and_no_longer() {
    let release = RELEASE_1;
    let redis = Redis::start("");
    let env = deployment(release, &redis);
    let format = Format::of(&env);
    let mut body = release.json("redis.json")["key"].clone();
    body["read_at_ms"] = json!(unix_now() * 1000);
    let [before, after] = ["aaf_asked_before", "aaf_asked_after"].map(Key::given);
    for key in [&before, &after] {
        let name = format.key_name(release, key);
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
    for release in Release::each() {
        let redis = Redis::start("");
        let env = deployment(release, &redis);
        let gateway = env.serve();
        gateway.await_metric("redis_up", 1.0);
        requests::replay(release, &env, &gateway);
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
        let released = release
            .text("metrics.txt")
            .replace(release.version, env!("CARGO_PKG_VERSION"));
        let lost: Vec<&str> = released.lines().filter(|line| !today.contains(line)).collect();
        assert!(lost.is_empty(), "{lost:#?}");
    }
}
