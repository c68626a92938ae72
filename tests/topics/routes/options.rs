//! A route's choice of scopes, its `Authorization` and its limit on bodies.

use aaf_tests::env::TestEnv;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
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

#[test]
fn authorization_is_kept_unless_it_holds_a_key() {
    let routes = r#"routes = [
        { path = "/own", upstream = "firewall", public = true, keep_authorization = true },
        { path = "/keyed", upstream = "firewall", auth = ["api_key"], keep_authorization = true },
    ]"#;
    let (env, gateway) = TestEnv::serving(routes);
    let key = env.agent();
    let basic = |password: &str| format!("Basic {}", STANDARD.encode(format!("me:{password}")));
    for (value, is_kept) in [
        (basic("secret"), true),
        ("Bearer eyJaaf_x.y.z".into(), true),
        (basic(&key.secret), false),
        (format!("Bearer {}", key.secret), false),
        (format!("Token key=\"{}\"", key.secret), false),
        (key.secret.clone(), false),
    ] {
        for line in ["GET /own", "GET /keyed"] {
            gateway
                .request(line)
                .key(&key)
                .header("Authorization", &value)
                .send()
                .expect(200);
            let seen = env.upstream.last().headers;
            assert_eq!(seen.get("authorization"), is_kept.then_some(&*value));
            assert_eq!(seen.get("x-agent-key"), None);
        }
    }
    env.write(
        "old.toml",
        env.config_with(&routes.replace(", keep_authorization = true", "")),
    );
    for command in ["routes", "explain GET /own", "diff old.toml gateway.toml"] {
        assert!(env.run(command).assert_success().contains("keeps Authorization"));
    }
    env.configure(&routes.replace("api_key", "jwt"));
    env.run("check").fails("reads its tokens from Authorization");
}

#[test]
fn a_route_raises_or_lowers_the_limit_on_bodies() {
    let (env, gateway) = TestEnv::serving(
        r#"limits.max_body = 100
        routes = [
            { path = "/small", upstream = "firewall", public = true, max_body = 10 },
            { path = "/large", upstream = "firewall", public = true, max_body = "1kB" },
        ]"#,
    );
    for (path, limit) in [
        ("/small", 10),
        ("/sm%61ll/", 10),
        ("/open/x", 100),
        ("/large", 1000),
    ] {
        for (length, status) in [(limit, 200), (limit + 1, 413)] {
            let request = || gateway.request(&format!("POST {path}"));
            let body = "x".repeat(length);
            assert_eq!(request().body(&*body).status(), status, "{path}");
            let mut chunked = request().header("Transfer-Encoding", "chunked").start();
            chunked.write(format!("{length:x}\r\n{body}\r\n0\r\n\r\n").as_bytes());
            assert_eq!(chunked.response().unwrap().status, status, "{path}, in chunks");
        }
    }
    assert_eq!(
        env.run("explain POST /large --json").json()["route"]["max_body"],
        1000
    );
    assert!(
        env.run("routes")
            .assert_success()
            .contains("bodies of up to 10 bytes")
    );
}
