//! A real OpenID provider, `oidc-provider`, and the official MCP clients.

use std::process::Command;

use aaf_tests::client::Request;
use aaf_tests::env::TestEnv;
use aaf_tests::issuer::decode_part;
use aaf_tests::process::{Ran, free_port};
use aaf_tests::project_file;
use aaf_tests::wait::eventually;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use crate::peers::Server;

const ALGORITHMS: [&str; 10] = [
    "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA", "Ed25519",
];

#[test]
fn a_token_of_each_of_its_algorithms_gets_in_by_discovery() {
    let provider = Server::openid_provider();
    let (env, gateway) = TestEnv::serving(&format!(
        r#"routes = [{{ path = "/orders", upstream = "firewall", auth = ["real"], scopes = ["actions:read"] }}]
        issuers.real = {{ issuer = "{}", audience = {}, scope_claim = "scope", max_scopes = ["actions:read"] }}"#,
        provider.url(),
        json!(ALGORITHMS.map(|alg| format!("urn:alg:{alg}"))),
    ));
    for alg in ALGORITHMS {
        let issued = Request::new(
            provider.url().replace("http://", "").parse().unwrap(),
            "POST /token",
        )
        .header(
            "Authorization",
            &format!("Basic {}", STANDARD.encode("reporter:secret-of-reporter")),
        )
        .header("Content-Type", "application/x-www-form-urlencoded")
        .body(format!(
            "grant_type=client_credentials&scope=actions:read&resource=urn:alg:{alg}"
        ));
        let issued = issued.send().expect(200).json();
        let token = issued["access_token"].as_str().unwrap();
        assert_eq!(decode_part(token, 0)["alg"], alg);
        assert_eq!(gateway.request("GET /orders").token(token).status(), 200, "{alg}");
    }
    assert_eq!(
        env.upstream.last().headers.get("x-auth-client-id"),
        Some("reporter")
    );
}

#[test]
fn an_mcp_client_finds_the_provider_from_the_gateways_url_and_calls_a_tool() {
    let (provider, shop) = (Server::openid_provider(), Server::mcp_shop());
    let address = format!("127.0.0.1:{}", free_port());
    let url = format!("http://{address}/stateful");
    let (_env, gateway) = TestEnv::serving(&format!(
        r#"server.listen = "{address}"
        upstreams.shop.servers = ["{}"]

        [issuers.real]
        issuer = "{}"
        audience = "{url}"
        org = "acme"
        scope_claim = "scope"
        max_scopes = ["actions:read"]
        agents = [{{ org = "acme", name = "night-shift", scopes = ["actions:read"], claims.client_id = "nightly" }}]

        [[routes]]
        path = "/stateful"
        upstream = "shop"
        auth = ["api_key", "real"]
        resource = "{url}"
        mcp.tools = {{ search = ["actions:read"], refund = ["approvals:write"] }}"#,
        shop.url(),
        provider.url(),
    ));
    let callers = [
        (&["nightly", "secret-of-nightly"][..], "workload", "real:nightly"),
        (&["reporter", "secret-of-reporter"], "jwt", "real:reporter"),
        (&[], "jwt", "real:alice"),
    ];
    for (runs, major) in (1..).zip(["1", "2"]) {
        for (credentials, kind, subject) in callers {
            let mut client = Command::new("node");
            client
                .arg(project_file("tests/peers/mcp/oauth-client.js"))
                .args([major, &url])
                .args(credentials);
            assert_eq!(
                Ran::of(&mut client).json(),
                json!(["search ran", "Token lacks required scope: approvals:write"]),
                "{major} {subject}"
            );
            eventually(subject, || {
                let log = gateway.access_log();
                let searches = log
                    .iter()
                    .filter(|line| line["tool"] == "search" && line["auth"] == kind);
                searches.filter(|line| line["subject"] == subject).count() == runs
            });
        }
    }
    assert_eq!(shop.handled(), ["search"; 6]);
}
