//! A scope on trial is logged and counted, while the route's own stay enforced.

use aaf_tests::env::TestEnv;
use serde_json::{Value, json};

const TRIAL: &str = r#"routes = [
    { path = "/trial", upstream = "firewall", auth = ["api_key"], scopes = ["actions:read"], shadow_scopes = ["audit:read"] },
]"#;

#[test]
fn a_missing_one_is_logged_and_counted_and_the_old_scopes_still_hold() {
    let (env, gateway) = TestEnv::serving(TRIAL);
    let counter = r#"shadow_denials_total{reason="scope_missing",route="/trial"}"#;
    assert_eq!(gateway.metric(counter), 0.0);
    for (scopes, status, shadow_reason) in [
        ("actions:read,audit:read", 200, Value::Null),
        ("admin:*", 200, Value::Null),
        ("audit:read", 403, Value::Null),
        ("actions:read", 200, json!("scope_missing")),
    ] {
        let answer = gateway
            .request("GET /trial")
            .key(&env.admin("acme", scopes))
            .send();
        assert_eq!(
            gateway.logged(&answer.expect(status))["shadow_reason"],
            shadow_reason,
            "{scopes}"
        );
    }
    gateway.await_metric(counter, 1.0);

    let explained = env
        .run("explain GET /trial --scopes actions:read")
        .assert_success();
    assert!(
        explained.contains("it would be 403: API key lacks required scope: audit:read"),
        "{explained}"
    );
    assert!(
        env.run("routes")
            .assert_success()
            .contains("on trial, not enforced: audit:read")
    );
}

#[test]
fn an_unknown_one_or_one_on_a_public_route_is_an_error() {
    let env = TestEnv::new("");
    for (access, scope, cause) in [
        ("auth = ['api_key']", "audit:raed", "unknown scope"),
        ("public = true", "audit:read", "a public route checks nothing"),
    ] {
        let config = format!(
            "store.url = 'sqlite:keys.db'
            upstreams.ours.servers = ['http://127.0.0.1:1']
            [[routes]]
            path = '/x'
            upstream = 'ours'
            {access}
            shadow_scopes = ['{scope}'] # here"
        );
        env.assert_error_at_mark(&config, cause);
    }
}
