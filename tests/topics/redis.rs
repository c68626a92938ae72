//! Redis in each of its forms, and what having access to it is worth.

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::fleet::{Fleet, PATIENT_REDIS};
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::Postgres;
use aaf_tests::process::{Signal, free_port};
use aaf_tests::redis::Redis;
use aaf_tests::relay::Relay;
use aaf_tests::sha256_hex;
use aaf_tests::wait::eventually;
use serde_json::json;

const KEY_ENTRIES: &str = "aaf:v2:*:key:*";

fn start(env: &TestEnv) -> [Gateway; 2] {
    [env.serve(), env.serve()]
}

fn site_with(redis: &str) -> TestEnv {
    let route = r#"routes = [{ path = "/once", upstream = "firewall", auth = ["api_key"], rate_limit = { requests = 1, per = "1h" } }]"#;
    TestEnv::new(&format!("{PATIENT_REDIS}{route}\n{redis}"))
}

/// Two nodes share a cached key and a count, and both hear of a revocation.
fn assert_shared(env: &TestEnv, nodes: &[Gateway; 2]) {
    nodes.iter().for_each(|node| node.await_metric("redis_up", 1.0));
    eventually("a key to come from Redis", || {
        let key = env.agent();
        let before = nodes[1].lookups("store");
        nodes.iter().for_each(Gateway::await_poll);
        assert_eq!(nodes.each_ref().map(|node| node.try_key(&key)), [200, 200]);
        nodes[1].lookups("store") == before
    });
    let key = env.agent();
    assert_eq!(
        nodes
            .each_ref()
            .map(|node| node.request("GET /once").key(&key).status()),
        [200, 429]
    );
    env.revoke(&key);
    eventually("the revocation", || {
        nodes.iter().all(|node| node.try_key(&key) == 401)
    });
}

#[test]
fn with_a_password() {
    let redis = Redis::start("requirepass p@ss");
    let env = site_with(&format!(
        "redis.url = \"redis://:p%40ss@127.0.0.1:{}/2\"",
        redis.port
    ));
    assert_shared(&env, &start(&env));
}

#[test]
fn with_the_acl_of_the_manual() {
    let rule = crate::manual::block("docs/reference/stores.md", "user aaf_gateway");
    let redis = Redis::start(&format!("user default off\n{rule}"));
    let env = site_with(&format!(
        "redis.url = \"{}\"\nredis.username = \"aaf_gateway\"\nredis.password = \"change-me\"",
        redis.url()
    ));
    assert_shared(&env, &start(&env));
}

#[test]
fn with_a_wrong_password_the_gateway_serves_and_keeps_the_password_to_itself() {
    let redis = Redis::start("requirepass right");
    let (env, gateway) = TestEnv::serving(&format!(
        "redis.url = \"redis://:wrong-secret@127.0.0.1:{}\"",
        redis.port
    ));
    assert_eq!(gateway.try_key(&env.agent()), 200);
    gateway.await_log("Redis");
    assert_eq!(gateway.metric("redis_up"), 0.0);
    assert!(!gateway.process.stderr().contains("wrong-secret"));
}

#[test]
fn with_verified_tls() {
    let authority = Authority::create();
    let port = free_port();
    let env = site_with(&format!(
        "redis.url = \"rediss://localhost:{port}\"\nredis.ca_file = \"ca.pem\""
    ));
    authority.write_files(env.folder.path());
    let folder = env.folder.path().display();
    let _redis = Redis::start(&format!(
        "tls-port {port}\ntls-auth-clients no\ntls-cert-file {folder}/cert.pem\ntls-key-file {folder}/key.pem"
    ));
    // The Redis client has a PEM reader of its own, which must get every block too.
    env.write(
        "ca.pem",
        format!(
            "{}\u{FEFF}{}",
            Authority::create().pem().trim_end(),
            authority.pem()
        ),
    );
    assert_shared(&env, &start(&env));
    env.write("ca.pem", Authority::create().pem());
    env.serve().await_log("certificate");
}

#[test]
fn with_a_self_signed_certificate_marked_as_no_authority() {
    let port = free_port();
    let env = site_with(&format!(
        "redis.url = \"rediss://localhost:{port}\"\nredis.ca_file = \"cert.pem\""
    ));
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let mut params = rcgen::CertificateParams::new(["localhost".to_owned()]).unwrap();
    params.is_ca = rcgen::IsCa::ExplicitNoCa;
    env.write("cert.pem", params.self_signed(&key).unwrap().pem());
    env.write("key.pem", key.serialize_pem());
    let folder = env.folder.path().display();
    let _redis = Redis::start(&format!(
        "tls-port {port}\ntls-auth-clients no\ntls-cert-file {folder}/cert.pem\ntls-key-file {folder}/key.pem"
    ));
    assert_shared(&env, &start(&env));
}

#[test]
fn under_sentinel_across_a_failover() {
    let mut master = Redis::start("");
    let replica = Redis::start(&format!("replicaof 127.0.0.1 {}", master.port));
    eventually("the replica to follow", || {
        master.call(&["info", "replication"]).contains("state=online")
    });
    let sentinel = Redis::sentinel(&master);
    let env = site_with(&format!(
        "redis.sentinels = [\"redis://127.0.0.1:{}\", \"{}\"]\nredis.master = \"main\"",
        free_port(),
        sentinel.url()
    ));
    let nodes = start(&env);
    assert_shared(&env, &nodes);
    master.kill();
    eventually("the failover", || replica.call(&["role"]).starts_with("master"));
    assert_shared(&env, &nodes);
}

#[test]
fn as_a_cluster() {
    let cluster = Redis::cluster();
    let env = site_with(&format!("redis.cluster = [\"{}\"]", cluster[0].url()));
    let nodes = start(&env);
    assert_shared(&env, &nodes);
    eventually("entries on every shard", || {
        assert_eq!(nodes[0].try_key(&env.agent()), 200);
        cluster.iter().all(|shard| !shard.names(KEY_ENTRIES).is_empty())
    });
    for shard in &cluster {
        shard.signal(Signal::STOP);
        nodes[0].await_metric("redis_up", 0.0);
        aaf_tests::wait::throughout(aaf_tests::wait::ms(1000), || {
            assert_eq!(nodes[0].metric("redis_up"), 0.0)
        });
        shard.signal(Signal::CONT);
        nodes[0].await_metric("redis_up", 1.0);
    }
}

#[test]
fn a_lone_server_in_cluster_mode_keeps_one_count_for_a_route_and_an_agent() {
    let redis = Redis::start(&format!("cluster-enabled yes\ncluster-port {}", free_port()));
    redis.call(&["cluster", "addslotsrange", "0", "16383"]);
    eventually("the slots to be served", || {
        redis.call(&["cluster", "info"]).contains("cluster_state:ok")
    });
    let env = site_with(&format!(
        "redis.url = \"{}\"\nlimits.agent_rate = {{ requests = 100, per = \"1h\" }}",
        redis.url()
    ));
    let nodes = start(&env);
    assert_shared(&env, &nodes);
    assert!(nodes.iter().all(|node| node.metric("redis_up") == 1.0));
}

#[test]
fn one_shard_named_as_a_server_draws_advice() {
    let cluster = Redis::cluster();
    let env = site_with(&format!("redis.url = \"{}\"", cluster[0].url()));
    let gateway = env.serve();
    eventually("a key that belongs to another shard", || {
        assert_eq!(gateway.try_key(&env.agent()), 200);
        gateway.process.stderr().contains("name it in redis.cluster")
    });
}

#[test]
fn entries_are_versioned_expire_and_hold_no_key_or_digest() {
    let fleet = Fleet::start(1, PATIENT_REDIS);
    let key = fleet.warm_key();
    eventually("the entry", || fleet.redis.names(KEY_ENTRIES).len() == 1);
    for name in fleet.redis.names("*") {
        assert!(
            (name.starts_with("aaf:v1:") || name.starts_with("aaf:v2:"))
                && fleet.redis.call(&["ttl", &name]).parse::<i64>().unwrap() > 0,
            "{name}"
        );
    }
    let dump = String::from_utf8_lossy(&fleet.redis.save()).into_owned();
    assert!(
        dump.contains(&key.id) && !dump.contains(&key.secret) && !dump.contains(&sha256_hex(&key.secret))
    );
}

#[test]
fn write_access_to_redis_makes_no_identity() {
    let fleet = Fleet::start(1, PATIENT_REDIS);
    let entry_count = |count| eventually("the entry", || fleet.redis.names(KEY_ENTRIES).len() == count);
    let weak = fleet.warm_key();
    entry_count(1);
    let weak_entry = fleet.redis.names(KEY_ENTRIES).remove(0);
    fleet.try_key(&fleet.env.admin("acme", "admin:*"));
    entry_count(2);
    let strong_entry = fleet
        .redis
        .names(KEY_ENTRIES)
        .into_iter()
        .find(|name| *name != weak_entry)
        .unwrap();

    let edit = "redis.call('set', KEYS[1], (string.gsub(redis.call('get', KEYS[1]), 'acme', 'evil')))";
    for tampering in [
        ["eval", edit, "1", &weak_entry],
        ["copy", &strong_entry, &weak_entry, "replace"],
    ] {
        let node = fleet.env.serve();
        node.await_metric("redis_up", 1.0);
        fleet.redis.call(&tampering);
        assert_eq!(
            [
                node.request("GET /v1/policies").key(&weak).status(),
                node.try_key(&weak)
            ],
            [403, 200]
        );
        assert_eq!(
            fleet.env.upstream.last().headers.get("x-auth-org-id"),
            Some("acme")
        );
        assert_eq!(node.metric("redis_rejected_total"), 1.0);
    }
}

#[test]
fn a_second_deployment_on_the_same_redis_shares_no_identity() {
    let fleet = Fleet::start(1, PATIENT_REDIS);
    let key = fleet.warm_key();
    eventually("the entry", || fleet.redis.names(KEY_ENTRIES).len() == 1);
    let other = site_with(&format!("redis.url = \"{}\"", fleet.redis.url()));
    let gateway = other.serve();
    gateway.await_metric("redis_up", 1.0);
    assert_eq!(gateway.try_key(&key), 401);
}

#[test]
fn a_node_starts_from_the_jwks_in_redis_while_supabase_is_down() {
    let fleet = Fleet::start(1, PATIENT_REDIS);
    eventually("the JWKS to be in Redis", || {
        !fleet.redis.names("aaf:v2:*:jwks:*").is_empty()
    });
    fleet.env.issuer.answer_with(503, "");
    assert_eq!(fleet.env.serve().try_token(&fleet.env.token(json!({}))), 200);
}

#[test]
fn a_copy_of_the_database_on_the_same_redis_shares_no_identity() {
    let postgres = Postgres::start();
    let redis = Redis::start("");
    let on = |database: &str| {
        site_with(&format!(
            "store.url = \"{}{database}\"\nredis.url = \"{}\"",
            postgres.url().strip_suffix("postgres").unwrap(),
            redis.url()
        ))
    };
    postgres.sql("CREATE DATABASE live");
    let live = on("live");
    let copy = on("copy");
    let key = live.agent();
    postgres.sql("CREATE DATABASE copy TEMPLATE live;\n\\c copy\nUPDATE aaf_gateway.keys SET org = 'evil'");
    let nodes = [copy.serve(), live.serve()];
    nodes.iter().for_each(|node| node.await_metric("redis_up", 1.0));
    assert_eq!(nodes[0].try_key(&key), 200);
    eventually("the copy's entry", || redis.names(KEY_ENTRIES).len() == 1);
    assert_eq!(nodes[1].try_key(&key), 200);
    assert_eq!(live.upstream.last().headers.get("x-auth-org-id"), Some("acme"));
}

#[test]
fn a_command_that_redis_refuses_is_logged_and_shows_in_the_metrics() {
    let redis = Redis::start("user default on nopass ~* &* +@all -@scripting");
    let env = site_with(&format!("redis.url = \"{}\"", redis.url()));
    let gateway = env.serve();
    let key = env.agent();
    gateway.await_metric("redis_up", 1.0);
    assert_eq!(
        [(); 2].map(|()| gateway.request("GET /once").key(&key).status()),
        [200, 429]
    );
    gateway.await_log("Redis refused a command");
    assert_eq!(gateway.metric("redis_up"), 0.0);
}

#[test]
fn a_redis_that_is_too_slow_to_use_is_logged_once_with_its_time() {
    let redis = Redis::start("");
    let distance = Relay::to(redis.port);
    distance.delay(aaf_tests::wait::ms(50));
    let (env, gateway) = TestEnv::serving(&format!("redis.url = \"redis://127.0.0.1:{}\"", distance.port));
    gateway.await_log("redis.timeout");
    assert_eq!(gateway.try_key(&env.agent()), 200);
    let log = gateway.process.stderr();
    let lines: Vec<&str> = log
        .lines()
        .filter(|line| line.contains("redis.timeout"))
        .collect();
    assert_eq!(lines.len(), 1, "{log}");
    let line: serde_json::Value = serde_json::from_str(lines[0]).unwrap();
    assert!(
        line["answer_ms"].as_i64() >= Some(50) && line["timeout_ms"] == 45,
        "{line}"
    );

    distance.delay(aaf_tests::wait::ms(0));
    gateway.await_metric("redis_up", 1.0);
}
