//! What callers and probes see while Redis or the store is out, and after.

mod failover;

use aaf_tests::env::Key;
use aaf_tests::fleet::Fleet;
use aaf_tests::postgres::{PASSWORD, Postgres};
use aaf_tests::process::Signal;
use aaf_tests::redis::Redis;
use aaf_tests::wait::eventually;
use serde_json::json;

#[track_caller]
fn await_readiness(fleet: &Fleet, status: u16, word: &str) {
    for node in &fleet.nodes {
        eventually(word, || {
            let page = node.admin_page("/readyz");
            page.status == status && page.json()["status"] == word
        });
        assert_eq!(node.admin_page("/healthz").status, 200);
    }
}

fn redis_outage(begin: impl Fn(&mut Redis), end: impl Fn(&mut Redis)) {
    let mut fleet = Fleet::start(2, "");
    let warm = fleet.warm_key();
    let cold = [(); 6].map(|()| fleet.env.agent());
    begin(&mut fleet.redis);
    assert_eq!(
        [&warm, &cold[0], &Key::given("aaf_x")].map(|key| fleet.try_key(key)),
        [[200; 2], [200; 2], [401; 2]]
    );
    fleet.await_metric("redis_up", 0.0);
    await_readiness(&fleet, 200, "degraded");

    // The breaker is open: no request calls Redis, so none waits for it.
    let waited = || {
        ["ok", "error"]
            .map(|result| fleet.nodes[0].metric(&format!("redis_calls_total{{result=\"{result}\"}}")))
    };
    let before = waited();
    cold.iter()
        .for_each(|key| assert_eq!(fleet.try_key(key), [200, 200]));
    assert_eq!(waited(), before);
    assert_eq!(fleet.env.serve().try_key(&warm), 200);

    end(&mut fleet.redis);
    fleet.await_metric("redis_up", 1.0);
    await_readiness(&fleet, 200, "ready");
}

#[test]
fn with_redis_down_every_request_gets_its_answer() {
    redis_outage(Redis::kill, Redis::restart);
}

#[test]
fn with_redis_frozen_every_request_gets_its_answer() {
    redis_outage(
        |redis| redis.signal(Signal::STOP),
        |redis| redis.signal(Signal::CONT),
    );
}

fn store_outage(begin: impl Fn(&mut Postgres), end: impl Fn(&mut Postgres)) {
    let mut fleet = Fleet::start(2, "store.max_stale = \"14s\"");
    let known = fleet.warm_key();
    let unseen = fleet.env.agent();
    let revoked = fleet.warm_key();
    let token = fleet.env.token(json!({}));
    fleet.env.revoke(&revoked);
    fleet.await_status(&revoked, 401);
    begin(&mut fleet.postgres);
    fleet.await_metric("store_up", 0.0);
    await_readiness(&fleet, 200, "degraded");
    for node in &fleet.nodes {
        assert_eq!(
            [
                node.try_key(&known),
                node.try_token(&token),
                node.try_key(&Key::given("bad"))
            ],
            [200, 200, 401]
        );
        assert_ne!(node.try_key(&revoked), 200);
        node.request("GET /any/a")
            .key(&unseen)
            .send()
            .error(503, "UNAVAILABLE");
    }

    fleet.await_status(&known, 503);
    await_readiness(&fleet, 503, "unavailable");
    assert!(fleet.nodes[0].metric("change_feed_lag_seconds") > 10.0);
    assert_eq!(
        [
            fleet.nodes[0].try_token(&token),
            fleet.nodes[0].request("GET /open/a").status()
        ],
        [503, 200]
    );

    end(&mut fleet.postgres);
    await_readiness(&fleet, 200, "ready");
    assert_eq!(
        [&known, &unseen, &revoked].map(|key| fleet.try_key(key)),
        [[200; 2], [200; 2], [401; 2]]
    );
    assert!(!fleet.nodes[0].process.stderr().contains(PASSWORD));
}

#[test]
fn with_the_store_down_known_keys_work_until_max_stale_and_others_get_503() {
    store_outage(Postgres::kill, Postgres::restart);
}

#[test]
fn with_the_store_frozen_known_keys_work_until_max_stale_and_others_get_503() {
    store_outage(
        |postgres| postgres.signal(Signal::STOP),
        |postgres| postgres.signal(Signal::CONT),
    );
}

#[test]
fn with_both_down_known_keys_work_and_the_key_api_says_503() {
    let mut fleet = Fleet::start(2, "");
    let key = fleet.env.admin("acme", "admin:*");
    fleet.await_poll();
    fleet.await_status(&key, 200);
    fleet.redis.kill();
    fleet.postgres.kill();
    fleet.await_metric("store_up", 0.0);
    assert_eq!(fleet.try_key(&key), [200, 200]);
    let message = fleet.nodes[0]
        .request("GET /v1/keys")
        .key(&key)
        .send()
        .error(503, "UNAVAILABLE");
    assert_eq!(message, "The key store cannot be reached; try again shortly");
}
