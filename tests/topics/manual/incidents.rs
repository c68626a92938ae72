//! The runbooks: each incident is staged, and then handled by the page's own commands.

use std::fs::{self, File};

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::{Postgres, url_at};
use aaf_tests::redis::Redis;
use aaf_tests::relay::Relay;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use super::reader::Reader;

/// A gateway that logs to `access.log`, and a reader who has done "Before you start".
fn on_call<'a>(env: &'a TestEnv, page: &str) -> (Gateway, Reader<'a>) {
    let log = File::create(env.path("access.log")).unwrap();
    let gateway = Gateway::start(&mut env.command("serve"), Some(log.into()));
    let reader = Reader::of_page(env, page);
    reader.set("URL", &format!("http://{}/v1/actions", gateway.address));
    reader.set("ADMIN", &format!("http://{}", gateway.admin));
    (gateway, reader)
}

#[track_caller]
fn await_log_lines(env: &TestEnv, count: usize) {
    eventually("the access log", || {
        let log = fs::read_to_string(env.path("access.log")).unwrap();
        log.matches('\n').count() == count
    });
}

fn support_bot(env: &TestEnv) -> Key {
    env.create("--org acme --name support-bot --type agent")
}

/// The key in what `keys create` printed.
fn key_in(printed: &str) -> Key {
    let secret = printed.split_whitespace().find(|word| word.starts_with("aaf_"));
    Key::given(secret.unwrap())
}

#[track_caller]
fn call(gateway: &Gateway, key: &Key, line: &str, body: Value) -> Value {
    let response = gateway.request(line).key(key).json(body).send();
    assert!(response.status < 300, "{line}: {}", response.text());
    response.json()
}

#[test]
fn a_leaked_key_is_ended_traced_and_replaced() {
    let env = TestEnv::new("");
    let leaked = support_bot(&env);
    let sibling = support_bot(&env);
    let (gateway, mut reader) = on_call(&env, "docs/guides/a-leaked-key.md");
    let minted = call(
        &gateway,
        &leaked,
        "POST /v1/auth/child-keys",
        json!({ "label": "run" }),
    );
    let child = Key::from(&minted);
    for key in [&leaked, &leaked, &child, &sibling] {
        assert_eq!(gateway.request("GET /v1/actions").key(key).status(), 200);
    }
    reader.set("KEY", &leaked.secret);

    reader.run("keys revoke");
    reader.run("grep Status");
    assert!(reader.run("keys show").contains("support-bot"));
    await_log_lines(&env, 6);
    reader.run("access.log");
    let replacement = key_in(&reader.run("keys create"));
    reader.assert_finished();

    let statuses = [&leaked, &child, &sibling, &replacement].map(|key| gateway.try_key(key));
    assert_eq!(statuses, [401, 401, 200, 200]);
}

#[test]
fn a_leaked_admin_key_is_ended_with_all_that_it_made() {
    let env = TestEnv::new("");
    let leaked = env.admin("acme", "admin:*");
    let agent = support_bot(&env);
    env.run("orgs set acme --require-mfa true").assert_success();
    let (gateway, mut reader) = on_call(&env, "docs/guides/a-leaked-admin-key.md");
    let new_admin = json!({ "name": "backup", "type": "admin", "scopes": ["admin:*"] });
    let made = Key::from(&call(&gateway, &leaked, "POST /v1/keys", new_admin));
    let rotation = format!("POST /v1/keys/{}/rotate", agent.id);
    let made_in_turn = Key::from(&call(&gateway, &made, &rotation, json!({})));
    call(
        &gateway,
        &made,
        "PATCH /v1/keys/org",
        json!({ "require_mfa": false }),
    );
    reader.set("KEY", &leaked.secret);

    reader.run("--stdin");
    reader.run("--dry-run");
    reader.run("--created-by");
    reader.run("$URL");
    let statuses = [&made, &made_in_turn, &agent].map(|key| gateway.try_key(key));
    assert_eq!(statuses, [401, 401, 200]);
    let trail = reader.run("keys audit");
    assert!(trail.contains("key.rotate") && trail.contains("require_mfa false (was true)"));
    let replacement = key_in(&reader.run("keys create"));
    reader.assert_finished();

    let org = gateway.request("GET /v1/keys/org").key(&replacement).send();
    assert_eq!(org.json()["require_mfa"], true);
    // The page's table says that the intruder's rotation can be redone.
    env.run(&format!("keys rotate {}", agent.id)).assert_success();
}

#[test]
fn a_runaway_agent_is_found_suspended_and_resumed_with_a_limit() {
    let env = TestEnv::new("");
    let runaway = support_bot(&env);
    let bystander = env.create("--org acme --name billing-bot --type agent");
    let (gateway, mut reader) = on_call(&env, "docs/guides/a-runaway-agent.md");
    let submit = |key| gateway.request("POST /v1/actions").key(key).status();
    for (key, count) in [(&runaway, 200), (&bystander, 2)] {
        assert!((0..count).all(|_| submit(key) == 200));
    }
    await_log_lines(&env, 202);

    reader.run("tail");
    reader.run("agents suspend");
    gateway.await_poll();
    assert_eq!([submit(&runaway), submit(&bystander)], [403, 200]);
    assert_eq!(env.upstream.count(), 203);
    reader.run("sleep 2");
    assert_eq!(gateway.metric("denials_total{reason=\"agent_suspended\"}"), 1.0);
    reader.run(".route");
    assert!(reader.run("agents usage").contains("Retrying in a loop"));
    reader.run("agents resume");
    reader.assert_finished();

    gateway.await_poll();
    assert!((0..60).all(|_| submit(&runaway) == 200));
    assert_eq!(submit(&runaway), 429);
}

#[test]
fn a_401_is_traced_to_its_cause_and_mended() {
    let env = TestEnv::new("");
    let expired = env.create("--org acme --name support-bot --type agent --expires 2s");
    let status = || env.run(&format!("keys show {} --json", expired.id)).json()["status"].clone();
    eventually("the key's expiry", || status() == "expired");
    let (gateway, mut reader) = on_call(&env, "docs/guides/an-unexplained-401.md");
    assert_eq!(gateway.try_key(&expired), 401);
    await_log_lines(&env, 1);
    reader.set("KEY", &expired.secret);

    reader.run("tail");
    reader.run("REQUEST_ID=");
    await_log_lines(&env, 2);
    let line: Value = serde_json::from_str(&reader.run(".request_id")).unwrap();
    reader.set("KEY_ID", line["subject"].as_str().unwrap());
    reader.run("explain");
    assert!(reader.run("keys show").contains("expired"));
    reader.run("keys rotate");
    assert_eq!(gateway.try_key(&Key::given(&reader.get("NEW_KEY"))), 200);
    reader.assert_finished();
}

#[track_caller]
fn await_health(gateway: &Gateway, part: &str, state: &str) {
    eventually(&format!("{part} to be {state}"), || {
        gateway.admin_page("/readyz").json()[part] == state
    });
}

#[test]
fn a_failover_that_loses_a_revocation_is_seen_through() {
    let mut primary = Postgres::start();
    let address = Relay::to(primary.port);
    let env = TestEnv::new(&format!("store.url = '{}'", url_at(address.port)));
    let key = support_bot(&env);
    let (gateway, mut reader) = on_call(&env, "docs/guides/a-database-failover.md");
    let standby = primary.standby();
    standby.catch_up_with(&primary);
    standby.stop_replicating();
    env.revoke(&key);
    gateway.await_poll();
    primary.kill();
    await_health(&gateway, "store", "down");

    reader.run(".status");
    standby.promote();
    address.point_at(standby.port);
    gateway.await_metric("revocations_restored_total", 1.0);
    await_health(&gateway, "store", "up");
    reader.run("/readyz");
    reader.run("/metrics");
    assert!(reader.run("keys audit").contains(" gateway "));
    reader.assert_finished();
    assert_eq!(gateway.try_key(&key), 401);
}

#[test]
fn an_outage_of_redis_is_confirmed_and_ends_with_no_restart() {
    let mut redis = Redis::start("");
    let env = TestEnv::new(&format!("redis.url = '{}'", redis.url()));
    let (gateway, reader) = on_call(&env, "docs/guides/handle-an-incident.md");
    await_health(&gateway, "redis", "up");
    redis.kill();
    await_health(&gateway, "redis", "down");

    reader.finish();
    assert_eq!(gateway.try_key(&support_bot(&env)), 200);
    redis.restart();
    await_health(&gateway, "redis", "up");
    gateway.await_log("Redis is in use");
}
