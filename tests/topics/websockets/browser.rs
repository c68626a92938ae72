//! Web pages in Chromium, with a server of npm's `ws` behind the gateway.

use std::process::Command;

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::mock::Mock;
use aaf_tests::process::{Process, Ran};
use aaf_tests::upstream;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use crate::peers::Server;
use crate::{manual, node};

/// `/page` stands for a web page, and `/live` is a WebSocket.
fn settings(sockets: &Server, pages: &Mock) -> String {
    format!(
        r#"{}upstreams.pages.servers = ["{}"]
        [[routes]]
        path = "/page"
        upstream = "pages"
        public = true
        [[routes]]
        path = "/live"
        upstream = "firewall"
        auth = ["api_key", "jwt"]
        websocket = true
        websocket_credentials = true
        "#,
        sockets.as_upstream(),
        pages.url()
    )
}

/// Each attempt is the host of a page, and the credential that it offers to `api.example.test`.
fn chromium(gateway: &Gateway, attempts: &[(&str, &str)], stays: bool) -> Command {
    let describe = |&(host, credential): &(&str, &str)| json!({ "host": host, "path": "/live", "credential": credential });
    let input = json!({
        "port": gateway.address.port(),
        "code": manual::block("docs/reference/services.md", "new WebSocket"),
        "attempts": attempts.iter().map(describe).collect::<Value>(),
        "stays": stays,
    });
    node::command("browser-websocket.js", &input)
}

#[test]
fn a_page_signs_in_with_a_subprotocol_until_its_key_is_revoked() {
    let (sockets, pages) = (Server::websockets(), upstream::start());
    let (env, gateway) = TestEnv::serving(&settings(&sockets, &pages));
    let (key, token) = (env.agent(), env.token(json!({})));
    let attempts = [
        ("api.example.test", "aaf_unknown"),
        ("other.example.test", &token),
        ("api.example.test", &token),
        ("api.example.test", &key.secret),
    ];
    let mut browser = Process::start(&mut chromium(&gateway, &attempts, true));
    eventually("the last attempt", || {
        assert!(!browser.has_ended(), "{}{}", browser.stdout(), browser.stderr());
        browser.stdout().lines().count() == attempts.len()
    });
    // The open WebSocket is judged again after a reload, and must still be found to have its key.
    gateway.reload();
    env.revoke(&key);
    assert!(browser.wait().success(), "{}", browser.stderr());
    assert_eq!(
        browser.stdout(),
        "closed 1006\nclosed 1006\nchat {}\nchat {\"agent\":\"bot\"}\nclosed 1008\n"
    );
    for reason in ["key_unknown", "origin_not_allowed", "key_revoked"] {
        eventually(reason, || {
            gateway.access_log().iter().any(|line| line["reason"] == reason)
        });
    }
}

#[test]
fn a_page_on_another_origin_gets_in_once_the_route_names_it() {
    let (sockets, pages) = (Server::websockets(), upstream::start());
    let (env, gateway) = TestEnv::serving(&settings(&sockets, &pages));
    let origin = format!("http://app.example.test:{}", gateway.address.port());
    env.configure(&format!(
        "{}websocket_origins = [{origin:?}]",
        settings(&sockets, &pages)
    ));
    gateway.reload();
    let token = env.token(json!({}));
    let attempts = ["app.example.test", "other.example.test"].map(|host| (host, token.as_str()));
    let printed = Ran::of(&mut chromium(&gateway, &attempts, false)).assert_success();
    assert_eq!(printed, "chat {}\nclosed 1006\n");
}
