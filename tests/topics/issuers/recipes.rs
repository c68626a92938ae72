//! Each recipe of the guide, with a token of its vendor's documented shape.

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::issuer::{Issuer, Signer};
use aaf_tests::project_text;
use serde_json::{Value, json};

use crate::manual::reader::Reader;

const GUIDE: &str = "docs/guides/add-an-issuer.md";

/// For each recipe: a token's claims, a change that must shut it out, and the headers that it gets in with.
fn recipes() -> [(Value, Value, [&'static str; 4]); 6] {
    [
        (
            json!({
                "iss": "https://acme.okta.com/oauth2/default", "aud": "api://orders", "sub": "alice@acme.example",
                "uid": "00u1", "cid": "0oa1", "scp": ["openid", "orders:read", "orders:write"], "acr": "phr", "ver": 1,
            }),
            json!({ "aud": "api://default" }),
            ["okta:00u1", "acme", "orders:read", "aal2"],
        ),
        (
            json!({
                "iss": "https://login.microsoftonline.com/11111111-2222-3333-4444-555555555555/v2.0",
                "aud": "66666666-7777-8888-9999-000000000000", "sub": "pairwise", "oid": "o-1", "azp": "app",
                "scp": "orders:read orders:write", "roles": ["clerk"], "acrs": ["c1"], "ver": "2.0",
            }),
            // Tenants share their signing keys.
            json!({ "iss": "https://login.microsoftonline.com/99999999-2222-3333-4444-555555555555/v2.0" }),
            ["entra:o-1", "acme", "orders:read", "aal2"],
        ),
        (
            json!({
                "iss": "https://acme.eu.auth0.com/", "sub": "auth0|1", "azp": "app", "org_id": "org_1",
                "aud": ["https://api.example.com", "https://acme.eu.auth0.com/userinfo"], "scope": "openid orders:read",
            }),
            json!({ "aud": "https://acme.eu.auth0.com/userinfo" }),
            ["auth0:auth0|1", "org_1", "orders:read", "aal1"],
        ),
        (
            json!({
                "iss": "https://sso.example.com/realms/acme", "aud": ["orders", "account"], "sub": "k-1", "typ": "Bearer",
                "azp": "app", "scope": "profile email", "realm_access": { "roles": ["offline_access", "clerk"] },
            }),
            json!({ "typ": "ID" }),
            ["keycloak:k-1", "acme", "orders:read", "aal1"],
        ),
        (
            json!({
                "iss": "https://token.actions.githubusercontent.com", "aud": "https://api.example.com",
                "sub": "repo:acme/app:ref:refs/heads/main", "repository": "acme/app", "repository_id": "74", "ref": "refs/heads/main",
            }),
            json!({ "repository_id": "75" }),
            [
                "github:repo:acme/app:ref:refs/heads/main",
                "acme",
                "orders:read",
                "",
            ],
        ),
        (
            json!({
                "iss": "https://kubernetes.default.svc.cluster.local", "aud": ["aaf-gateway"], "sub": "system:serviceaccount:shop:worker",
                "kubernetes.io": { "namespace": "shop", "serviceaccount": { "name": "worker", "uid": "0f5e2a31-7c1d-4b8e-9a60-3d2f8c7b1e44" } },
            }),
            json!({ "kubernetes.io": { "namespace": "shop", "serviceaccount": { "name": "worker", "uid": "made-again" } } }),
            [
                "cluster:system:serviceaccount:shop:worker",
                "acme",
                "orders:read orders:write",
                "",
            ],
        ),
    ]
}

#[test]
fn each_recipe_lets_its_vendors_token_in_and_a_strangers_not() {
    let env = TestEnv::new("");
    let authority = Authority::create();
    env.write("ca.crt", authority.pem());
    env.write("token", "of-the-gateways-pod");
    let guide = project_text(GUIDE).replace("/var/run/secrets/kubernetes.io/serviceaccount/", "");
    Reader::of_text(&env, &guide).finish();
    assert_eq!(env.run("check --json").json()["warnings"], json!([]));

    // Only the addresses change: of the gateway, of the service, and of each issuer's keys.
    let signer = Signer::rs256("vendor");
    let keys = Issuer::start(Some(authority.server("localhost", false)));
    keys.publish(&[&signer]);
    let mut config: toml::Table = std::fs::read_to_string(env.path("gateway.toml"))
        .unwrap()
        .parse()
        .unwrap();
    for (_, issuer) in config["issuers"].as_table_mut().unwrap() {
        let fields = issuer.as_table_mut().unwrap();
        fields.insert("jwks_url".into(), keys.server.url().into());
        fields.insert("ca_file".into(), "ca.crt".into());
    }
    let listeners = "[server]\nlisten = '127.0.0.1:0'\nadmin_listen = '127.0.0.1:0'";
    let config = config
        .to_string()
        .replace("http://127.0.0.1:9000", &env.upstream.url());
    env.write("gateway.toml", format!("{config}\n{listeners}"));
    let gateway = env.serve();

    for (mut claims, strangers, expected) in recipes() {
        let status = |claims: &Value| {
            gateway
                .request("GET /orders")
                .token(&signer.plain_token(claims.clone()))
                .status()
        };
        assert_eq!(status(&claims), 200, "{claims}");
        let seen = env.upstream.last();
        let headers = ["subject", "org-id", "scopes", "aal"]
            .map(|name| seen.headers.get(&format!("x-auth-{name}")).unwrap_or_default());
        assert_eq!(headers, expected);
        claims
            .as_object_mut()
            .unwrap()
            .extend(strangers.as_object().unwrap().clone());
        assert_eq!(status(&claims), 401, "{claims}");
    }
}
