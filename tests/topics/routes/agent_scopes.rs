//! Declared scopes on agent keys.

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::wait::eventually;
use serde_json::json;

fn config(agent_scopes: &str) -> String {
    format!(
        r#"scopes = ["mcp:call", "reports:read"]
        agent_scopes = [{agent_scopes}]
        routes = [{{ path = "/tools", upstream = "firewall", auth = ["api_key"], scopes = ["mcp:call"] }}]"#
    )
}

const CREATE: &str = "keys create --org acme --name bot";

#[test]
fn only_listed_scopes_can_be_given_by_creation_edit_or_import() {
    let (env, gateway) = TestEnv::serving(&config(r#""mcp:call""#));
    let call = |key: &Key| gateway.request("POST /tools").key(key).status();
    assert_eq!(call(&env.agent()), 403);
    assert_eq!(
        call(&env.create("--org acme --name bot --type agent --scopes mcp:call")),
        200
    );
    env.run(&format!("{CREATE} --type agent --scopes reports:read"))
        .fails("cannot hold reports:read");
    env.run(&format!("{CREATE} --type webhook --scopes mcp:call"))
        .fails("cannot hold mcp:call");

    let edited = env.agent();
    let edit = |scope: &str| env.run(&format!("keys edit {} --scopes {scope}", edited.id));
    edit("reports:read").fails("cannot hold reports:read");
    edit("mcp:call").assert_success();
    eventually("the edit", || call(&edited) == 200);

    let imported = Key::given("aaf_imported_0123456789abcdefghijklmnop");
    let import = |scope: &str| {
        let row = json!({ "key": imported.secret, "org": "acme", "name": "old", "type": "agent", "scopes": [scope] });
        env.write("old.json", json!([row]).to_string());
        env.run("keys import old.json")
    };
    import("reports:read").fails("cannot hold reports:read");
    import("mcp:call").assert_success();
    assert_eq!(call(&imported), 200);
}

#[test]
fn a_cached_key_has_a_scope_only_while_the_config_lists_it() {
    let (env, gateway) = TestEnv::serving(&config(r#""mcp:call", "reports:read""#));
    let key = env.create("--org acme --name bot --type agent --scopes mcp:call,reports:read,actions:read");
    for (listed, status, scopes) in [
        (
            r#""mcp:call", "reports:read""#,
            200,
            "actions:read mcp:call reports:read",
        ),
        (r#""reports:read""#, 403, "actions:read reports:read"),
        ("", 403, "actions:read"),
        (r#""mcp:call""#, 200, "actions:read mcp:call"),
    ] {
        env.configure(&config(listed));
        gateway.reload();
        assert_eq!(gateway.request("POST /tools").key(&key).status(), status);
        gateway.request("GET /any/x").key(&key).send().expect(200);
        assert_eq!(env.upstream.last().headers.get("x-auth-scopes"), Some(scopes));
    }
}

#[test]
fn the_list_takes_only_declared_scopes() {
    for scope in ["admin:*", "approvals:write", "actions:read"] {
        TestEnv::new(&config(&format!("{scope:?}")))
            .run("check")
            .fails("cannot name a built-in scope");
    }
    TestEnv::new(&config(r#""mcp:cal""#))
        .run("check")
        .fails("unknown scope");
}

#[test]
fn the_commands_know_the_list() {
    let env = TestEnv::new(&config(r#""mcp:call""#));
    let explained = env
        .run("explain POST /tools --type agent --scopes mcp:call --json")
        .json();
    assert_eq!(explained["status"], 200);
    assert_eq!(explained["route"]["key_types"], json!(["agent", "admin"]));
    env.write("new.toml", env.config_with(&config("")));
    let diff = env.run("diff gateway.toml new.toml --json").json();
    assert_eq!(diff["changes"].as_array().unwrap().len(), 1, "{diff}");
    assert_eq!(diff["changes"][0]["loses"], json!(["agent keys with mcp:call"]));
}

#[test]
fn default_scopes_that_open_nothing_draw_a_warning() {
    let env = TestEnv::new("");
    let warning = |flags: &str| {
        let created = env.run(&format!("{CREATE} --type agent --json {flags}"));
        let said = created
            .stderr
            .lines()
            .find(|line| line.contains("default scopes"));
        let said = said.unwrap_or_default().to_owned();
        assert!(created.json()["key"].is_string());
        said
    };
    assert_eq!(warning(""), "");

    let configure = |routes: &str| {
        let head = r#"scopes = ["orders:read"]
            agent_scopes = ["orders:read"]
            store.url = "sqlite:data/keys.db"
            upstreams.shop.servers = ["http://127.0.0.1:1"]"#;
        env.write("gateway.toml", format!("{head}\nroutes = [{routes}]"));
    };
    let scoped = r#"{ path = "/orders", upstream = "shop", auth = ["api_key"], scopes = ["orders:read"] }"#;
    let for_any_key = r#"{ path = "/ping", upstream = "shop", auth = ["api_key"] }"#;
    for routes in [scoped, &format!("{scoped}, {for_any_key}")] {
        configure(routes);
        let said = warning("");
        assert!(
            said.contains("open no route") && said.contains("orders:read"),
            "{said}"
        );
        assert_eq!(warning("--scopes actions:read"), "");
    }
    configure(for_any_key);
    assert_eq!(warning(""), "");
    configure(&scoped.replace("shop", "nowhere"));
    assert!(warning("").contains("orders:read"));
    assert!(
        env.run("keys create --help")
            .assert_success()
            .contains("agent_scopes")
    );
}

#[test]
fn diff_gives_a_line_to_each_scope_that_changes_and_to_no_other() {
    let listing = |scopes: &str| {
        format!("scopes = [\"kept\", \"gone\", \"added\"]\nagent_scopes = [\"kept\", \"{scopes}\"]")
    };
    let env = TestEnv::new(&listing("gone"));
    env.write("new.toml", env.config_with(&listing("added")));
    let diff = env.run("diff gateway.toml new.toml").assert_success();
    for line in [
        "For agent keys, gone: was allowed, now not allowed\n",
        "For agent keys, added: was not allowed, now allowed\n",
    ] {
        assert!(diff.contains(line), "{diff}");
    }
    assert!(!diff.contains("kept"), "{diff}");
}

#[test]
fn diff_names_agent_keys_by_the_scopes_that_the_route_needs() {
    let config = |needed: &str| {
        format!(
            r#"scopes = ["a:read", "b:read", "unrelated"]
            agent_scopes = ["a:read", "b:read", "unrelated"]
            routes = [{{ path = "/ours", upstream = "firewall", auth = ["api_key"], scopes = ["{needed}"] }}]"#
        )
    };
    let env = TestEnv::new(&config("a:read"));
    env.write("new.toml", env.config_with(&config("b:read")));
    let diff = env.run("diff gateway.toml new.toml").assert_success();
    assert!(
        diff.contains("+ gains access: agent keys with b:read\n"),
        "{diff}"
    );
    assert!(
        diff.contains("- loses access: agent keys with a:read\n"),
        "{diff}"
    );
    assert!(!diff.contains("unrelated"), "{diff}");
}

#[test]
fn a_key_whose_scope_has_left_the_list_can_be_rotated() {
    let listed = "scopes = [\"a:read\", \"b:read\"]\nagent_scopes = [\"a:read\", \"b:read\"]";
    let (env, gateway) = TestEnv::serving(listed);
    let create = |scopes: &str| env.create(&format!("--org acme --name bot --type agent --scopes {scopes}"));
    let [by_command, by_api] = [(); 2].map(|()| create("a:read,b:read,actions:read"));
    let left_with_none = create("a:read");
    // One scope leaves the list, and the other leaves the config.
    env.configure("scopes = [\"a:read\"]");
    gateway.reload();

    let rotated = env.run(&format!("keys rotate {} --json", by_command.id));
    assert!(
        rotated.stderr.contains("the new key lacks a:read b:read"),
        "{}",
        rotated.stderr
    );
    let call = gateway.request(&format!("POST /v1/keys/{}/rotate", by_api.id));
    let answer = call.key(&env.admin("acme", "admin:*")).send().expect(200);
    for successor in [rotated.json(), answer.json()] {
        assert_eq!(successor["scopes"], serde_json::json!(["actions:read"]));
        assert_eq!(
            successor["dropped_scopes"],
            serde_json::json!(["a:read", "b:read"])
        );
    }
    env.run(&format!("keys rotate {}", left_with_none.id))
        .fails("revoke it, and create a new one");
}
