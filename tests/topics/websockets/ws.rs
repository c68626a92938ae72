//! The client and the server of npm's `ws`.

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::process::{Process, Signal};
use aaf_tests::unix_now;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use super::{ROUTES, tunnel_line};
use crate::peers::Server;
use crate::{node, tls};

fn connect(gateway: &Gateway, headers: Value) -> Process {
    let input = json!({ "url": format!("ws://{}/ws/a", gateway.address), "headers": headers, "stays": true });
    let mut client = Process::start(&mut node::command("ws-client.js", &input));
    eventually("the echo", || {
        let has_ended = client.has_ended();
        let has_echo = client.stdout().contains("echoed");
        assert!(has_echo || !has_ended, "{}", client.stderr());
        has_echo
    });
    client
}

#[track_caller]
fn assert_closed(mut client: Process, server: &Server, code: u16) {
    let line = format!("closed {code}");
    assert!(client.wait().success());
    assert_eq!(client.stdout().lines().last(), Some(line.as_str()));
    eventually("the server to see the close", || server.handled().contains(&line));
}

#[test]
fn messages_cross_whole_over_tls_with_the_identity_and_what_was_negotiated() {
    let server = Server::websockets();
    let (env, gateway, authority) = tls::serving(&format!(
        "{}limits.max_body = \"1KiB\"\n{ROUTES}",
        server.as_upstream()
    ));
    let url = format!("wss://localhost:{}/ws/a", gateway.address.port());
    let headers = json!({ "X-Agent-Key": env.agent().secret, "X-Auth-Agent": "another" });
    let printed = node::run(
        "ws-client.js",
        json!({ "url": url, "headers": headers, "ca": authority.pem() }),
    );
    assert_eq!(
        printed,
        "{\"agent\":\"bot\"} chat permessage-deflate\nechoed\nclosed 1000\n"
    );
    let line = tunnel_line(&gateway);
    assert_eq!(line["reason"], "ok");
    assert_eq!(line.get("upgrade_dropped"), None);
}

#[test]
fn revocation_and_suspension_close_both_ends() {
    for (command, reason) in [
        ("keys revoke KEY", "key_revoked"),
        ("agents suspend bot --org acme", "agent_suspended"),
    ] {
        let server = Server::websockets();
        let (env, gateway) = TestEnv::serving(&format!("{}{ROUTES}", server.as_upstream()));
        let key = env.agent();
        let client = connect(&gateway, json!({ "X-Agent-Key": key.secret }));
        env.run(&command.replace("KEY", &key.id)).assert_success();
        assert_closed(client, &server, 1008);
        assert_eq!(tunnel_line(&gateway)["reason"], reason);
    }
}

#[test]
fn a_tokens_expiry_closes_both_ends() {
    let server = Server::websockets();
    let (env, gateway) = TestEnv::serving(&format!("{}{ROUTES}", server.as_upstream()));
    // Ten seconds of the leeway are left.
    let token = env.token(json!({ "exp": unix_now() - 20 }));
    let client = connect(&gateway, json!({ "Authorization": format!("Bearer {token}") }));
    assert_closed(client, &server, 1008);
    assert_eq!(tunnel_line(&gateway)["reason"], "token_expired");
}

#[test]
fn a_stop_closes_a_quiet_websocket_without_waiting_for_the_drain_timeout() {
    let server = Server::websockets();
    let (env, mut gateway) = TestEnv::serving(&format!(
        "{}server.drain_timeout = \"10m\"\n{ROUTES}",
        server.as_upstream()
    ));
    let client = connect(&gateway, json!({ "X-Agent-Key": env.agent().secret }));
    gateway.process.signal(Signal::TERM);
    assert_closed(client, &server, 1001);
    assert!(gateway.process.wait().success());
}
