//! The configs that `init` writes.

use std::fs;

use aaf_tests::env::TestEnv;
use aaf_tests::project_text;
use serde_json::json;

#[test]
fn each_role_gets_what_the_firewall_gives_it() {
    let (env, gateway) = TestEnv::serving("");
    let tokens = ["owner", "member", "viewer", "stranger"].map(|role| env.person(role, "aal2"));
    let key = env.admin("acme", "admin:*");
    for (line, statuses) in [
        ("GET /v1/actions", [200, 200, 200, 403]),
        ("GET /v1/approvals/7", [200, 200, 200, 403]),
        ("GET /v1/policies", [200, 200, 200, 403]),
        ("GET /admin/audit", [200, 200, 200, 403]),
        ("POST /v1/approvals/7/approve", [200, 200, 403, 403]),
        ("POST /v1/policies", [200, 403, 403, 403]),
        ("POST /admin/audit", [200, 403, 403, 403]),
        ("OPTIONS /admin/audit", [200, 403, 403, 403]),
        ("GET /admin/audit/export", [200, 403, 403, 403]),
        ("POST /v1/organizations", [200, 200, 200, 200]),
    ] {
        let got = tokens
            .each_ref()
            .map(|token| gateway.request(line).token(token).status());
        assert_eq!(got, statuses, "{line}");
    }
    for line in ["GET /admin/audit", "POST /v1/organizations"] {
        assert_eq!(gateway.request(line).key(&key).status(), 401, "{line}");
    }
    assert_eq!(
        gateway.request("GET /v1/approvals/7").key(&env.agent()).status(),
        403
    );
}

#[test]
fn it_gives_the_access_that_the_last_release_gave_but_for_oauth_clients() {
    let env = TestEnv::new("");
    env.write("old.toml", project_text("tests/fixtures/release-2/gateway.toml"));
    let shipped = project_text("gateway.toml");
    env.write("new.toml", &shipped);
    let diff = env.run("diff old.toml new.toml --json").json();
    let changes = diff["changes"].as_array().unwrap();
    assert_eq!(changes.len(), 6, "{diff:#}");
    for change in changes {
        assert_eq!(
            change["after"]
                .as_str()
                .unwrap()
                .replace(", no OAuth clients", ""),
            change["before"]
        );
    }
    let (_, routes) = shipped.split_once("# ---- Routes").unwrap();
    assert!(
        routes.lines().count() <= 100,
        "the routes must fit on two screens"
    );
}

#[test]
fn the_minimal_config_is_short_and_guards_a_service() {
    let env = TestEnv::new("");
    env.run("init --minimal").fails("exists already");
    env.run("init --minimal --config new.toml").assert_success();
    assert_eq!(
        env.run("check --json --config new.toml").json()["warnings"],
        json!([])
    );
    let text = fs::read_to_string(env.path("new.toml")).unwrap();
    assert!(text.lines().count() < 35);

    let on_free_ports = text.replace(":8080", ":0").replace(":9090", ":0");
    env.write(
        "gateway.toml",
        on_free_ports.replace("http://127.0.0.1:3000", &env.upstream.url()),
    );
    let gateway = env.serve();
    let key = env.agent();
    for line in ["GET /reports/7", "GET /"] {
        assert_eq!(gateway.request(line).status(), 401);
        assert_eq!(gateway.request(line).key(&key).status(), 200);
    }
}
