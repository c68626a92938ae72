//! The configs that `init` writes.

use std::fs;

use aaf_tests::env::TestEnv;
use serde_json::json;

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
    assert_eq!(gateway.request("GET /reports/7").status(), 401);
    assert_eq!(gateway.request("GET /reports/7").key(&env.agent()).status(), 200);
}
