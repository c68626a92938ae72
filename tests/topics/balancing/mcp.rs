//! Two replicas of the MCP SDK's server, with the SDK's client.

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;
use serde_json::json;

use crate::node;
use crate::peers::Server;

#[test]
fn a_session_fails_under_round_robin_and_lasts_across_nodes_and_keys_by_caller() {
    let replicas = [Server::mcp(), Server::mcp()];
    let servers = format!(
        "upstreams.firewall.servers = {:?}\n",
        replicas.each_ref().map(Server::url)
    );
    let env = TestEnv::new("");
    let keys = [(); 3].map(|()| env.agent().secret);
    let session = |balance: &str| {
        env.configure(&format!("{servers}upstreams.firewall.balance = \"{balance}\""));
        let nodes = [env.serve(), env.serve()];
        let urls = nodes
            .each_ref()
            .map(|node| format!("http://{}/any/mcp", node.address));
        Ran::of(&mut node::command(
            "mcp-session.js",
            &json!({ "urls": urls, "keys": keys }),
        ))
    };
    session("round_robin").fails("no such session");
    assert_eq!(session("caller").assert_success().trim(), "1 2 3 4 5 6");
}
