//! What a caller who floods costs Redis, which every other caller's limit depends on.

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::process::{Signal, raise_file_limit};
use aaf_tests::redis::Redis;
use aaf_tests::relay::Relay;
use aaf_tests::wait::ms;

const FLOOD: usize = 300;
const CALLS_PER_CALLER: u32 = 32;

/// Two nodes, on each of which an agent has used one of its two requests. So neither node's own count is full.
fn used_up(redis_port: u16) -> (TestEnv, [Gateway; 2], Key) {
    raise_file_limit();
    let env = TestEnv::new(&format!(
        r#"redis = {{ url = "redis://127.0.0.1:{redis_port}", timeout = "5s" }}
        limits.max_requests_per_caller = "unset"
        limits.agent_rate = {{ requests = 2, per = "1h" }}"#
    ));
    let key = env.agent();
    let nodes = [env.serve(), env.serve()];
    for node in &nodes {
        node.await_metric("redis_up", 1.0);
        assert_eq!(node.try_key(&key), 200);
    }
    (env, nodes, key)
}

/// Sends every request before it reads any answer.
fn assert_flood_is_refused(node: &Gateway, key: &Key) {
    let request = node.request("GET /any/a").key(key);
    let flood: Vec<_> = (0..FLOOD).map(|_| request.start()).collect();
    for mut connection in flood {
        let refusal = connection.response().unwrap().expect(429);
        let seconds = refusal.headers.get("retry-after").unwrap();
        assert!((3400..=3600).contains(&seconds.parse().unwrap()));
    }
}

#[test]
fn a_refusal_is_remembered_and_holds_when_redis_stops() {
    let redis = Redis::start("");
    let (_env, nodes, key) = used_up(redis.port);
    assert_eq!(nodes.each_ref().map(|node| node.try_key(&key)), [429, 429]);
    let before = redis.calls_of("evalsha");
    nodes.iter().for_each(|node| assert_flood_is_refused(node, &key));
    assert_eq!(redis.calls_of("evalsha"), before);

    redis.signal(Signal::KILL);
    for node in &nodes {
        node.await_metric("redis_up", 0.0);
        assert_eq!(node.try_key(&key), 429);
    }
}

#[test]
fn hundreds_of_requests_at_once_make_few_calls_and_loosen_no_limit() {
    let redis = Redis::start("");
    let relay = Relay::to(redis.port);
    let (env, nodes, key) = used_up(relay.port);
    let before = redis.calls_of("evalsha");
    // The flood is under way before the first refusal comes back.
    relay.delay(ms(200));
    assert_flood_is_refused(&nodes[0], &key);
    relay.delay(ms(0));
    let calls = redis.calls_of("evalsha") - before;
    assert!((1..=CALLS_PER_CALLER).contains(&calls), "{calls} calls");

    let other = env.create("--org globex --name bot --type agent");
    nodes.iter().for_each(|node| node.await_metric("redis_up", 1.0));
    assert_eq!(
        [0, 1, 0, 1].map(|node| nodes[node].try_key(&other)),
        [200, 200, 429, 429]
    );
}

#[test]
fn a_raised_limit_ends_a_remembered_refusal() {
    let redis = Redis::start("");
    let (env, [node, _], key) = used_up(redis.port);
    assert_eq!(node.try_key(&key), 429);
    env.run("agents set bot --org acme --rate-limit 3/1h")
        .assert_success();
    node.await_poll();
    assert_eq!([(); 2].map(|()| node.try_key(&key)), [200, 429]);
}
