//! How many connections a node takes from Postgres, which server they reach, and what happens when they fail.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Instant;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::{PASSWORD, Postgres, url_at};
use aaf_tests::process::Signal;
use aaf_tests::relay::Relay;
use aaf_tests::wait::{PATIENCE, eventually, ms};
use serde_json::json;

const ANY_NUMBER_OF_UNKNOWN_KEYS: &str = "limits.failed_lookups = { requests = 1000000, per = \"1s\" }";

fn site_at(url: &str) -> TestEnv {
    TestEnv::new(&format!("store.url = \"{url}\"\n{ANY_NUMBER_OF_UNKNOWN_KEYS}"))
}

fn url_with_hosts(ports: &[u16]) -> String {
    let hosts: Vec<String> = ports.iter().map(|port| format!("127.0.0.1:{port}")).collect();
    format!("postgres://postgres:{PASSWORD}@{}/postgres", hosts.join(","))
}

/// Makes a role that may have `limit` connections, and returns its URL through `port`. It logs in by MD5.
fn limited_role(postgres: &Postgres, limit: usize, port: u16) -> String {
    postgres.sql(&format!(
        "SET password_encryption = 'md5'; CREATE USER limited PASSWORD 'limited' CONNECTION LIMIT {limit};
        GRANT CREATE ON DATABASE postgres TO limited;
        COPY (VALUES ('host all all 127.0.0.1/32 md5')) TO '{}'; SELECT pg_reload_conf()",
        postgres.sql("SHOW hba_file")
    ));
    format!("postgres://limited:limited@127.0.0.1:{port}/postgres")
}

fn count_connections(postgres: &Postgres) -> usize {
    let sql = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'aaf-gateway'";
    postgres.sql(sql).parse().unwrap()
}

/// Valid keys that no node has looked up.
fn cold_keys(env: &TestEnv, count: usize) -> Vec<Key> {
    let keys: Vec<Key> = (0..count).map(|n| Key::given(&format!("aaf_cold_{n}"))).collect();
    let rows: String = keys
        .iter()
        .map(|key| format!("{},globex,bot,agent\n", key.secret))
        .collect();
    env.write("cold.csv", format!("key,org,name,type\n{rows}"));
    env.run("keys import cold.csv").assert_success();
    keys
}

fn unknown_keys(batch: usize, count: usize) -> Vec<Key> {
    (0..count)
        .map(|n| Key::given(&format!("aaf_unknown_{batch}_{n}")))
        .collect()
}

fn try_at_once(node: &Gateway, keys: &[Key]) -> Vec<u16> {
    thread::scope(|scope| {
        let calls: Vec<_> = keys.iter().map(|key| scope.spawn(|| node.try_key(key))).collect();
        calls.into_iter().map(|call| call.join().unwrap()).collect()
    })
}

/// Sends all at once. A lookup is given up after 1.5 s, which a busy machine can take, so a 503 is a fault only if it
/// comes sooner.
fn assert_all_are_looked_up(node: &Gateway, unknown: &[Key]) {
    let is_refused = |key| {
        let started = Instant::now();
        let status = node.try_key(key);
        let waited = started.elapsed();
        assert!(
            status == 401 || (status == 503 && waited >= ms(1500)),
            "{status} after {waited:?}"
        );
        status == 401
    };
    let refused = thread::scope(|scope| {
        let calls = Vec::from_iter(unknown.iter().map(|key| scope.spawn(move || is_refused(key))));
        calls
            .into_iter()
            .map(|call| usize::from(call.join().unwrap()))
            .sum::<usize>()
    });
    assert!(refused > unknown.len() / 2, "only {refused} were looked up");
}

#[test]
fn a_burst_of_unknown_keys_gives_its_connections_back() {
    let postgres = Postgres::start();
    let distance = Relay::to(postgres.port);
    let env = site_at(&limited_role(&postgres, 15, distance.port));
    let key = env.agent();
    let nodes = [env.serve(), env.serve()];
    distance.delay(ms(10));
    for (batch, node) in nodes.iter().enumerate() {
        assert_all_are_looked_up(node, &unknown_keys(batch, 30));
    }
    env.revoke(&key);
    eventually("each node to keep only its poll's connection", || {
        count_connections(&postgres) == 2
    });
    assert_eq!(env.serve().try_key(&key), 401);
}

#[test]
fn a_key_can_be_revoked_during_a_flood_that_would_take_every_connection() {
    let postgres = Postgres::start();
    let distance = Relay::to(postgres.port);
    let env = site_at(&limited_role(&postgres, 6, distance.port));
    let key = env.agent();
    let node = env.serve();
    distance.delay(ms(10));
    // Refused connects wait their turn.
    assert_all_are_looked_up(&node, &unknown_keys(0, 16));
    let is_done = AtomicBool::new(false);
    let started = Instant::now();
    let revocation = thread::scope(|scope| {
        scope.spawn(|| {
            for batch in (1..).take_while(|_| !is_done.load(SeqCst) && started.elapsed() < PATIENCE) {
                try_at_once(&node, &unknown_keys(batch, 16));
            }
        });
        let revocation = env.run(&format!("keys revoke {}", key.id));
        is_done.store(true, SeqCst);
        revocation
    });
    revocation.assert_success();
}

#[test]
fn a_command_waits_for_a_free_connection() {
    let postgres = Postgres::start();
    let env = site_at(&limited_role(&postgres, 1, postgres.port));
    let key = env.agent();
    let occupant = env.serve();
    thread::scope(|scope| {
        let revocation = scope.spawn(|| env.run(&format!("keys revoke {}", key.id)));
        thread::sleep(ms(2000));
        drop(occupant);
        revocation.join().unwrap().assert_success();
    });
}

#[test]
fn administration_cannot_take_the_connections_of_lookups() {
    let postgres = Postgres::start();
    let env = site_at(&postgres.url());
    let admin = env.admin("acme", "admin:*");
    let others = cold_keys(&env, 5);
    let node = env.serve();
    assert_eq!(node.try_key(&admin), 200);
    let count_waiting = || -> usize {
        let sql = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'";
        postgres.sql(sql).parse().unwrap()
    };
    thread::scope(|scope| {
        let _lock = postgres.lock("aaf_gateway.audit, aaf_gateway.key_use");
        for _ in 0..100 {
            let body = json!({ "name": "bot", "type": "agent" });
            scope.spawn(|| node.request("POST /v1/keys").key(&admin).json(body).status());
            scope.spawn(|| node.request("GET /v1/keys").key(&admin).status());
        }
        eventually("the writes and the listings to queue", || count_waiting() >= 3);
        assert_eq!(try_at_once(&node, &others), [200; 5]);
        // One write, and three connections for the listings and the record of the keys' use.
        assert!(count_waiting() <= 4);
    });
}

#[test]
fn silent_pooled_connections_cost_no_caller_its_answer() {
    let postgres = Postgres::start();
    let network = Relay::to(postgres.port);
    let env = site_at(&limited_role(&postgres, 90, network.port));
    let admin = env.admin("acme", "admin:*");
    let keys = cold_keys(&env, 8);
    let node = env.serve();
    assert_eq!(node.try_key(&admin), 200);
    network.delay(ms(10));
    try_at_once(&node, &unknown_keys(0, 40));
    network.silence();
    assert_eq!(
        keys.iter().map(|key| node.try_key(key)).collect::<Vec<_>>(),
        [200; 8]
    );

    network.silence();
    let body = json!({ "name": "bot", "type": "agent" });
    assert_eq!(node.request("POST /v1/keys").key(&admin).json(body).status(), 201);
}

#[test]
fn a_silent_host_does_not_hide_the_next() {
    let postgres = Postgres::start();
    let silent = Relay::to(postgres.port);
    silent.point_nowhere();
    let env = site_at(&url_with_hosts(&[silent.port, postgres.port]));
    let key = env.agent();
    assert_eq!(env.serve().try_key(&key), 200);

    let env = site_at(&format!(
        "{}?connect_timeout=1",
        url_with_hosts(&[silent.port, silent.port])
    ));
    env.run("serve")
        .fails(&format!("127.0.0.1:{}: connecting timed out", silent.port));
}

#[test]
fn a_host_that_can_write_is_preferred() {
    let [fenced, writable] = [Postgres::start(), Postgres::start()];
    fenced.sql("ALTER DATABASE postgres SET default_transaction_read_only = on");
    // The gateway makes do with a host that cannot write 250 ms after it has tried the last one. A busy machine can
    // take longer to answer, so silent hosts follow.
    let silent = Relay::to(writable.port);
    silent.point_nowhere();
    let ports = [&[fenced.port, writable.port][..], &[silent.port; 20]].concat();
    site_at(&url_with_hosts(&ports)).agent();
    assert_eq!(writable.sql("SELECT count(*) FROM aaf_gateway.keys"), "1");
}

#[test]
fn a_node_follows_an_address_that_moves_while_the_old_server_stays_up() {
    let old = Postgres::start();
    let address = Relay::to(old.port);
    let env = site_at(&url_at(address.port));
    let key = env.agent();
    let new = old.standby();
    new.promote();
    let node = env.serve();
    assert_eq!(node.try_key(&key), 200);
    address.point_at(new.port);
    env.revoke(&key);
    eventually("the revocation to be seen", || node.try_key(&key) == 401);
    eventually("the old server to be left", || count_connections(&old) == 0);
}

#[test]
fn commands_and_nodes_end_their_sessions_in_good_order() {
    let postgres = Postgres::start();
    let env = TestEnv::new(&format!(
        "store.url = \"{}\"\nlog.level = \"debug\"",
        postgres.url()
    ));
    let abandoned = || -> usize {
        eventually("the sessions to end", || count_connections(&postgres) == 0);
        let sql = "SELECT sum(sessions_abandoned) FROM pg_stat_database";
        postgres.sql(sql).parse().unwrap()
    };
    let key = env.agent();
    assert_eq!(abandoned(), 0);

    let mut gateway = env.serve();
    eventually("idle connections to close", || count_connections(&postgres) == 1);
    assert_eq!(gateway.try_key(&key), 200);
    gateway.await_poll();
    gateway.process.signal(Signal::TERM);
    assert!(gateway.process.wait().success());
    // A connection that owes an answer is rightly cut: a hedge that lost, or a poll that the stop overtook.
    let log = gateway.process.stderr();
    assert!(
        abandoned() <= log.matches("a statement was given up").count(),
        "{log}"
    );
}
