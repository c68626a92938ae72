//! The configs that `init` writes.

use std::fs;

use aaf_tests::env::TestEnv;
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
fn the_minimal_config_is_short_and_guards_a_service() {
    let env = TestEnv::new("");
    env.run("init --minimal").fails("exists already");
    env.run("init --minimal --config new.toml").assert_success();
    assert_eq!(
        env.run("check --json --config new.toml").json()["warnings"],
        json!([])
    );
    let text = fs::read_to_string(env.path("new.toml")).unwrap();
    assert!(text.lines().count() < 30);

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
