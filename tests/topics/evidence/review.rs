//! `review`: the scopes, routes and tools that nobody used.

use std::process::Command;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::process::{Ran, binary};
use serde_json::{Value, json};

use super::{record, tool_call};

const ROUTES: &str = r#"routes = [
    { path = "/either", upstream = "firewall", auth = ["api_key"], any_scopes = ["policies:read", "audit:read"] },
    { path = "/trial", upstream = "firewall", auth = ["api_key"], shadow_scopes = ["approvals:read"] },
    { path = "/mcp", upstream = "firewall", auth = ["api_key"], mcp.tools = { "get_*" = ["actions:read"], refund = ["actions:write"] } },
]"#;

fn admin(env: &TestEnv, name: &str, scopes: &str) -> Key {
    env.create(&format!(
        "--org acme --name {name} --type admin --scopes {scopes}"
    ))
}

/// Runs text in a shell that finds the gateway.
fn shell(env: &TestEnv, text: &str) -> Ran {
    let folder = binary("aaf-gateway").parent().unwrap().to_owned();
    let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
    Ran::with_input(
        Command::new("sh").env("PATH", path).current_dir(&env.folder),
        text,
    )
}

#[test]
fn each_agent_is_left_with_what_its_requests_needed() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    let reader = env.agent();
    let root = admin(&env, "root", "admin:*");
    let chooser = admin(&env, "chooser", "policies:read,audit:read,approvals:read");
    let [old, new] = [(); 2].map(|()| admin(&env, "rotated", "actions:read,audit:read,policies:read"));
    let parent = admin(&env, "parent", "audit:read,policies:read");
    let minted = gateway
        .request("POST /v1/auth/child-keys")
        .key(&parent)
        .json(json!({ "label": "job" }))
        .send();
    gateway.logged(&minted);
    let long = admin(&env, "long", "audit:read,policies:read");
    let idle = admin(&env, "idle", "audit:read");
    let requests = || {
        let send = |line: &str, key: &Key| gateway.request(line).key(key);
        [
            send("POST /mcp", &reader).json(tool_call("get_order")),
            send("GET /v1/audit", &root),
            send("POST /v1/actions", &root),
            send("GET /either", &chooser),
            send("GET /v1/audit", &chooser),
            send("GET /trial", &chooser),
            send("GET /v1/audit", &old),
            send("GET /v1/actions", &new),
            send("GET /v1/audit", &Key::from(&minted.json())),
            send(&format!("GET /v1/audit/{}", "7".repeat(300)), &long),
            send("GET /any/x", &idle),
        ]
    };
    let log = record(&env, &gateway, requests());

    let review = env.run("review --log access.log --json").json();
    let summary = |agent: &Value| {
        json!([
            agent["org"],
            agent["name"],
            agent["requests"],
            agent["unused_scopes"]
        ])
    };
    let expected = json!([
        ["acme", "bot", 1, ["actions:write"]],
        ["acme", "chooser", 3, ["policies:read"]],
        ["acme", "idle", 1, ["audit:read"]],
        ["acme", "long", 1, ["policies:read"]],
        ["acme", "parent", 2, []],
        ["acme", "root", 2, ["admin:*"]],
        ["acme", "rotated", 2, ["policies:read"]],
    ]);
    assert_eq!(
        Value::from_iter(review["agents"].as_array().unwrap().iter().map(summary)),
        expected
    );
    let times = || log.iter().filter_map(|line| line["time"].as_str());
    assert_eq!(
        [review["from"].as_str(), review["to"].as_str()],
        [times().min(), times().max()]
    );
    assert_eq!(
        review["unused_tools"],
        json!([{ "route": "/mcp", "tool": "refund" }])
    );
    let is_unused = |methods: &str, route: &str| {
        review["unused_routes"]
            .as_array()
            .unwrap()
            .contains(&json!({ "methods": methods, "route": route }))
    };
    assert!(
        is_unused("POST", "/v1/policies")
            && !is_unused("POST", "/v1/actions")
            && !is_unused("GET,HEAD", "/v1/audit/{id}")
    );

    let before = env.run("keys list --json").json();
    let printed = env.run("review --log access.log").assert_success();
    for text in [
        "would have been enough: actions:write, audit:read",
        "a key must keep one",
        "1 request skipped",
    ] {
        assert!(printed.contains(text), "{printed}");
    }
    let scopes =
        |keys: &Value| Vec::from_iter(keys.as_array().unwrap().iter().map(|key| key["scopes"].clone()));
    assert_eq!(scopes(&env.run("keys list --json").json()), scopes(&before));

    // After the commands every request still gets in, and only the key that must keep a scope has one to spare.
    let commands = Vec::from_iter(printed.lines().filter(|line| line.contains("keys edit")));
    assert_eq!(commands.len(), 6, "{printed}");
    shell(&env, &format!("set -e\n{}", commands.join("\n"))).assert_success();
    gateway.await_poll();
    let again = record(&env, &gateway, requests()).split_off(log.len());
    assert!(
        again
            .iter()
            .all(|line| line["upstream_ms"].is_number() && line["shadow_reason"].is_null())
    );
    assert_eq!(
        env.run("review --log access.log --json").json()["commands"],
        json!([])
    );
}

#[test]
fn a_key_is_left_alone_if_it_has_ended_or_its_needs_are_unknown() {
    let (env, gateway) = TestEnv::serving(
        "routes = [{ path = '/gone/{id}', upstream = 'firewall', auth = ['api_key'], scopes = ['actions:write'] }]",
    );
    let (ended, unknown) = (env.agent(), admin(&env, "unknown", "actions:read,actions:write"));
    let read = |key| gateway.request("GET /v1/actions").key(key);
    let long = gateway
        .request(&format!("GET /gone/{}", "7".repeat(300)))
        .key(&unknown);
    record(&env, &gateway, [read(&ended), read(&unknown), long]);
    env.revoke(&ended);
    gateway.await_poll();
    record(&env, &gateway, [read(&ended)]);
    env.configure("");
    let review = env.run("review --log access.log --json").json();
    assert_eq!(
        [&review["commands"], &review["agents"][1]["unused_scopes"]],
        [&json!([]); 2]
    );
    assert!(
        env.run("review --log access.log")
            .assert_success()
            .contains("what it needs is unknown")
    );
}

#[test]
fn no_name_in_the_report_runs_in_a_shell() {
    let (env, gateway) = TestEnv::serving("");
    let mut line = record(
        &env,
        &gateway,
        [gateway.request("GET /v1/actions").key(&env.agent())],
    )
    .remove(0);
    let id = "it's $(touch ran); `touch ran`";
    line["subject"] = id.into();
    line["agent"] = "a\ntouch ran\n'; touch ran #\u{1b}[2J".into();
    line["org"] = "$(touch ran)".into();
    env.write("access.log", line.to_string());
    std::fs::copy(env.path("gateway.toml"), env.path("my;touch ran")).unwrap();
    std::fs::rename(env.path("data"), env.path("moved")).unwrap();
    let mut command = env.command("review --log access.log --config");
    let printed = Ran::of(command.arg("my;touch ran")).assert_success();
    assert!(!printed.contains('\u{1b}'));

    let ran = shell(&env, &printed.replace("aaf-gateway keys edit", "printf '%s\\n'"));
    assert_eq!(
        ran.stdout,
        format!("{id}\n--scopes\nactions:read\n--config\nmy;touch ran\n")
    );
    assert!(!env.path("ran").exists());
}

#[test]
fn a_request_that_the_config_decides_otherwise_makes_the_needs_unknown() {
    let route = "routes = [{ path = '/w/{id}', upstream = 'firewall', auth = ['api_key'], scopes = ['actions:write'] }]";
    let (env, gateway) = TestEnv::serving(route);
    let key = env.agent();
    record(
        &env,
        &gateway,
        ["GET /v1/actions", "GET /w/1"].map(|line| gateway.request(line).key(&key)),
    );
    let wider = "routes = [{ path = '/w/{*rest}', upstream = 'firewall', auth = ['api_key'] }]";
    for changed in ["", wider, &route.replace("actions:write", "audit:read")] {
        env.configure(changed);
        let ran = env.run("review --log access.log --json");
        assert!(
            ran.stderr.contains("decides 1 request otherwise than the log"),
            "{changed}"
        );
        let review = ran.json();
        assert_eq!(review["agents"][0]["needed_scopes"], Value::Null);
        assert_eq!(
            [&review["commands"], &review["agents"][0]["unused_scopes"]],
            [&json!([]); 2]
        );
    }
}

#[test]
fn no_command_breaks_a_logged_mint() {
    let (env, gateway) = TestEnv::serving("");
    let parent = env.agent();
    let mint = gateway.request("POST /v1/auth/child-keys").key(&parent);
    let minted = mint
        .json(json!({ "label": "job", "scopes": ["actions:read", "actions:write"] }))
        .send();
    gateway.logged(&minted);
    let read = |key| record(&env, &gateway, [gateway.request("GET /v1/actions").key(key)]);

    // The child has not called yet, so no line has its scopes.
    read(&parent);
    let printed = env.run("review --log access.log").assert_success();
    assert!(
        printed.contains("no command: it makes keys") && !printed.contains("keys edit"),
        "{printed}"
    );

    let child = Key::from(&minted.json());
    read(&child);
    let review = env.run("review --log access.log --json").json();
    assert_eq!(
        review["agents"][0]["needed_scopes"],
        json!(["actions:read", "actions:write"])
    );
    assert_eq!(
        [&review["commands"], &review["agents"][0]["unused_scopes"]],
        [&json!([]); 2]
    );
}

#[test]
fn the_commands_go_by_the_store_or_say_that_they_do_not() {
    let (env, gateway) = TestEnv::serving("");
    let keys = ["changed", "revoked"].map(|name| admin(&env, name, "actions:read,audit:read,policies:read"));
    let requests = |key| ["GET /v1/actions", "GET /v1/audit"].map(|line| gateway.request(line).key(key));
    record(&env, &gateway, keys.iter().flat_map(requests));
    let [changed, revoked] = &keys;
    let edit = |scopes: &str| format!("keys edit {} --scopes {scopes}", changed.id);
    env.run(&edit("actions:read,approvals:read,policies:read"))
        .assert_success();
    env.revoke(revoked);
    let absent = gateway.process.stdout().replace(&revoked.id, "key_absent");
    env.write("absent.log", absent);

    let review = env.run("review --log access.log --log absent.log --json").json();
    let command = format!("aaf-gateway {}", edit("actions:read,approvals:read"));
    assert_eq!(
        [&review["commands"], &review["warnings"]],
        [&json!([command]), &json!([])]
    );

    env.configure("store.url = 'sqlite:none.db'");
    let printed = env.run("review --log access.log").assert_success();
    assert!(
        printed.contains("# warning: the commands assume the scopes at the end of the log"),
        "{printed}"
    );
    assert!(printed.contains(&edit("actions:read,audit:read")) && !env.path("none.db").exists());
}

#[test]
fn the_commands_carry_a_warning_if_a_line_is_damaged() {
    let (env, gateway) = TestEnv::serving("");
    record(
        &env,
        &gateway,
        [gateway.request("GET /v1/actions").key(&env.agent())],
    );
    let whole = gateway.process.stdout();
    let (cut, _) = whole.split_once("\"key_type\"").unwrap();
    env.write("access.log", format!("{cut}\n{whole}"));
    let warning = "the commands may take away a scope";
    assert!(
        env.run("review --log access.log")
            .assert_success()
            .contains(warning)
    );
    assert!(
        env.run("review --log access.log --json").json()["warnings"]
            .to_string()
            .contains(warning)
    );
    env.write("access.log", format!("{whole}{cut}"));
    assert!(env.run("review --log access.log").stderr.contains(warning));
}
