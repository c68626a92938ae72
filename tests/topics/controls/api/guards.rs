//! Attempts to get round the controls through the key API.

use aaf_tests::project_text;
use serde_json::{Value, json};
use toml::Table;

use super::{Admin, Store, column, on_both_stores};

on_both_stores!(
    another_organizations_admin_sees_and_changes_nothing,
    a_weaker_caller_is_refused,
    only_the_operator_limits_rates_and_lifts_its_suspensions,
    a_caller_cannot_lock_itself_out,
    a_route_for_keys_gives_no_power_over_controls,
);

/// Each operation on the agent `bot` or its key, with a body that is valid.
fn operations_on_bot(id: &str) -> Vec<(String, Value)> {
    let operations = [
        ("GET /agent?name=bot", json!({})),
        ("GET /agent/usage?name=bot", json!({})),
        ("GET /agent/reach?name=bot", json!({})),
        ("GET /agent/keys?name=bot", json!({})),
        ("GET /agent/children?name=bot", json!({})),
        ("GET /agent/audit?name=bot", json!({})),
        ("PATCH /agent?name=bot", json!({ "allow_from": null })),
        ("POST /agent/suspend?name=bot", json!({})),
        ("POST /agent/resume?name=bot", json!({})),
        ("POST /ID/edit", json!({ "expires_at": "1d" })),
        ("POST /revoke", json!({ "name": "bot" })),
    ];
    operations
        .map(|(line, body)| (line.replace("ID", id), body))
        .into()
}

fn all_operations(id: &str) -> Vec<(String, Value)> {
    let mut operations = operations_on_bot(id);
    operations.extend(["GET /agents", "GET /org", "GET /org/usage"].map(|line| (line.into(), json!({}))));
    operations.push(("PATCH /org".into(), json!({ "require_mfa": false })));
    operations
}

fn config_of(store: &Store) -> Table {
    std::fs::read_to_string(store.env.path("gateway.toml"))
        .unwrap()
        .parse()
        .unwrap()
}

/// Replaces the routes of the key API with these, each of which needs only `policies:write`.
fn route_only(store: &Store, paths: &[&str]) {
    let mut config = config_of(store);
    for section in ["tests", "key_api", "console"] {
        config.remove(section);
    }
    let mut routes = toml::value::Array::new();
    for path in paths {
        let route = format!(
            "path = '/v1/keys{path}'\nupstream = 'builtin:keys'\nauth = ['api_key', 'jwt']\nscopes = ['policies:write']"
        );
        routes.push(route.parse::<Table>().unwrap().into());
    }
    config.insert("routes".into(), routes.into());
    store.env.write("gateway.toml", config.to_string());
}

fn another_organizations_admin_sees_and_changes_nothing(store: &Store) {
    let admin = Admin::of(store);
    let bot = admin.create("bot");
    let stranger = store.env.admin("globex", "admin:*");
    let call = |line: &str, body| admin.call_as(&stranger, line, body);
    let trail = admin.get("/audit");
    for (line, body) in operations_on_bot(&bot.id) {
        call(&line, body).error(404, "NOT_FOUND");
    }
    call("POST /revoke", json!({ "created_by": admin.key.id })).expect(404);
    for line in [
        "GET /agents?",
        "GET /org?",
        "PATCH /org?",
        "POST /agent/suspend?name=bot&",
    ] {
        call(&format!("{line}org=acme"), json!({ "force": true })).error(403, "FORBIDDEN");
    }
    let read = |line: &str| call(line, json!({})).expect(200).json();
    assert_eq!(column(&read("GET /agents")["agents"], "org"), json!(["globex"]));
    assert_eq!(
        read(&format!("GET /audit?by={}", admin.key.id))["entries"],
        json!([])
    );

    call("POST /agent/suspend?name=bot", json!({ "force": true })).expect(200);
    assert_eq!(read("GET /agent/keys?name=bot")["keys"], json!([]));
    assert_eq!(
        column(&read("GET /agent/audit?name=bot")["entries"], "org"),
        json!(["globex"])
    );
    assert_eq!(admin.get("/agents?status=suspended")["agents"], json!([]));
    assert_eq!(
        column(&admin.get("/agent/audit?name=bot")["entries"], "org"),
        json!(["acme"])
    );
    assert_eq!(admin.gateway.try_key(&bot), 200);
    assert_eq!(admin.get("/audit"), trail);
}

fn a_weaker_caller_is_refused(store: &Store) {
    let admin = Admin::of(store);
    let bot = admin.create("bot");
    let weaker = store
        .env
        .create("--org acme --name weaker --type admin --scopes policies:write");
    for (line, body) in all_operations(&bot.id) {
        for key in [&bot, &weaker] {
            admin.call_as(key, &line, body.clone()).error(403, "FORBIDDEN");
        }
        for token in [
            store.env.person("admin", "aal1"),
            store.env.person("approver", "aal2"),
        ] {
            let request = admin.gateway.request(&line.replacen(' ', " /v1/keys", 1));
            assert_eq!(request.token(&token).json(body.clone()).status(), 403, "{line}");
        }
    }

    route_only(store, &["/{id}/edit"]);
    let admin = Admin::of(store);
    for (key, body) in [
        (&weaker, json!({ "scopes": ["admin:*"] })),
        (&admin.key, json!({ "scopes": ["policies:write"] })),
        (&bot, json!({ "expires_at": null })),
    ] {
        let refusal = admin.call_as(&weaker, &format!("POST /{}/edit", key.id), body);
        assert!(refusal.error(403, "FORBIDDEN").contains("lacks required scope"));
    }
}

fn only_the_operator_limits_rates_and_lifts_its_suspensions(store: &Store) {
    route_only(store, &["/org", "/org/{action}", "/agent", "/agent/{action}"]);
    let admin = Admin::of(store);
    store.env.agent();
    store.env.run("agents suspend bot --org acme").assert_success();
    store
        .env
        .run("agents set bot --org acme --rate-limit 5/1m")
        .assert_success();
    // Its own suspension must not take the place of the operator's.
    admin.ok("POST /agent/suspend?name=bot", json!({}));
    for (line, body) in [
        ("POST /agent/resume?name=bot", json!({ "force": true })),
        ("PATCH /agent?name=bot", json!({ "rate_limit": "600/1m" })),
        ("PATCH /agent?name=bot", json!({ "rate_limit": null })),
        ("PATCH /org", json!({ "rate_limit": "600/1m" })),
        ("POST /org/suspend", json!({})),
        ("POST /org/resume", json!({})),
    ] {
        let refusal = admin.call(line, body);
        assert!(
            refusal.error(403, "FORBIDDEN").starts_with("Only the operator"),
            "{line}"
        );
    }
    let bot = admin.get("/agent?name=bot");
    assert_eq!(bot["suspension"]["by"], "operator");
    assert_eq!(bot["rate_limit"], "5/1m");
}

fn a_caller_cannot_lock_itself_out(store: &Store) {
    route_only(
        store,
        &[
            "/org",
            "/agent",
            "/agent/{action}",
            "/revoke",
            "/{id}/edit",
            "/audit",
        ],
    );
    let admin = Admin::of(store);
    let edit = format!("POST /{}/edit", admin.key.id);
    let trail = admin.get("/audit");
    for (line, body) in [
        ("POST /agent/suspend?name=operator", json!({})),
        (
            "PATCH /agent?name=operator",
            json!({ "allow_from": ["10.0.0.0/8"] }),
        ),
        ("PATCH /org", json!({ "allow_from": ["10.0.0.0/8"] })),
        ("POST /revoke", json!({ "all": true })),
        ("POST /revoke", json!({ "name": "operator" })),
        (&edit, json!({ "scopes": ["audit:read"] })),
        (&edit, json!({ "expires_at": "5s" })),
    ] {
        let request = admin.gateway.request(&line.replacen(' ', " /v1/keys", 1));
        let refusal = request
            .key(&admin.key)
            .header("X-Forwarded-For", "10.0.0.1")
            .json(body)
            .send();
        assert!(
            refusal.error(409, "CONFLICT").contains("lock its own caller out"),
            "{line}"
        );
    }
    let require_mfa = |aal| {
        let request = admin
            .gateway
            .request("PATCH /v1/keys/org")
            .token(&store.env.person("admin", aal));
        request.json(json!({ "require_mfa": true })).status()
    };
    assert_eq!(require_mfa("aal1"), 409);
    assert_eq!(admin.get("/audit"), trail);

    assert_eq!(require_mfa("aal2"), 200);
    admin.ok("PATCH /org", json!({ "allow_from": ["127.0.0.0/8"] }));
    admin.ok(&edit, json!({ "expires_at": "200d" }));
}

fn a_route_for_keys_gives_no_power_over_controls(store: &Store) {
    let bot = store.env.agent();
    let assert_keys_only = || {
        let admin = Admin::of(store);
        for (line, body) in all_operations(&bot.id) {
            assert!(matches!(admin.call(&line, body).status, 404 | 405), "{line}");
        }
        assert_eq!(admin.get(&format!("/{}", bot.id))["status"], "active");
    };
    for paths in [
        &["/{*rest}"][..],
        &["/{id}", "/{id}/{action}"],
        &["/{agent}", "/{org}/{edit}"],
    ] {
        route_only(store, paths);
        assert_keys_only();
    }

    let released: Table = project_text("tests/fixtures/release-1/gateway.toml")
        .parse()
        .unwrap();
    let mut config = config_of(store);
    config.remove("groups");
    for section in ["routes", "tests"] {
        config.insert(section.into(), released[section].clone());
    }
    store.env.write("gateway.toml", config.to_string());
    assert_keys_only();
}
