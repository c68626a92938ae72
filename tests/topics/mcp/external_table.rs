//! A fleet whose keys are in another program's table, so that its store has no secret.

use aaf_tests::env::Key;
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::Postgres;
use aaf_tests::redis::Redis;

use super::limits::LIMITED;
use super::sessions::open;
use super::{Shop, call, config, has_run, tool_error};
use crate::manual;

#[test]
fn nodes_share_sessions_by_the_configured_secret_and_a_tools_limit_through_redis() {
    let (shop, postgres, redis) = (Shop::new(), Postgres::start(), Redis::start(""));
    postgres.sql(&manual::block(
        "docs/guides/move-existing-keys.md",
        "CREATE TABLE",
    ));
    postgres.sql(
        "INSERT INTO api_keys (key_hash, organization_id, name, key_type)
        VALUES (encode(sha256('aaf_one'), 'hex'), 'acme', 'bot', 'agent')",
    );
    let key = Key::given("aaf_one");
    let example: toml::Table = manual::block("docs/guides/move-existing-keys.md", "query = ")
        .parse()
        .unwrap();
    let node_with = |secret: &str| {
        let settings = format!(
            r#"store = {{ url = "{}", query = {}, secret = "{}" }}
            redis = {{ url = "{}", secret = "{}", timeout = "10s" }}"#,
            postgres.url(),
            example["store"]["query"],
            secret.repeat(32),
            redis.url(),
            "r".repeat(32),
        );
        let file = format!("{secret}.toml");
        let text = shop.env.config_with(&config(&shop.server, &settings, LIMITED));
        shop.env.write(&file, text);
        let node = Gateway::start(&mut shop.env.command(&format!("serve --config {file}")), None);
        node.await_metric("redis_up", 1.0);
        node
    };
    let nodes = ["a", "a", "b"].map(node_with);
    let [first, second, stranger] = nodes
        .each_ref()
        .map(|node| node.request("POST /mcp").key(&key).json(call("refund")));

    let session = open(first.clone());
    assert_eq!(stranger.header("Mcp-Session-Id", &session).status(), 404);
    assert!(has_run(&second.header("Mcp-Session-Id", &session).send()));
    assert!(tool_error(&first.send()).starts_with("Too many requests"));

    // This config needs no secret, but the node keeps its external table until a restart.
    shop.env
        .write("b.toml", shop.env.config_with(&config(&shop.server, "", LIMITED)));
    nodes[2].await_log("needs `store.secret` while the keys come from");
}
