//! `[key_api]`, `[self_service]` and `[console]`.

use aaf_tests::env::TestEnv;
use aaf_tests::project_text;
use serde_json::json;

#[test]
fn the_minimal_config_turns_them_on_by_removing_three_marks() {
    let env = TestEnv::new("");
    let mut config = project_text("gateway/minimal.toml")
        .replace(":8080", ":0")
        .replace(":9090", ":0");
    for section in ["[key_api]", "[console]", "[self_service]"] {
        config = config.replace(&format!("# {section}"), section);
    }
    assert_eq!(env.problems_in(&config, "warnings"), []);
    env.write("gateway.toml", config);
    let (admin, agent, gateway) = (env.admin("acme", "admin:*"), env.agent(), env.serve());
    assert_eq!(gateway.request("GET /console").status(), 200);
    assert_eq!(
        [&admin, &agent].map(|key| gateway.request("GET /v1/keys/agents").key(key).status()),
        [200, 403]
    );
    assert_eq!(
        gateway.request("GET /v1/auth/me").key(&agent).send().json()["name"],
        "bot"
    );
    assert_eq!(
        gateway
            .request("GET /v1/auth/me")
            .token(&env.token(json!({})))
            .status(),
        401
    );
}

#[test]
fn hosts_auth_and_a_rate_limit_apply_to_all_of_a_sections_routes() {
    let (env, gateway) = TestEnv::serving(
        r#"tests = "unset"
        key_api = { auth = ["jwt"], rate_limit = { requests = 1, per = "1h" } }
        self_service.hosts = ["agents.example"]"#,
    );
    let admin = env.admin("acme", "admin:*");
    assert_eq!(gateway.request("GET /v1/keys").key(&admin).status(), 401);
    assert_eq!(
        gateway
            .request("GET /v1/keys")
            .token(&env.person("admin", "aal1"))
            .status(),
        403
    );
    let token = env.person("admin", "aal2");
    assert_eq!(
        [(); 2].map(|()| gateway.request("GET /v1/keys/org").token(&token).status()),
        [200, 429]
    );
    assert_eq!(gateway.request("GET /v1/auth/me").key(&admin).status(), 404);
    for (line, status) in [
        ("GET /v1/auth/me", 200),
        ("POST /v1/auth/revoke", 401),
        ("POST /v1/auth/child-keys", 401),
    ] {
        let explained = env.run(&format!(
            "explain {line} --host agents.example --role admin --json"
        ));
        assert_eq!(explained.json()["status"], status, "{line}");
    }
}

#[test]
fn check_names_the_line_of_a_section_that_cannot_work() {
    let env = TestEnv::new("");
    for (config, cause) in [
        (
            "[self_service]\n[console] # here",
            "needs the key API: add [key_api]",
        ),
        (
            "[key_api]\nhosts = [\"a.example\"]\n[console] # here",
            "on each of its hosts",
        ),
        ("[key_api]\nauth = [\"jwt\"] # here", "no [jwt] section"),
        ("[key_api]\nauth = [] # here", "or leave `auth` out"),
        ("[key_api]\nscopes = [] # here", "unknown field `scopes`"),
        (
            "[key_api]\n[console]\nauth = [\"api_key\"] # here",
            "unknown field `auth`",
        ),
        (
            "[self_service]\n[[routes]]\npath = \"/v1/auth/me\" # here\nmethods = [\"GET\"]\nupstream = \"builtin:self\"\nauth = [\"api_key\"]",
            "two routes claim",
        ),
    ] {
        env.assert_error_at_mark(config, cause);
    }
}
