//! The walk-through of docs/mcp.md, in front of the stub's MCP server.

use std::process::Command;

use aaf_tests::env::TestEnv;
use aaf_tests::process::{Process, binary, free_port};
use aaf_tests::project_text;

use super::block;
use super::reader::Reader;

const PAGE: &str = "docs/mcp.md";

#[test]
fn the_guide_leads_from_an_open_server_to_two_agents_with_different_tools() {
    let mut stub = Process::start(Command::new(binary("upstream-stub")).args(["--listen", "127.0.0.1:0"]));
    let server = stub.announced("is listening on ");
    let listen = format!("127.0.0.1:{}", free_port());
    let on_free_ports = |text: &str| {
        text.replace("127.0.0.1:8080", &listen)
            .replace("127.0.0.1:9090", "127.0.0.1:0")
            .replace("http://127.0.0.1:9000", server.trim())
    };
    let env = TestEnv::new("");
    let mut reader = Reader::of_text(&env, &on_free_ports(&project_text(PAGE)));

    reader.run("\"refund\"");
    env.write("gateway.toml", on_free_ports(&block(PAGE, "[routes.mcp.tools]")));
    reader.run("keys create");
    let _gateway = env.serve();
    for step in ["tools/list", "$SUPPORT", "$BILLING", "routes", "explain", "diff"] {
        reader.run(step);
    }
    reader.assert_finished();
}
