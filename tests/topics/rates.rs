//! Rate limits on routes.

mod floods;
mod script;
pub mod shares;

use aaf_tests::env::TestEnv;
use aaf_tests::fleet::{Fleet, PATIENT_REDIS};
use aaf_tests::wait::ms;
use serde_json::json;

const ROUTES: &str = r#"routes = [
    { path = "/mine/{id}", upstream = "firewall", auth = ["api_key", "jwt"], rate_limit = { requests = 4, per = "1h" } },
    { path = "/all", upstream = "firewall", public = true, rate_limit = { requests = 2, per = "1h" } },
    { path = "/brief", upstream = "firewall", public = true, rate_limit = { requests = 1, per = "2s" } },
]
"#;

fn fleet() -> Fleet {
    Fleet::start(2, &format!("{ROUTES}{PATIENT_REDIS}"))
}

#[test]
fn a_limit_holds_across_the_fleet_for_each_key_even_in_a_burst() {
    let fleet = fleet();
    for key in [fleet.warm_key(), fleet.warm_key()] {
        let burst: Vec<_> = (0..20)
            .map(|n| {
                fleet.nodes[n % 2]
                    .request(&format!("GET /mine/{n}"))
                    .key(&key)
                    .start()
            })
            .collect();
        let mut statuses: Vec<u16> = burst
            .into_iter()
            .map(|mut connection| connection.response().unwrap().status)
            .collect();
        statuses.sort_unstable();
        assert_eq!(statuses, [&[200; 4][..], &[429; 16]].concat());
    }
}

#[test]
fn a_new_token_gives_a_person_no_new_tries_at_a_recovery_code() {
    let fleet = fleet();
    let verify = |sub: &str, n: usize| {
        let token = fleet
            .env
            .token(json!({ "sub": sub, "session_id": n.to_string() }));
        fleet.nodes[n % 2]
            .request("POST /v1/mfa/recovery-codes/verify")
            .token(&token)
            .send()
    };
    (0..5).for_each(|n| assert_eq!(verify("ada", n).status, 200));
    let refused = verify("ada", 5);
    refused.error(429, "RATE_LIMITED");
    assert!((800..=900).contains(&refused.headers.get("retry-after").unwrap().parse().unwrap()));
    assert_eq!(verify("bob", 0).status, 200);
}

#[test]
fn a_public_route_counts_by_the_real_address() {
    let (_env, gateway) = TestEnv::serving(&format!("{ROUTES}server.trusted_proxies = [\"127.0.0.9\"]"));
    let ask = |(host, claimed): (u8, &str)| {
        gateway
            .request("GET /all")
            .from(host)
            .header("X-Forwarded-For", claimed)
            .status()
    };
    assert_eq!(
        [(1, "1.1.1.1"), (1, "2.2.2.2"), (1, "3.3.3.3"), (2, "1.1.1.1")].map(ask),
        [200, 200, 429, 200]
    );
    assert_eq!(
        [
            (9, "5.5.5.5"),
            (9, "7.7.7.7, 5.5.5.5"),
            (9, "5.5.5.5"),
            (9, "6.6.6.6")
        ]
        .map(ask),
        [200, 200, 429, 200]
    );
}

#[test]
fn retry_after_is_long_enough() {
    let fleet = fleet();
    let ask = |node: usize| fleet.nodes[node].request("GET /brief").send();
    ask(0).expect(200);
    let seconds: u64 = ask(1)
        .expect(429)
        .headers
        .get("retry-after")
        .unwrap()
        .parse()
        .unwrap();
    std::thread::sleep(ms(seconds * 1000));
    ask(1).expect(200);
}

#[test]
fn without_redis_each_node_goes_on_from_its_own_count() {
    let mut fleet = fleet();
    let key = fleet.warm_key();
    let requests: Vec<_> = fleet
        .nodes
        .iter()
        .map(|node| node.request("GET /mine/1").key(&key))
        .collect();
    assert_eq!([0, 0].map(|node| requests[node].status()), [200, 200]);
    fleet.redis.kill();
    assert_eq!(
        [0, 0, 0, 1].map(|node| requests[node].status()),
        [200, 200, 429, 200]
    );
}

#[test]
fn a_route_with_no_limit_makes_no_redis_call() {
    let fleet = fleet();
    let key = fleet.warm_key();
    fleet.await_poll();
    fleet.try_key(&key);
    fleet.redis.call(&["config", "resetstat"]);
    (0..20).for_each(|_| assert_eq!(fleet.try_key(&key), [200, 200]));
    let calls = fleet.redis.call(&["info", "commandstats"]);
    assert!(
        !calls.contains("cmdstat_get") && !calls.contains("cmdstat_eval"),
        "{calls}"
    );
}
