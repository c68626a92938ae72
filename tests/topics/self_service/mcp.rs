//! The MCP SDK's client and server, with a child key between them.

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;
use serde_json::json;

use super::mint;
use crate::node;
use crate::peers::Server;

#[test]
fn the_sdks_client_calls_a_tool_with_a_child_as_its_bearer_token_until_the_parent_is_revoked() {
    let server = Server::mcp();
    let (env, gateway) = TestEnv::serving(&format!(
        r#"upstreams.tools.servers = ["{}"]
        routes = [{{ path = "/mcp", upstream = "tools", auth = ["api_key"], scopes = ["actions:write"], bearer_keys = true }}]"#,
        server.url()
    ));
    let parent = env.agent();
    let child = mint(&gateway, &parent);
    let input = json!({ "url": format!("http://{}/mcp", gateway.address), "token": child.secret });
    assert_eq!(node::run("mcp-bearer.js", input.clone()).trim(), "1 2");

    env.revoke(&parent);
    gateway.await_poll();
    Ran::of(&mut node::command("mcp-bearer.js", &input)).fails("UNAUTHORIZED");
}
