//! A route's choice of scopes, its `Authorization` and its limit on bodies.

use aaf_tests::env::TestEnv;
use serde_json::json;

#[test]
fn one_of_any_scopes_is_enough_beside_all_of_scopes() {
    let routes = r#"routes = [
        { path = "/poll", upstream = "firewall", auth = ["api_key"], any_scopes = ["approvals:read", "actions:write"] },
        { path = "/both", upstream = "firewall", auth = ["api_key"], scopes = ["audit:read"], any_scopes = ["actions:write"] },
    ]"#;
    let (env, gateway) = TestEnv::serving(routes);
    for (scopes, expected) in [
        ("approvals:read", [200, 403]),
        ("actions:write", [200, 403]),
        ("audit:read", [403, 403]),
        ("audit:read,actions:write", [200, 200]),
        ("admin:*", [200, 200]),
    ] {
        let key = env.admin("acme", scopes);
        let statuses = ["GET /poll", "GET /both"].map(|line| gateway.request(line).key(&key).status());
        assert_eq!(statuses, expected, "{scopes}");
    }
    let explained = env.run("explain GET /poll --type webhook --json").json();
    assert_eq!(
        explained["message"],
        "API key lacks required scope: approvals:read or actions:write"
    );
    assert_eq!(explained["route"]["key_types"], json!(["agent", "admin"]));

    env.write(
        "new.toml",
        env.config_with(&routes.replace(r#""approvals:read", "#, "")),
    );
    let diff = env.run("diff gateway.toml new.toml --json").json();
    assert_eq!(
        diff["changes"][0]["loses"],
        json!(["keys with just approvals:read"])
    );
    env.configure(&routes.replace(r#"["actions:write"]"#, "[]"));
    env.run("check").fails("list at least one scope");
}
