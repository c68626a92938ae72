//! Signed identity.

use std::process::Command;

use aaf_tests::certs::{ed25519_key_pem, p256_key_pem};
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::issuer::decode_part;
use aaf_tests::process::{Process, free_port};
use aaf_tests::project_file;
use serde_json::json;

use crate::stub;

const SIGNING: &str = "assertion.key_files = [\"first.pem\"]\n";

fn serving(changes: &str) -> (TestEnv, Gateway) {
    let env = TestEnv::new(&format!("{SIGNING}{changes}"));
    env.write("first.pem", p256_key_pem());
    let gateway = env.serve();
    (env, gateway)
}

fn assertion_for(env: &TestEnv, gateway: &Gateway, key: &Key) -> String {
    assert_eq!(gateway.try_key(key), 200);
    env.upstream
        .last()
        .headers
        .get("x-auth-assertion")
        .unwrap()
        .into()
}

#[test]
fn it_holds_the_identity_and_is_signed_once_for_each_period() {
    let (env, gateway) = serving("");
    let key = env.agent();
    gateway.await_poll();
    let assertion = assertion_for(&env, &gateway, &key);
    let claims = decode_part(&assertion, 1);
    let told = json!(["iss", "aud", "sub", "org_id", "agent", "scopes"].map(|name| &claims[name]));
    assert_eq!(
        told,
        json!([
            "aaf-gateway",
            "firewall",
            key.id,
            "acme",
            "bot",
            ["actions:read", "actions:write"]
        ])
    );
    assert!(claims["exp"].as_i64().unwrap() <= aaf_tests::unix_now() + 60);
    (0..10).for_each(|_| assert_eq!(assertion_for(&env, &gateway, &key), assertion));
    assert_eq!(gateway.metric("assertions_signed_total"), 1.0);
    assert_ne!(
        decode_part(&assertion_for(&env, &gateway, &env.agent()), 1)["sub"],
        claims["sub"]
    );
    gateway
        .request("GET /open/a")
        .key(&key)
        .header("X-Auth-Assertion", &assertion)
        .send();
    assert_eq!(env.upstream.last().headers.get("x-auth-assertion"), None);
}

#[test]
fn a_new_signing_key_takes_over_while_the_old_stays_published() {
    let (env, gateway) = serving("");
    let key = env.agent();
    let header = || decode_part(&assertion_for(&env, &gateway, &key), 0);
    let old = header();
    env.write("second.pem", ed25519_key_pem());
    env.configure("assertion.key_files = [\"second.pem\", \"first.pem\"]");
    gateway.reload();
    let new = header();
    let set = gateway.admin_page("/.well-known/jwks.json").json();
    assert_eq!([&old["alg"], &new["alg"]], ["ES256", "EdDSA"]);
    assert_eq!(
        [&set["keys"][0]["kid"], &set["keys"][1]["kid"]],
        [&new["kid"], &old["kid"]]
    );
    assert!(!set.to_string().contains("\"d\""));
}

#[test]
fn builtin_jwks_publishes_the_public_keys_on_a_route() {
    let route = r#"routes = [{ path = "/keys.json", upstream = "builtin:jwks", public = true }]"#;
    TestEnv::new(route)
        .run("check")
        .fails("builtin:jwks needs an [assertion] section");
    let (env, gateway) = serving(route);
    let set = gateway.request("GET /keys.json").send().expect(200).json();
    assert_eq!(
        gateway
            .request("POST /keys.json")
            .send()
            .expect(405)
            .headers
            .get("allow"),
        Some("GET, HEAD")
    );
    assert_eq!(env.upstream.count(), 0);
    assert_eq!(set, gateway.admin_page("/.well-known/jwks.json").json());
    assert_eq!(
        set["keys"][0]["kid"],
        decode_part(&assertion_for(&env, &gateway, &env.agent()), 0)["kid"]
    );
    assert_eq!(set["keys"][0].get("d"), None);
}

/// `start` runs a service that checks assertions for the audience `service`, given the JWKS address.
fn assert_only_the_gateway_gets_in(start: impl Fn(&str) -> (Process, String)) {
    let (env, gateway) = serving("");
    let (_service, url) = start(&format!("http://{}/.well-known/jwks.json", gateway.admin));
    env.configure(&format!(
        "{SIGNING}upstreams.service.servers = [\"{url}\"]
        routes = [
            {{ path = \"/admin/service\", upstream = \"service\", auth = [\"api_key\"] }}]"
    ));
    gateway.reload();
    let key = env.agent();
    assert!(
        gateway
            .request("GET /admin/service")
            .key(&key)
            .send()
            .expect(200)
            .text()
            .contains(&key.id)
    );

    let bypass = || {
        stub::direct(&url, "GET /admin/service")
            .header("X-Auth-Type", "api_key")
            .header("X-Auth-Subject", &key.id)
    };
    let for_another_upstream = assertion_for(&env, &gateway, &key);
    assert_eq!(
        [
            bypass().status(),
            bypass()
                .header("X-Auth-Assertion", &for_another_upstream)
                .status()
        ],
        [401, 401]
    );
}

#[test]
fn the_stub_can_require_it() {
    assert_only_the_gateway_gets_in(|jwks| {
        stub::start(&format!("--require-assertion {jwks} --audience service"))
    });
}

#[test]
fn the_node_service_of_the_manual_verifies_it_with_jose() {
    assert_only_the_gateway_gets_in(|jwks| {
        let port = free_port();
        let mut command = Command::new("node");
        command
            .arg(project_file("docs/reference/verify-assertion.js"))
            .env("JWKS_URL", jwks)
            .env("AUDIENCE", "service");
        let process = Process::start(command.env("PORT", port.to_string()));
        aaf_tests::wait::eventually("the service", || {
            std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        (process, format!("http://127.0.0.1:{port}"))
    });
}

#[test]
fn a_key_whose_scope_the_config_has_withdrawn_is_signed_once_too() {
    let listing = |scopes: &str| format!("scopes = [\"mcp:call\"]\nagent_scopes = [{scopes}]");
    let (env, gateway) = serving(&listing("\"mcp:call\""));
    let key = env.create("--org acme --name bot --type agent --scopes actions:read,mcp:call");
    gateway.await_poll();
    let scopes = || decode_part(&assertion_for(&env, &gateway, &key), 1)["scopes"].clone();
    assert_eq!(scopes(), json!(["actions:read", "mcp:call"]));
    env.configure(&format!("{SIGNING}{}", listing("")));
    gateway.reload();
    let before = gateway.metric("assertions_signed_total");
    (0..20).for_each(|_| assert_eq!(scopes(), json!(["actions:read"])));
    // The file's change and the signal may each bring a reload, which starts with no signatures.
    assert!(gateway.metric("assertions_signed_total") - before <= 2.0);
}
