//! The official SDKs at both ends: each client against each server, stateful and stateless, in each revision.

use std::process::Command;

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;
use aaf_tests::project_file;
use serde_json::{Value, json};

use crate::peers::Server;

const SDKS: [&str; 4] = ["ts-1", "ts-2", "py-1", "py-2"];
const WITH_HANDSHAKE: [&str; 3] = ["2025-03-26", "2025-06-18", "2025-11-25"];
/// It has no handshake and no sessions. Only the second major versions speak it.
const MODERN: &str = "2026-07-28";

/// Runs the `client` or the `server` of `tests/peers/mcp` on one SDK.
fn peer(sdk: &str, role: &str) -> Command {
    let script = project_file("tests/peers/mcp").join(role);
    let (language, major) = sdk.split_once('-').unwrap();
    let mut command;
    if language == "ts" {
        command = Command::new("node");
        command.arg(script.with_extension("js")).arg(major);
    } else {
        command = Command::new(project_file(&format!("target/tools/mcp-{major}/bin/python")));
        command.arg(script.with_extension("py"));
    }
    command
}

/// Each URL and revision that a client tries, with the revision that it must end up with.
fn cases(client: &str, gateway: &str) -> Vec<([String; 2], &'static str)> {
    let mut cases = Vec::new();
    for server in SDKS {
        for mode in ["stateful", "stateless"] {
            let case = |revision: &str| [format!("http://{gateway}/{server}/{mode}"), revision.into()];
            cases.extend(WITH_HANDSHAKE.map(|revision| (case(revision), revision)));
            if client.ends_with('2') {
                let is_modern = server == "py-2" || (server, mode) == ("ts-2", "stateless");
                cases.push((case(MODERN), if is_modern { MODERN } else { "2025-11-25" }));
            }
        }
    }
    cases
}

#[test]
fn each_client_sees_and_calls_only_its_tools_and_goes_on_after_a_refusal() {
    let servers = SDKS.map(|sdk| Server::listening(peer(sdk, "server")));
    let mut config = String::new();
    for (sdk, server) in SDKS.iter().zip(&servers) {
        config += &format!(
            r#"upstreams.{sdk}.servers = ["{}"]
            "#,
            server.url()
        );
    }
    for sdk in SDKS {
        config += &format!(
            r#"[[routes]]
            path = "/{sdk}/{{mode}}"
            strip_prefix = "/{sdk}"
            upstream = "{sdk}"
            auth = ["api_key"]
            bearer_keys = true
            mcp.tools = {{ search = ["actions:read"], refund = ["approvals:write"] }}
            "#
        );
    }
    let (env, gateway) = TestEnv::serving(&config);
    let key = env.agent();

    let mut sessions = 0;
    for client in SDKS {
        let cases = cases(client, &gateway.address.to_string());
        let asked: Vec<_> = cases.iter().map(|(case, _)| case).collect();
        let printed = Ran::of(
            peer(client, "client")
                .arg(&key.secret)
                .arg(json!(asked).to_string()),
        )
        .assert_success();
        assert_eq!(printed.lines().count(), cases.len(), "{client}");
        for (line, (case, revision)) in printed.lines().zip(&cases) {
            let expected = json!({
                "revision": revision,
                "tools": ["search"],
                "refund": [true, "API key lacks required scope: approvals:write"],
                "resources": -32601,
                "search": [false, "search ran"],
            });
            assert_eq!(
                serde_json::from_str::<Value>(line).unwrap(),
                expected,
                "{client} {case:?}"
            );
        }
        sessions += cases.len();
    }
    let ran: Vec<String> = servers.iter().flat_map(Server::handled).collect();
    assert_eq!(ran, vec!["search"; sessions]);
    let reasons = [
        "ok",
        "scope_missing",
        "mcp_method_not_allowed",
        "connection_closed",
    ];
    for line in gateway.access_log() {
        assert!(reasons.iter().any(|reason| line["reason"] == *reason), "{line}");
    }
}
