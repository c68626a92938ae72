//! The rates of agents and organizations, and the headers that tell of them.

use aaf_tests::client::Response;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::fleet::{Fleet, PATIENT_REDIS};
use aaf_tests::gateway::Gateway;
use aaf_tests::redis::Redis;
use serde_json::json;

use super::{change, person_of};

const LIMITS: &str = r#"
routes = [{ path = "/twice", upstream = "firewall", auth = ["api_key"], rate_limit = { requests = 2, per = "1h" } }]
limits.agent_rate = { requests = 3, per = "1h" }
limits.org_rate = { requests = 6, per = "1h" }
"#;

/// `RateLimit` without its times, such as `agent=2 org=5`.
#[track_caller]
fn remaining(answer: &Response) -> String {
    let item = |item: &str| {
        let (left, seconds) = item.split_once(";t=").unwrap();
        assert!((3400..=3600).contains(&seconds.parse().unwrap()), "{item}");
        left.replace('"', "").replace(";r", "")
    };
    let items: Vec<String> = answer
        .headers
        .get("ratelimit")
        .unwrap()
        .split(", ")
        .map(item)
        .collect();
    items.join(" ")
}

/// Runs into each limit in turn, on each of `nodes` in turn.
fn assert_all_or_nothing(env: &TestEnv, nodes: &[Gateway]) {
    let [first, second] = [env.agent(), env.agent()];
    let other = env.create("--org acme --name other --type agent");
    let mut nodes = nodes.iter().cycle();
    let mut ask = |path: &str, key: &Key, reason: &str| {
        let node = nodes.next().unwrap();
        let answer = node.request(&format!("GET {path}")).key(key).send();
        assert_eq!(node.logged(&answer)["reason"], reason);
        assert_eq!(answer.status, if reason == "ok" { 200 } else { 429 });
        assert_eq!(answer.headers.get("retry-after").is_some(), reason != "ok");
        remaining(&answer)
    };
    assert_eq!(ask("/twice", &first, "ok"), "route=1 agent=2 org=5");
    assert_eq!(ask("/twice", &first, "ok"), "route=0 agent=1 org=4");
    assert_eq!(ask("/twice", &first, "rate_limited"), "route=0 agent=1 org=4");
    assert_eq!(ask("/any/thing", &second, "ok"), "agent=0 org=3");
    for _ in 0..3 {
        assert_eq!(
            ask("/twice", &second, "agent_rate_limited"),
            "route=2 agent=0 org=3"
        );
    }
    let third = env.create("--org acme --name third --type agent");
    assert_eq!(ask("/any/thing", &third, "ok"), "agent=2 org=2");
    assert_eq!(ask("/any/thing", &third, "ok"), "agent=1 org=1");
    assert_eq!(ask("/twice", &other, "ok"), "route=1 agent=2 org=0");
    for _ in 0..3 {
        assert_eq!(ask("/twice", &other, "org_rate_limited"), "route=1 agent=2 org=0");
    }
    let namesake = env.create("--org globex --name bot --type agent");
    assert_eq!(ask("/any/thing", &namesake, "ok"), "agent=2 org=5");
}

#[test]
fn a_request_that_one_limit_refuses_spends_no_other_on_one_node() {
    let (env, gateway) = TestEnv::serving(LIMITS);
    assert_all_or_nothing(&env, &[gateway]);
}

#[test]
fn a_request_that_one_limit_refuses_spends_no_other_across_the_fleet() {
    let fleet = Fleet::start(2, &format!("{LIMITS}{PATIENT_REDIS}"));
    assert_all_or_nothing(&fleet.env, &fleet.nodes);
}

#[test]
fn a_request_that_one_limit_refuses_spends_no_other_on_a_redis_cluster() {
    let cluster = Redis::cluster();
    let env = TestEnv::new(&format!(
        "{LIMITS}{PATIENT_REDIS}redis.cluster = [\"{}\"]",
        cluster[0].url()
    ));
    let nodes = [env.serve(), env.serve()];
    nodes.iter().for_each(|node| node.await_metric("redis_up", 1.0));
    assert_all_or_nothing(&env, &nodes);
}

#[test]
fn a_burst_over_two_nodes_and_a_rotation_gets_just_the_agents_own_rate() {
    let mut fleet = Fleet::start(2, &format!("{LIMITS}{PATIENT_REDIS}"));
    let key = fleet.env.agent();
    change(
        &fleet.env,
        &fleet.nodes,
        "agents set bot --org acme --rate-limit 8/1h",
    );
    change(&fleet.env, &fleet.nodes, "orgs set acme --rate-limit 100/1h");
    let rotated = Key::from(&fleet.env.run(&format!("keys rotate {} --json", key.id)).json());
    let start = |n: usize| {
        let request = fleet.nodes[n % 2].request(&format!("GET /any/{n}"));
        request.key([&key, &rotated][n / 2 % 2]).start()
    };
    let burst: Vec<_> = (0..32).map(start).collect();
    let statuses = burst
        .into_iter()
        .map(|mut connection| connection.response().unwrap().status);
    assert_eq!(statuses.filter(|status| *status == 200).count(), 8);

    let person = person_of(&fleet.env, "acme", "aal1");
    let answer = fleet.nodes[0].request("GET /any/thing").token(&person).send();
    assert_eq!(remaining(&answer), "org=91");

    fleet.redis.kill();
    let alone = (0..20).filter(|_| fleet.nodes[0].try_key(&key) == 200);
    assert!(
        alone.count() <= 8,
        "without Redis a node keeps to the limit by itself"
    );
}

#[test]
fn the_headers_follow_the_upstreams_and_a_page_may_read_them() {
    let (env, gateway) = TestEnv::serving(&format!("{LIMITS}cors.origins = [\"https://app.test\"]"));
    let key = env.agent();
    let ask = |path: &str| {
        let request = gateway.request(&format!("GET {path}"));
        request.header("Origin", "https://app.test").key(&key).send()
    };
    let answer = ask("/any/limited").expect(200);
    assert_eq!(
        answer.headers.all("ratelimit-policy"),
        [r#""own";q=9;w=1"#, r#""agent";q=3;w=3600, "org";q=6;w=3600"#]
    );
    assert_eq!(
        answer.headers.all("ratelimit"),
        [r#""own";r=8;t=1"#, r#""agent";r=2;t=3600, "org";r=5;t=3600"#]
    );
    let exposed = answer.headers.get("access-control-expose-headers").unwrap();
    assert!(exposed.contains("ratelimit, ratelimit-policy"), "{exposed}");
    assert_eq!(remaining(&ask("/any/die").expect(502)), "agent=1 org=4");

    let of_no_org = env.token(json!({ "app_metadata": { "org_id": null } }));
    let unlimited = gateway.request("GET /any/thing").token(&of_no_org).send();
    for answer in [ask("/open/page"), unlimited] {
        assert_eq!(answer.expect(200).headers.get("ratelimit-policy"), None);
    }
}

#[test]
fn a_warm_request_under_controls_with_no_rate_asks_neither_redis_nor_the_store() {
    let fleet = Fleet::start(1, PATIENT_REDIS);
    let key = fleet.warm_key();
    change(
        &fleet.env,
        &fleet.nodes,
        "agents set bot --org acme --allow-from 127.0.0.1",
    );
    fleet.try_key(&key);
    let lookups = fleet.nodes[0].lookups("store");
    fleet.redis.call(&["config", "resetstat"]);
    (0..20).for_each(|_| assert_eq!(fleet.try_key(&key), [200]));
    let calls = fleet.redis.call(&["info", "commandstats"]);
    assert!(
        !calls.contains("cmdstat_get") && !calls.contains("cmdstat_eval"),
        "{calls}"
    );
    assert_eq!(fleet.nodes[0].lookups("store"), lookups);
}

#[test]
fn an_edit_of_its_key_gives_an_agent_no_new_allowance() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    change(&env, [&gateway], "agents set bot --org acme --rate-limit 1/1h");
    assert_eq!([(); 2].map(|()| gateway.try_key(&key)), [200, 429]);
    change(
        &env,
        [&gateway],
        &format!("keys edit {} --scopes actions:read --expires 200d", key.id),
    );
    assert_eq!(gateway.try_key(&key), 429);
}
