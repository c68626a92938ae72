//! A suspended agent or organization.

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::fleet::{Fleet, PATIENT_REDIS};
use aaf_tests::postgres::{Postgres, url_at};
use aaf_tests::redis::Redis;
use aaf_tests::relay::Relay;
use aaf_tests::wait::{PROMISE, eventually, sleep_outside_stalls};
use serde_json::json;

use super::{AGENT_SUSPENDED, ORG_SUSPENDED, assert_cut, change, forbidden, open_stream, person_of};

#[test]
fn no_other_node_key_or_rotation_escapes_an_agents_suspension() {
    let fleet = Fleet::start(2, PATIENT_REDIS);
    let env = &fleet.env;
    let key = fleet.warm_key();
    let namesake = env.create("--org globex --name bot --type agent");
    let colleague = env.create("--org acme --name other --type agent");
    change(env, &fleet.nodes, "agents suspend bot --org acme");

    let rotated = Key::from(&env.run(&format!("keys rotate {} --json", key.id)).json());
    let of_other_type = env.create("--org acme --name bot --type admin --scopes admin:*");
    let newcomer = env.serve();
    for node in fleet.nodes.iter().chain([&newcomer]) {
        for key in [&key, &rotated, &of_other_type] {
            assert_eq!(
                forbidden(node.request("GET /any/thing").key(key)),
                AGENT_SUSPENDED
            );
        }
        assert_eq!([node.try_key(&namesake), node.try_key(&colleague)], [200, 200]);
        assert_eq!(node.try_token(&person_of(env, "acme", "aal1")), 200);
    }
    let refusal = newcomer.request("GET /any/thing").key(&key).send();
    assert_eq!(newcomer.logged(&refusal)["reason"], "agent_suspended");

    change(env, &fleet.nodes, "agents resume bot --org acme");
    assert_eq!(fleet.try_key(&rotated), [200, 200]);
}

#[test]
fn an_organizations_suspension_covers_its_people_and_later_keys_in_shadow_mode_too() {
    let (env, gateway) = TestEnv::serving(
        r#"routes = [{ path = "/trial", upstream = "firewall", auth = ["api_key", "jwt"], scopes = ["audit:read"], shadow = true }]"#,
    );
    let revoked = env.agent();
    env.revoke(&revoked);
    change(&env, [&gateway], "orgs suspend acme");
    let later = env.create("--org acme --name later --type agent");
    gateway.await_poll();
    let person = person_of(&env, "acme", "aal2");
    for line in ["GET /any/thing", "GET /trial"] {
        assert_eq!(forbidden(gateway.request(line).key(&later)), ORG_SUSPENDED);
        assert_eq!(forbidden(gateway.request(line).token(&person)), ORG_SUSPENDED);
    }
    assert_eq!(env.upstream.count(), 0);
    assert_eq!(gateway.try_key(&revoked), 401, "a dead key learns nothing");
    assert_eq!(gateway.try_token(&person_of(&env, "globex", "aal1")), 200);
    assert_eq!(gateway.request("GET /open/page").key(&later).status(), 200);
}

#[test]
fn a_suspension_cuts_open_streams_and_no_others() {
    let (env, gateway) = TestEnv::serving("");
    let other = env.create("--org acme --name other --type agent");
    let events = || gateway.request("GET /any/events?100000");
    let of_agent = open_stream(events().key(&env.agent()));
    let of_person = open_stream(events().token(&person_of(&env, "globex", "aal1")));
    let mut bystander = open_stream(gateway.request("GET /any/events?200").key(&other));
    env.run("agents suspend bot --org acme").assert_success();
    env.run("orgs suspend globex --force").assert_success();
    assert_cut(of_agent);
    assert_cut(of_person);
    (0..15).for_each(|_| assert!(bystander.chunk().unwrap().starts_with("data")));
}

#[test]
fn a_suspension_keeps_the_promise_without_redis_and_holds_through_an_outage_of_the_store() {
    let mut fleet = Fleet::start(2, "");
    let key = fleet.warm_key();
    fleet.redis.kill();
    fleet.env.run("agents suspend bot --org acme").assert_success();
    sleep_outside_stalls(PROMISE);
    assert_eq!(fleet.try_key(&key), [403, 403]);
    fleet.postgres.kill();
    fleet.await_metric("store_up", 0.0);
    assert_eq!(fleet.try_key(&key), [403, 403]);
}

#[test]
fn redis_brings_a_suspension_and_a_resume_to_a_node_that_cannot_reach_the_store() {
    let postgres = Postgres::start();
    let redis = Redis::start("");
    let path = Relay::to(postgres.port);
    let config = |store: String| {
        format!(
            "store.url = \"{store}\"\nredis.url = \"{}\"\n{PATIENT_REDIS}",
            redis.url()
        )
    };
    let env = TestEnv::new(&config(url_at(path.port)));
    let key = env.agent();
    let gateway = env.serve();
    gateway.await_metric("redis_up", 1.0);
    assert_eq!(gateway.try_key(&key), 200);
    drop(path);
    env.configure(&config(postgres.url()));
    gateway.await_metric("store_up", 0.0);
    for (verb, status) in [("suspend", 403), ("resume", 200)] {
        env.run(&format!("agents {verb} bot --org acme")).assert_success();
        eventually(verb, || gateway.try_key(&key) == status);
    }
    assert_eq!(gateway.metric("store_up"), 0.0);
}

#[test]
fn with_a_query_the_suspended_column_and_the_default_rates_apply() {
    let postgres = Postgres::start();
    postgres.sql("CREATE TABLE agents AS SELECT false AS paused");
    let query = "SELECT 'k1' AS id, 'acme' AS org, 'bot' AS name, 'agent' AS type, NULL AS scopes, NULL AS expires_at, \
                 false AS revoked, paused AS suspended FROM agents WHERE encode(sha256('aaf_one'), 'hex') = $1";
    let (_env, gateway) = TestEnv::serving(&format!(
        "store = {{ url = \"{}\", query = {}, query_ttl = \"1s\" }}
        limits.agent_rate = {{ requests = 100000, per = \"1h\" }}
        limits.org_rate = {{ requests = 200000, per = \"1h\" }}",
        postgres.url(),
        json!(query)
    ));
    let key = Key::given("aaf_one");
    let answer = gateway.request("GET /any/thing").key(&key).send().expect(200);
    assert_eq!(
        answer.headers.get("ratelimit-policy"),
        Some(r#""agent";q=100000;w=3600, "org";q=200000;w=3600"#)
    );
    let stream = open_stream(gateway.request("GET /any/events?100000").key(&key));
    postgres.sql("UPDATE agents SET paused = true");
    assert_cut(stream);
    assert_eq!(
        forbidden(gateway.request("GET /any/thing").key(&key)),
        AGENT_SUSPENDED
    );
    postgres.sql("UPDATE agents SET paused = false");
    eventually("the resume", || gateway.try_key(&key) == 200);
}
