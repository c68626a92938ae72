//! A failover with no replication lag: standbys, an address that moves, and connections that go silent.

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::fleet::PATIENT_REDIS;
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::{Postgres, url_at};
use aaf_tests::redis::Redis;
use aaf_tests::relay::Relay;
use aaf_tests::sha256_hex;
use aaf_tests::wait::{PROMISE, eventually, ms, sleep_outside_stalls, throughout};
use serde_json::json;

use crate::self_service::mint;

fn site_at(url: &str, changes: &str) -> TestEnv {
    TestEnv::new(&format!("store.url = \"{url}\"\n{changes}"))
}

fn readiness(node: &Gateway) -> String {
    node.admin_page("/readyz").json()["status"]
        .as_str()
        .unwrap()
        .into()
}

fn promoted_copy_of(primary: &Postgres) -> Postgres {
    let standby = primary.standby();
    standby.catch_up_with(primary);
    standby.promote();
    standby
}

/// The node's URL goes on leading to `old`, which comes back as a standby while the key is revoked elsewhere.
fn a_standby_vouches_for_nothing(old: &mut Postgres, url: &str) {
    let env = site_at(url, "store.max_stale = \"3s\"");
    let [key, unseen] = [(); 2].map(|()| env.agent());
    let token = env.token(json!({}));
    let node = env.serve();
    assert_eq!([node.try_key(&key), node.try_token(&token)], [200, 200]);
    let new = promoted_copy_of(old);
    old.demote();
    site_at(&new.url(), "").revoke(&key);

    eventually("max_stale to pass", || readiness(&node) == "unavailable");
    throughout(ms(4000), || {
        assert_eq!(
            [node.try_key(&key), node.try_key(&unseen), node.try_token(&token)],
            [503; 3]
        );
        assert_eq!(readiness(&node), "unavailable");
    });
    node.await_log("standby");
    assert_eq!(node.metric("store_history_lost_total"), 0.0);

    old.promote();
    eventually("the node to follow a primary", || readiness(&node) == "ready");
}

#[test]
fn an_old_primary_that_comes_back_as_a_standby_vouches_for_nothing() {
    let mut old = Postgres::start();
    let url = old.url();
    a_standby_vouches_for_nothing(&mut old, &url);
}

#[test]
fn nor_does_a_standby_behind_a_pooler() {
    let mut old = Postgres::start();
    let (_pooler, url) = old.pooler();
    a_standby_vouches_for_nothing(&mut old, &url);
}

#[test]
fn nor_does_a_standby_with_another_programs_table() {
    let mut old = Postgres::start();
    let key = Key::given("aaf_theirs");
    old.sql(&format!(
        "CREATE TABLE theirs AS SELECT '{}'::text AS hash",
        sha256_hex(&key.secret)
    ));
    let query = "SELECT 1 AS id, 'acme' AS org, 'bot' AS name, 'agent' AS type, NULL AS scopes, \
                 NULL AS expires_at, false AS revoked FROM theirs WHERE hash = $1";
    let changes = format!("store.query = \"{query}\"\nstore.query_ttl = \"1s\"\nstore.max_stale = \"3s\"");
    let env = site_at(&old.url(), &changes);
    let node = env.serve();
    assert_eq!(node.try_key(&key), 200);
    old.demote();
    eventually("max_stale to pass", || node.try_key(&key) == 503);
    throughout(ms(3000), || {
        assert_eq!(node.try_key(&key), 503);
        assert_eq!(readiness(&node), "degraded");
    });
}

#[test]
fn a_node_leaves_a_server_that_stays_up_after_its_address_has_moved() {
    let old = Postgres::start();
    let address = Relay::to(old.port);
    let env = site_at(&url_at(address.port), "");
    let key = env.agent();
    let node = env.serve();
    assert_eq!(node.try_key(&key), 200);
    let new = promoted_copy_of(&old);
    address.point_at(new.port);
    env.revoke(&key);
    eventually("the revocation", || node.try_key(&key) == 401);
    assert_eq!(node.metric("store_history_lost_total"), 0.0);
}

#[test]
fn what_a_node_writes_to_an_unfenced_primary_is_lost_unless_it_is_a_revocation() {
    let mut old = Postgres::start();
    let address = Relay::to(old.port);
    let env = site_at(&url_at(address.port), "");
    let [parent, doomed] = [env.agent(), env.agent()];
    let new = promoted_copy_of(&old);
    let node = env.serve();
    assert_eq!(node.try_key(&doomed), 200);
    // This leaves the node with an open connection for writes.
    mint(&node, &parent);

    // One new connection to the new server, as for a chore, would make the node leave the old one at once.
    address.point_nowhere();
    let child = mint(&node, &parent);
    assert_eq!(node.request("POST /v1/auth/revoke").key(&doomed).status(), 200);
    address.point_at(new.port);
    old.kill();

    node.await_metric("revocations_restored_total", 1.0);
    for node in [&node, &env.serve()] {
        let statuses = [&parent, &child, &doomed].map(|key| node.try_key(key));
        assert_eq!(statuses, [200, 401, 401]);
    }
}

#[test]
fn a_message_about_a_change_that_the_old_server_lacks_makes_the_node_leave_it_at_once() {
    let old = Postgres::start();
    let redis = Redis::start("");
    let address = Relay::to(old.port);
    let env = site_at(
        &url_at(address.port),
        &format!("{PATIENT_REDIS}redis.url = \"{}\"", redis.url()),
    );
    let key = env.agent();
    let node = env.serve();
    node.await_metric("redis_up", 1.0);
    assert_eq!(node.try_key(&key), 200);
    let new = promoted_copy_of(&old);
    address.point_at(new.port);
    env.revoke(&key);
    let created = env.agent();
    sleep_outside_stalls(PROMISE);
    assert_eq!([node.try_key(&key), node.try_key(&created)], [401, 200]);
    assert_eq!(node.metric("store_history_lost_total"), 0.0);
}

#[test]
fn connections_that_a_failover_has_left_silent_cost_no_caller_a_503() {
    let mut old = Postgres::start();
    let address = Relay::to(old.port);
    let env = site_at(&url_at(address.port), "");
    let keys: Vec<Key> = (0..8).map(|_| env.agent()).collect();
    let node = env.serve();
    let new = promoted_copy_of(&old);
    // Slow lookups overlap, and so fill the pool.
    address.delay(ms(50));
    std::thread::scope(|scope| {
        for number in 0..8 {
            let request = node
                .request("GET /any/a")
                .key(&Key::given(&format!("aaf_{number}")));
            scope.spawn(move || request.status());
        }
    });
    address.delay(ms(0));
    address.point_at(new.port);
    address.silence();
    old.kill();
    sleep_outside_stalls(PROMISE);
    assert_eq!(
        keys.iter().map(|key| node.try_key(key)).collect::<Vec<_>>(),
        [200; 8]
    );
}
