//! Changes reach every node, whatever Redis does. How fast they do with Redis healthy is a benchmark.

mod lost_history;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::faults;
use aaf_tests::fleet::{Fleet, PATIENT_REDIS};
use aaf_tests::load::Load;
use aaf_tests::process::{self, Signal};
use aaf_tests::redis::Redis;
use aaf_tests::wait::{PROMISE, eventually, ms, sleep_outside_stalls, throughout, wait_for};
use serde_json::json;

/// Revokes a key and a person between `before` and `after`, and asks every node once the promise is due.
fn holds_across(before: impl Fn(&mut Redis), after: impl Fn(&mut Redis)) {
    let mut fleet = Fleet::start(2, PATIENT_REDIS);
    let key = fleet.warm_key();
    let other = fleet.warm_key();
    let token = fleet.env.token(json!({}));
    assert!(fleet.nodes.iter().all(|node| node.try_token(&token) == 200));
    eventually("both keys to be in Redis", || {
        fleet.redis.names("aaf:v2:*:key:*").len() == 2
    });
    before(&mut fleet.redis);
    fleet.env.revoke(&key);
    fleet.env.run("users revoke user-1").assert_success();
    after(&mut fleet.redis);
    sleep_outside_stalls(PROMISE);
    fleet.nodes.push(fleet.env.serve());
    throughout(ms(500), || {
        assert_eq!([fleet.try_key(&key), fleet.try_key(&other)], [[401; 3], [200; 3]]);
        assert!(fleet.nodes.iter().all(|node| node.try_token(&token) == 401));
    });
}

#[test]
fn with_redis_healthy() {
    holds_across(|_| (), |_| ());
}

#[test]
fn with_redis_down_so_that_the_notice_is_lost() {
    holds_across(Redis::kill, |_| ());
}

#[test]
fn with_redis_frozen() {
    holds_across(|redis| redis.signal(Signal::STOP), |_| ());
}

#[test]
fn with_redis_flushed() {
    holds_across(|_| (), |redis| drop(redis.call(&["flushall"])));
}

#[test]
fn with_redis_back_with_old_data() {
    holds_across(|redis| drop(redis.save()), Redis::restart);
}

#[test]
fn a_node_that_was_frozen_does_not_admit_from_its_old_cache() {
    let fleet = Fleet::start(2, "");
    let key = fleet.warm_key();
    fleet.nodes[0].process.signal(Signal::STOP);
    fleet.env.revoke(&key);
    sleep_outside_stalls(PROMISE);
    let mut waiting = fleet.nodes[0].request("GET /any/a").key(&key).start();
    fleet.nodes[0].process.signal(Signal::CONT);
    assert_eq!(waiting.response().unwrap().status, 401);
}

#[test]
fn a_key_that_was_just_refused_works_once_it_exists() {
    let fleet = Fleet::start(2, "");
    let key = Key::given("aaf_not_yet");
    assert_eq!(fleet.try_key(&key), [401, 401]);
    fleet
        .env
        .write("keys.csv", "key,org,name,type\naaf_not_yet,acme,a,agent\n");
    fleet.env.run("keys import keys.csv").assert_success();
    sleep_outside_stalls(PROMISE);
    assert_eq!(fleet.try_key(&key), [200, 200]);
}

#[test]
fn lookups_that_race_a_revocation_do_not_bring_the_key_back() {
    // The small cache keeps the keys cold, so that lookups are in flight all the time.
    let fleet = Fleet::start(2, "store.cache_size = 2\nlog.access = false");
    let keys: Vec<Key> = (0..12).map(|_| fleet.env.agent()).collect();
    let loads = fleet.nodes.iter().map(|node| {
        let request = node.request("GET /any/a");
        let keys = keys.clone();
        Load::start(3, move |number| request.clone().key(&keys[number % keys.len()]))
    });
    let _loads: Vec<Load> = loads.collect();
    keys.iter().for_each(|key| fleet.env.revoke(key));
    sleep_outside_stalls(PROMISE);
    throughout(ms(1000), || {
        keys.iter()
            .for_each(|key| assert_eq!(fleet.try_key(key), [401, 401]))
    });
}

#[test]
fn a_seeded_fault_run_breaks_no_promise() {
    let verdict = faults::run(1, 1);
    println!("{verdict}");
    assert!(verdict.violations.is_empty(), "{verdict:#?}");
    let ends = [
        verdict.revoked,
        verdict.people_revoked,
        verdict.rotated,
        verdict.suspended,
        verdict.resumed,
        verdict.narrowed,
        verdict.fenced,
        verdict.children_revoked,
        verdict.orphaned,
    ];
    let answers = [verdict.admitted, verdict.refused, verdict.forbidden];
    assert!(
        !ends.contains(&0) && answers.iter().all(|count| *count > 100) && verdict.blind_probes > 0,
        "too little happened: {verdict}"
    );
}

#[test]
fn the_notice_alone_stops_a_key_on_a_node_that_has_lost_the_store() {
    let fleet = Fleet::start(1, PATIENT_REDIS);
    let (pooler, url) = fleet.postgres.pooler();
    let cut_off = TestEnv::new(&format!(
        "{PATIENT_REDIS}store.url = \"{url}\"\nredis.url = \"{}\"",
        fleet.redis.url()
    ));
    let key = fleet.env.agent();
    let node = cut_off.serve();
    node.await_metric("redis_up", 1.0);
    assert_eq!(node.try_key(&key), 200);
    drop(pooler);
    node.await_metric("store_up", 0.0);
    assert_eq!(node.try_key(&key), 200);
    fleet.env.revoke(&key);
    eventually("the notice", || node.try_key(&key) != 200);
}

#[test]
fn one_stalled_connection_to_the_store_does_not_delay_a_revocation() {
    let mut fleet = Fleet::start(2, "");
    let key = fleet.warm_key();
    fleet.redis.kill();
    // After a slow poll, a node has a second such connection for a moment.
    let polling = wait_for("one connection for each node's poll", || {
        let sql = "SELECT pid FROM pg_stat_activity WHERE query LIKE 'SELECT m.revision, m.version, c.%'";
        Some(fleet.postgres.sql(sql)).filter(|ids| ids.lines().count() == 2)
    });
    polling
        .lines()
        .for_each(|id| process::send(id.parse().unwrap(), Signal::STOP));
    fleet.env.revoke(&key);
    sleep_outside_stalls(PROMISE);
    assert_eq!(fleet.try_key(&key), [401, 401]);
}
