//! The walk-through of docs/configuration.md, its routes for the console, and the output that the page shows of
//! `routes`, `explain` and `diff`.

use std::fs;

use aaf_tests::env::TestEnv;
use aaf_tests::process::free_port;
use aaf_tests::project_text;
use serde_json::json;

use super::block;
use super::reader::{Reader, dedent, mask};

const PAGE: &str = "docs/configuration.md";

#[test]
fn the_walk_through_works_and_the_commands_print_what_the_page_shows() {
    let env = TestEnv::new("");
    fs::remove_file(env.path("gateway.toml")).unwrap();
    let listen = format!("127.0.0.1:{}", free_port());
    let on_free_ports = |text: &str| {
        text.replace("127.0.0.1:8080", &listen)
            .replace("127.0.0.1:9090", "127.0.0.1:0")
            .replace("http://127.0.0.1:3000", &env.upstream.url())
    };
    let mut reader = Reader::of_text(&env, &on_free_ports(&project_text(PAGE)));

    reader.run("init --minimal");
    env.run("check").assert_success();
    let config = dedent(&block(PAGE, "[upstreams.service]"));
    env.write("gateway.toml", on_free_ports(&config));
    reader.run("check");
    let created = reader.run("keys create");
    reader.set("KEY", created.split_whitespace().nth(1).unwrap());
    let _gateway = env.serve();

    reader.run("/orders/7");
    let seen = env.upstream.last();
    let mut received = format!("{} {} HTTP/1.1", seen.method, seen.target);
    for (name, value) in seen.headers.0.iter().filter(|(name, _)| name.starts_with("x-")) {
        received += &format!("\n{name}: {value}");
    }
    let shown = on_free_ports(&dedent(&block(PAGE, "x-auth-type")));
    assert_eq!(mask(&shown), mask(&received));
    reader.run("/internal");
    assert_eq!(env.upstream.count(), 1);

    for command in ["routes", "explain POST", "--stdin", "diff"] {
        reader.run(command);
    }
    reader.assert_finished();
}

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
    env.write("gateway.toml", minimal + &block(PAGE, "[console]"));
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
fn the_readmes_route_keeps_a_tenant_to_its_own_paths() {
    let env = TestEnv::new("");
    let minimal = project_text("gateway/minimal.toml")
        .replace(":8080", ":0")
        .replace(":9090", ":0");
    let minimal = minimal.replace("http://127.0.0.1:3000", &env.upstream.url());
    env.write("gateway.toml", minimal + &block("README.md", "require = "));
    let (key, gateway) = (env.agent(), env.serve());
    let refusal = gateway
        .request("GET /orgs/globex/projects")
        .key(&key)
        .send()
        .expect(403);
    assert!(block("README.md", "/orgs/globex/projects").contains(&refusal.text()));
    assert_eq!(gateway.request("GET /orgs/acme/projects").key(&key).status(), 200);
}
