//! What the hand-written reference shows, held to the product.

use std::fs;

use aaf_tests::env::TestEnv;
use aaf_tests::project_text;
use serde_json::json;

use super::block;

#[test]
fn the_sections_to_paste_open_the_console_to_admin_keys_alone() {
    let env = TestEnv::new("");
    fs::remove_file(env.path("gateway.toml")).unwrap();
    env.run("init --minimal").assert_success();
    let minimal = fs::read_to_string(env.path("gateway.toml"))
        .unwrap()
        .replace("127.0.0.1:8080", "127.0.0.1:0")
        .replace("127.0.0.1:9090", "127.0.0.1:0")
        .replace("http://127.0.0.1:3000", &env.upstream.url());
    env.write(
        "gateway.toml",
        minimal + &block("docs/reference/routes.md", "[console]"),
    );
    assert_eq!(env.run("check --json").json()["warnings"], json!([]));
    let admin = env.admin("acme", "admin:*");
    let agent = env.agent();
    let gateway = env.serve();

    assert_eq!(gateway.request("GET /console").status(), 200);
    let reads = [
        "",
        "/options",
        "/me",
        "/audit",
        "/agents",
        "/agent?name=bot",
        "/agent/keys?name=bot",
        "/agent/children?name=bot",
        "/org",
        "/org/usage",
    ];
    let edit = format!("POST /v1/keys/{}/edit", agent.id);
    let changes = [
        (edit.as_str(), json!({ "expires_at": "30d" })),
        ("POST /v1/keys/revoke", json!({ "name": "bot", "dry_run": true })),
    ];
    for (key, status) in [(&admin, 200), (&agent, 403)] {
        for path in reads {
            let line = format!("GET /v1/keys{path}");
            assert_eq!(gateway.request(&line).key(key).status(), status, "{line}");
        }
        for (line, body) in &changes {
            let request = gateway.request(line).key(key).json(body.clone());
            assert_eq!(request.status(), status, "{line}");
        }
    }
    assert_eq!(env.upstream.count(), 0);
}

#[test]
fn each_header_that_a_service_receives_is_described() {
    let (env, gateway) = TestEnv::serving("");
    let page = project_text("docs/reference/services.md").to_lowercase();
    let request = || gateway.request("GET /any/thing");
    for request in [
        request().key(&env.agent()),
        request().token(&env.person("admin", "aal2")),
    ] {
        assert_eq!(request.status(), 200);
        let seen = env.upstream.last();
        assert!(seen.headers.get("x-auth-type").is_some());
        for (name, _) in seen.headers.0.iter().filter(|(name, _)| name.starts_with("x-")) {
            assert!(page.contains(&format!("`{name}`")), "{name}");
        }
    }
}
