//! The metadata and the challenges of RFC 9728.

use aaf_tests::env::TestEnv;
use aaf_tests::issuer::ISSUER;
use serde_json::json;

use super::Site;

const METADATA: &str = "/.well-known/oauth-protected-resource";

const MCP: &str = r#"[[routes]]
    path = "/a/mcp"
    upstream = "firewall"
    auth = ["api_key", "github", "okta", "jwt"]
    scopes = ["actions:read"]
    resource = "https://api.example/a/mcp"
    mcp = { tools = { refund = ["approvals:write"] }, prompts = ["audit:read"] }"#;

#[test]
fn the_metadata_names_the_issuers_of_people_and_the_scopes_of_tools() {
    let site = Site::with(MCP);
    assert_eq!(
        site.gateway
            .request(&format!("GET {METADATA}/a/mcp"))
            .send()
            .expect(200)
            .json(),
        json!({
            "resource": "https://api.example/a/mcp",
            "authorization_servers": [site.okta.server.url(), ISSUER],
            "scopes_supported": ["actions:read", "approvals:write", "audit:read"],
        })
    );
    assert_eq!(site.gateway.request(&format!("GET {METADATA}")).status(), 404);
    assert_eq!(
        site.gateway.request(&format!("POST {METADATA}/a/mcp")).status(),
        405
    );
    assert_eq!(site.env.upstream.count(), 0);
}

#[test]
fn each_401_and_403_leads_to_the_metadata_whatever_host_the_client_names() {
    let site = Site::with(MCP);
    let request = || {
        site.gateway
            .request("GET /a/mcp")
            .header("X-Forwarded-Host", "evil.example")
    };
    let names = format!(
        r#"resource_metadata="https://api.example{METADATA}/a/mcp", scope="actions:read approvals:write audit:read""#
    );
    let allowed = site.okta.token(json!({ "scp": "actions:read" }));
    let unauthorized = format!(r#"Bearer {names}, ApiKey realm="aaf-gateway""#);
    for (request, status, challenge) in [
        (request(), 401, unauthorized.clone()),
        (request().token("not.a.token"), 401, unauthorized.clone()),
        (request().header("X-Agent-Key", "aaf_unknown"), 401, unauthorized),
        (
            request().token(&site.okta.token(json!({}))),
            403,
            format!(r#"Bearer error="insufficient_scope", {names}"#),
        ),
        (
            request().token(&allowed).header("Origin", "https://evil.example"),
            403,
            format!("Bearer {names}"),
        ),
    ] {
        assert_eq!(
            request.send().expect(status).headers.get("www-authenticate"),
            Some(challenge.as_str())
        );
    }
    let elsewhere = site.gateway.request("GET /audit").send().expect(401);
    assert_eq!(
        elsewhere.headers.get("www-authenticate"),
        Some(r#"Bearer realm="aaf-gateway""#)
    );
}

#[test]
fn the_routes_of_one_resource_share_its_metadata_on_their_hosts() {
    let site = Site::with(
        r#"[[groups]]
        hosts = ["api.example"]
        upstream = "firewall"
        resource = "https://api.example"
        routes = [
            { path = "/one", auth = ["okta"] },
            { path = "/two", auth = ["jwt", "okta"], any_scopes = ["audit:read", "actions:read"] },
        ]"#,
    );
    let get = |path: &str| {
        site.gateway
            .request(&format!("GET {path}"))
            .host("api.example")
            .send()
    };
    let metadata = get(METADATA).expect(200).json();
    assert_eq!(
        metadata["authorization_servers"],
        json!([site.okta.server.url(), ISSUER])
    );
    assert_eq!(
        metadata["scopes_supported"],
        json!(["actions:read", "audit:read"])
    );
    assert_eq!(site.gateway.request(&format!("GET {METADATA}")).status(), 404);
    let challenge = format!(r#"Bearer resource_metadata="https://api.example{METADATA}""#);
    assert_eq!(
        get("/one").headers.get("www-authenticate"),
        Some(challenge.as_str())
    );
}

#[test]
fn a_resource_that_no_client_could_use_is_an_error() {
    let env = TestEnv::new("");
    let config = |fields: &str| {
        format!(
            r#"upstreams.api.servers = ["http://127.0.0.1:1"]
            jwt = {{ issuer = "https://a.example", jwks_url = "https://a.example/jwks" }}
            routes = [
                {{ path = "/one", upstream = "api", auth = ["jwt"], resource = "https://api.example/mcp" }},
                {{ path = "/two", upstream = "api", {fields} }}, # here
            ]"#
        )
    };
    for (resource, cause) in [
        ("/mcp", "https://"),
        ("http://api.example/two", "https://"),
        ("https://api.example/two?a", "no query"),
        ("https://api.example/{org}/mcp", "parameter"),
        ("https://api.example/\"", "quote"),
        ("https://other.example/mcp", "at one path"),
    ] {
        env.assert_error_at_mark(
            &config(&format!("auth = ['jwt'], resource = '{resource}'")),
            cause,
        );
    }
    env.assert_error_at_mark(
        &config("public = true, resource = 'https://api.example/two'"),
        "public",
    );
}
