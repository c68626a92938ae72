//! Many requests for keys that are not cached.

use aaf_tests::client::Connection;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::fleet::Fleet;
use aaf_tests::load::Load;
use aaf_tests::wait::eventually;

const UNTHROTTLED: &str =
    "log.access = false\nlimits.failed_lookups = { requests = 1000000, per = \"1s\" }\n";

#[test]
fn a_thousand_requests_with_one_cold_key_make_one_store_lookup() {
    aaf_tests::process::raise_file_limit();
    let fleet = Fleet::start(0, aaf_tests::fleet::PATIENT_REDIS);
    let key = fleet.env.agent();
    let store_lookups = [fleet.env.serve(), fleet.env.serve()].map(|gateway| {
        gateway.await_metric("redis_up", 1.0);
        let mut connections: Vec<_> = (0..1000).map(|_| Connection::open(gateway.address)).collect();
        let request = gateway.request("GET /v1/policies").key(&key).bytes();
        connections
            .iter_mut()
            .for_each(|connection| assert!(connection.write(&request)));
        connections
            .iter_mut()
            .for_each(|connection| assert_eq!(connection.response().unwrap().status, 403));
        // A node shares what it has read in the background.
        eventually("the key to be in Redis", || {
            !fleet.redis.names("aaf:v2:*:key:*").is_empty()
        });
        gateway.lookups("store")
    });
    assert_eq!(store_lookups, [1.0, 0.0]);
}

#[test]
fn an_unknown_key_is_looked_up_once() {
    let (_env, gateway) = TestEnv::serving("");
    (0..20).for_each(|_| assert_eq!(gateway.try_key(&Key::given("aaf_unknown")), 401));
    assert_eq!(gateway.lookups("store"), 1.0);
}

#[test]
fn random_keys_evict_no_good_one_and_take_few_connections() {
    let fleet = Fleet::start(
        1,
        &format!("{UNTHROTTLED}store.cache_size = 64\nstore.max_lookups = 2"),
    );
    let key = fleet.warm_key();
    let node = &fleet.nodes[0];
    let request = node.request("GET /any/a");
    let flood = Load::start(16, move |number| {
        request.clone().key(&Key::given(&format!("aaf_random{number}")))
    });
    node.try_key(&key);
    flood.await_more(1500);
    let sessions = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";
    assert!(fleet.postgres.sql(sessions).parse::<u32>().unwrap() <= 6);
    assert!(flood.stop().keys().all(|status| [401, 503].contains(status)));

    let before = [node.lookups("redis"), node.lookups("store")];
    assert_eq!(node.try_key(&key), 200);
    assert_eq!([node.lookups("redis"), node.lookups("store")], before);
    assert!(fleet.redis.names("aaf:v2:*:key:*").len() <= 1);
}

#[test]
fn an_address_that_keeps_failing_is_throttled_while_its_known_keys_work() {
    let env = TestEnv::new("limits.failed_lookups = { requests = 5, per = \"1h\" }");
    let known = env.agent();
    let cold = env.agent();
    let gateway = env.serve();
    assert_eq!(gateway.try_key(&known), 200);
    let guess = |number: usize| {
        let request = gateway
            .request("GET /any/a")
            .header("X-Forwarded-For", &format!("203.0.113.{number}"));
        request.key(&Key::given(&format!("aaf_guess{number}")))
    };
    (0..5).for_each(|number| assert_eq!(guess(number).status(), 401));
    let before = gateway.lookups("store");
    (5..10).for_each(|number| drop(guess(number).send().error(429, "RATE_LIMITED")));
    assert_eq!((gateway.lookups("store"), gateway.try_key(&known)), (before, 200));
    assert_eq!(
        [
            guess(10).from(2).status(),
            gateway.request("GET /any/a").key(&cold).from(2).status()
        ],
        [401, 200]
    );
}

#[test]
fn lookups_that_wait_for_a_lock_are_cancelled_and_do_not_pile_up() {
    let fleet = Fleet::start(2, "store.max_lookups = 1");
    fleet
        .postgres
        .sql("ALTER SYSTEM SET max_prepared_transactions = 1");
    let Fleet {
        nodes,
        mut postgres,
        env: _env,
        redis: _redis,
    } = fleet;
    postgres.restart();
    nodes
        .iter()
        .for_each(|node| eventually("the store", || node.try_key(&Key::given("aaf_x")) == 401));
    postgres.sql("BEGIN; LOCK aaf_gateway.keys; PREPARE TRANSACTION 'held'");
    for number in 0..4 {
        assert_eq!(
            nodes[number % 2].try_key(&Key::given(&format!("aaf_{number}"))),
            503
        );
    }
    let waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query LIKE '%k.digest = $1%'";
    eventually("no lookup to be left waiting", || postgres.sql(waiting) == "0");
}
