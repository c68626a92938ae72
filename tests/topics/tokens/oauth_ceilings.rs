//! The table form of `oauth_clients`.

use aaf_tests::env::TestEnv;
use serde_json::{Value, json};

const CLIENTS: &str =
    r#"jwt.oauth_clients = { app = ["actions:read", "audit:read"], all = ["admin:*"], none = [] }"#;

fn token(env: &TestEnv, client: Value, role: &str) -> String {
    env.token(json!({ "client_id": client, "app_metadata": { "role": role } }))
}

#[test]
fn a_client_has_what_both_the_person_and_its_ceiling_allow() {
    let (env, gateway) = TestEnv::serving(CLIENTS);
    let approver = "actions:read approvals:read approvals:write";
    for (client, role, scopes) in [
        (json!("app"), "approver", "actions:read"),
        (json!("app"), "admin", "actions:read audit:read"),
        (json!("app"), "nobody", ""),
        (json!("all"), "approver", approver),
        (json!("none"), "admin", ""),
        (Value::Null, "approver", approver),
    ] {
        assert_eq!(gateway.try_token(&token(&env, client, role)), 200);
        assert_eq!(env.upstream.last().headers.get("x-auth-scopes"), Some(scopes));
    }
    assert_eq!(gateway.try_token(&token(&env, json!("other"), "admin")), 401);
}

#[test]
fn a_scope_claim_neither_gives_nor_takes() {
    let (env, gateway) = TestEnv::serving("");
    let token = env.token(json!({ "scope": "audit:read", "app_metadata": { "role": "approver" } }));
    assert_eq!(gateway.try_token(&token), 200);
    assert_eq!(
        env.upstream.last().headers.get("x-auth-scopes"),
        Some("actions:read approvals:read approvals:write")
    );
}

#[test]
fn a_reload_lowers_the_ceiling_of_a_cached_token() {
    let (env, gateway) = TestEnv::serving(r#"jwt.oauth_clients = ["app"]"#);
    let token = token(&env, json!("app"), "approver");
    let approve = || {
        gateway
            .request("POST /v1/approvals/1/approve")
            .token(&token)
            .status()
    };
    assert_eq!(approve(), 200);
    env.configure(CLIENTS);
    gateway.reload();
    assert_eq!(approve(), 403);
}

#[test]
fn check_warns_of_the_list_and_diff_shows_a_ceiling() {
    let env = TestEnv::new(r#"jwt.oauth_clients = ["app"]"#);
    let warns = || {
        env.run("check --json")
            .json()
            .to_string()
            .contains("all the scopes of the person")
    };
    assert!(warns());
    env.write("old.toml", env.config_with(r#"jwt.oauth_clients = ["app"]"#));
    env.configure(CLIENTS);
    assert!(!warns());
    let diff = env.run("diff old.toml gateway.toml").assert_success();
    assert!(
        diff.contains(r#""app" with at most (actions:read audit:read)"#),
        "{diff}"
    );
    env.configure(r#"jwt.oauth_clients = { app = ["action:read"] }"#);
    env.run("check").fails("unknown scope");
}

#[test]
fn a_star_in_the_table_is_the_ceiling_of_every_unlisted_client() {
    let table = r#"jwt.oauth_clients = { "*" = ["actions:read"], app = ["approvals:read"] }"#;
    let (env, gateway) = TestEnv::serving(table);
    for (client, scopes) in [("registered-itself", "actions:read"), ("app", "approvals:read")] {
        assert_eq!(gateway.try_token(&token(&env, json!(client), "approver")), 200);
        assert_eq!(env.upstream.last().headers.get("x-auth-scopes"), Some(scopes));
    }
    let unnamed = env.token(json!({ "amr": [{ "method": "oauth_provider/authorization_code" }] }));
    for refused in [
        unnamed,
        token(&env, json!(""), "approver"),
        token(&env, json!(7), "approver"),
    ] {
        assert_eq!(gateway.try_token(&refused), 401);
    }

    env.write("old.toml", env.config_with(""));
    let diff = env.run("diff old.toml gateway.toml").assert_success();
    assert!(
        diff.contains("+ gains access: any unlisted OAuth client for people in role approver"),
        "{diff}"
    );

    env.configure(r#"jwt.oauth_clients = ["*"]"#);
    gateway.reload();
    assert_eq!(
        gateway.try_token(&token(&env, json!("registered-itself"), "approver")),
        401
    );
}
