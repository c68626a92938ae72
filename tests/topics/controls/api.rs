//! The controls through the key API.

mod guards;
mod listing;
mod quota;
mod reach;
mod search;
mod stale;
mod unreadable;

use aaf_tests::client::Response;
use aaf_tests::env::Key;
use aaf_tests::gateway::Gateway;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use super::stores::{Store, on_both_stores};

on_both_stores!(
    null_clears_required_mfa,
    an_agent_of_any_name_is_suspended_and_resumed,
    the_reason_for_a_resume_is_in_the_audit_trail,
    settings_are_set_kept_and_cleared,
    a_key_is_edited,
    keys_are_revoked_in_bulk_after_a_dry_run,
    bad_input_is_named_and_changes_nothing,
);

/// A gateway, and an admin key of acme to call it with.
struct Admin {
    gateway: Gateway,
    key: Key,
}

impl Admin {
    fn of(store: &Store) -> Self {
        let key = store.env.admin("acme", "admin:*");
        Self {
            gateway: store.env.serve(),
            key,
        }
    }

    /// The path in `line` is what follows `/v1/keys`.
    fn call_as(&self, key: &Key, line: &str, body: Value) -> Response {
        self.gateway
            .request(&line.replacen(' ', " /v1/keys", 1))
            .key(key)
            .json(body)
            .send()
    }

    fn call(&self, line: &str, body: Value) -> Response {
        self.call_as(&self.key, line, body)
    }

    #[track_caller]
    fn ok(&self, line: &str, body: Value) -> Value {
        self.call(line, body).expect(200).json()
    }

    #[track_caller]
    fn get(&self, path: &str) -> Value {
        self.ok(&format!("GET {path}"), json!({}))
    }

    #[track_caller]
    fn create(&self, name: &str) -> Key {
        Key::from(&self.call("POST ", json!({ "name": name })).expect(201).json())
    }
}

fn column(items: &Value, field: &str) -> Value {
    items
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item[field].clone())
        .collect()
}

fn an_agent_of_any_name_is_suspended_and_resumed(store: &Store) {
    let admin = Admin::of(store);
    // Only a name that the store has already may hold a line break.
    let old = admin.create("old").id;
    store.execute(&format!("UPDATE @keys SET name = 'é\n𝄞' WHERE id = '{old}'"));
    store.execute(&format!("DELETE FROM @audit WHERE target = '{old}'"));
    let names = [
        "a/b",
        "..",
        ".",
        "100%",
        "%2F",
        "a;b",
        " a b ",
        "a+b&name=c",
        "audit",
        "acme",
        "\\#?",
        "é\n𝄞",
        "'",
        &"𝄞".repeat(200),
        &admin.key.id,
    ];
    for name in names {
        let key = admin.create(name);
        let query: String = name.bytes().map(|byte| format!("%{byte:02X}")).collect();
        let suspended = admin.ok(
            &format!("POST /agent/suspend?name={query}"),
            json!({ "reason": "Looping" }),
        );
        assert_eq!(suspended["name"], name);
        assert_eq!(suspended["suspension"]["by"], "organization");
        assert_eq!(suspended["suspension"]["reason"], "Looping");
        assert_eq!(admin.get(&format!("/agent?name={query}")), suspended);
        eventually("the suspension", || admin.gateway.try_key(&key) == 403);
        admin.ok(&format!("POST /agent/resume?name={query}"), json!({}));
        eventually("the resume", || admin.gateway.try_key(&key) == 200);
        let trail = admin.get(&format!("/agent/audit?name={query}"));
        assert_eq!(
            column(&trail["entries"], "action"),
            json!(["agent.resume", "agent.suspend", "key.create"])
        );
    }
    let mut listed = Vec::new();
    let mut cursor = Some(String::new());
    while let Some(after) = cursor {
        let page = admin.get(&format!("/agents?limit=1&cursor={after}"));
        listed.push(page["agents"][0]["name"].clone());
        cursor = page["next_cursor"].as_str().map(String::from);
    }
    assert_eq!(listed.len(), names.len() + 1);
    assert!(names.iter().all(|name| listed.contains(&json!(name))));
}

fn the_reason_for_a_resume_is_in_the_audit_trail(store: &Store) {
    let admin = Admin::of(store);
    admin.create("bot");
    admin.ok("POST /agent/suspend?name=bot", json!({}));
    let too_long = json!({ "reason": "x".repeat(201) });
    admin.call("POST /agent/resume?name=bot", too_long).expect(400);
    admin.ok("POST /agent/resume?name=bot", json!({ "reason": " Loop fixed " }));
    store.json("agents resume bot --org acme --reason Twice");
    store.json("orgs resume acme --reason Paid");
    assert_eq!(
        column(&admin.get("/audit?limit=3")["entries"], "detail"),
        json!([
            "was not suspended: Paid",
            "was not suspended: Twice",
            "suspension lifted: Loop fixed"
        ])
    );
}

fn settings_are_set_kept_and_cleared(store: &Store) {
    let admin = Admin::of(store);
    let bot = admin.create("bot");
    admin.ok(
        "PATCH /agent?name=bot",
        json!({ "allow_from": ["10.0.0.0/8", "2001:db8::/32"] }),
    );
    eventually("the list to apply", || admin.gateway.try_key(&bot) == 403);
    admin.ok("PATCH /agent?name=bot", json!({ "allow_from": null }));
    eventually("the list to go", || admin.gateway.try_key(&bot) == 200);

    let applied = admin.ok(
        "PATCH /org",
        json!({ "max_key_life": "30d", "require_mfa": true }),
    );
    assert_eq!(
        column(&applied["exceeding_keys"], "id"),
        json!([admin.key.id, bot.id])
    );
    assert_eq!(admin.get("?life_over=30d")["keys"].as_array().unwrap().len(), 2);
    assert_eq!(admin.get("?life_over=91d")["keys"], json!([]));
    admin
        .call(&format!("POST /{}/edit", bot.id), json!({ "expires_at": null }))
        .expect(400);
    let cleared = admin.ok("PATCH /org", json!({ "max_key_life": null }));
    assert_eq!(cleared["max_key_life"], Value::Null);
    assert_eq!(cleared["require_mfa"], true);
    assert_eq!(admin.get("/org"), store.json("orgs show acme"));

    admin
        .call("POST /agent/suspend?name=later", json!({}))
        .error(404, "NOT_FOUND");
    admin.ok("POST /agent/suspend?name=later", json!({ "force": true }));
    let later = admin.create("later");
    eventually("the suspension", || admin.gateway.try_key(&later) == 403);
}

fn a_key_is_edited(store: &Store) {
    let admin = Admin::of(store);
    let bot = admin.create("bot");
    let line = format!("POST /{}/edit", bot.id);
    let expiry = store.key(&bot)["expires_at"].clone();
    let edited = admin.ok(&line, json!({ "scopes": ["actions:read"] }));
    assert_eq!(edited["expires_at"], expiry);
    eventually("the scope to go", || {
        admin.gateway.request("POST /v1/actions").key(&bot).status() == 403
    });
    assert_eq!(
        admin.ok(&line, json!({ "expires_at": null }))["expires_at"],
        Value::Null
    );
    admin.call(&line, json!({ "scopes": ["admin:*"] })).expect(400);
    admin.call(&line, json!({ "name": "other" })).expect(400);
    let trail = admin.get(&format!("/audit?by={}", admin.key.id));
    assert_eq!(
        column(&trail["entries"], "action"),
        json!(["key.edit", "key.edit", "key.create"])
    );
}

fn keys_are_revoked_in_bulk_after_a_dry_run(store: &Store) {
    let admin = Admin::of(store);
    let by_operator = store.env.agent();
    let by_admin = admin.create("bot");
    let other = admin.create("other");
    let planned = admin.ok("POST /revoke", json!({ "name": "bot", "dry_run": true }));
    assert_eq!(
        column(&planned["keys"], "id"),
        json!([by_operator.id, by_admin.id])
    );
    assert_eq!(store.key(&by_admin)["status"], "active");
    assert_eq!(
        admin.ok("POST /revoke", json!({ "created_by": admin.key.id }))["count"],
        2
    );
    eventually("the revocation", || admin.gateway.try_key(&other) == 401);
    assert_eq!(admin.gateway.try_key(&by_operator), 200);
    assert_eq!(admin.ok("POST /revoke", json!({ "name": "bot" }))["count"], 1);
    admin.call("POST /revoke", json!({ "name": "typo" })).expect(404);

    store.import_agents("acme", 1100);
    let request = admin
        .gateway
        .request("POST /v1/keys/revoke")
        .token(&store.env.person("admin", "aal2"));
    let all = request.json(json!({ "all": true })).send().expect(200).json();
    assert_eq!(all["count"], 1101);
    assert_eq!(all["keys"].as_array().unwrap().len(), 1000);
}

fn bad_input_is_named_and_changes_nothing(store: &Store) {
    let admin = Admin::of(store);
    admin.create("bot");
    let trail = admin.get("/audit");
    for (line, body, cause) in [
        ("POST /revoke", json!({}), "exactly one"),
        (
            "POST /revoke",
            json!({ "name": "bot", "all": true }),
            "exactly one",
        ),
        ("POST /revoke", json!({ "name": null, "all": true }), "null"),
        ("POST /revoke", json!({ "name": "bot", "dryrun": true }), "dryrun"),
        ("POST /revoke?dry_run=true", json!({ "name": "bot" }), "no query"),
        (
            "POST /key_0/edit?dry_run=true",
            json!({ "expires_at": "1d" }),
            "no query",
        ),
        ("POST /agent/suspend", json!({}), "?name="),
        ("POST /agent/suspend?name=", json!({}), "?name="),
        ("POST /agent/suspend?name=bot&name=x", json!({}), "twice"),
        ("POST /agent/suspend?name=%00", json!({}), "NUL"),
        ("PATCH /agent?name=bot", json!({}), "at least one"),
        ("PATCH /agent?name=bot", json!({ "allow_from": [] }), "allow_from"),
        (
            "PATCH /agent?name=bot",
            json!({ "allow_from": ["10.1.2.3/8"] }),
            "allow_from",
        ),
        (
            "PATCH /agent?name=bot",
            json!({ "require_mfa": true }),
            "organization",
        ),
        (
            "PATCH /org?name=bot",
            json!({ "require_mfa": true }),
            "whole organization",
        ),
        ("PATCH /org?agent=bot", json!({ "allow_from": null }), "agent"),
        ("PATCH /org?name=", json!({ "allow_from": null }), "no value"),
        ("PATCH /org?org", json!({ "allow_from": null }), "no value"),
        ("POST /agent/suspend?name=bot&dry_run=true", json!({}), "dry_run"),
        ("POST /agent/resume?name=bot&org=", json!({}), "no value"),
        ("PATCH /org", json!({ "max_key_life": "soon" }), "max_key_life"),
        ("GET /agents?sort=size", json!({}), "last_used"),
        ("GET /agents?status=active", json!({}), "working"),
        ("GET /agents?cursor=0.00", json!({}), "cursor"),
        ("GET /agents?scop=x", json!({}), "did you mean"),
    ] {
        let message = admin.call(line, body).error(400, "BAD_REQUEST");
        assert!(message.contains(cause), "{line}: {message}");
    }
    assert_eq!(admin.get("/audit"), trail);
}

fn null_clears_required_mfa(store: &Store) {
    let admin = Admin::of(store);
    admin.ok("PATCH /org", json!({ "require_mfa": true }));
    assert_eq!(
        admin.ok("PATCH /org", json!({ "allow_from": null }))["require_mfa"],
        true
    );
    assert_eq!(
        admin.ok("PATCH /org", json!({ "require_mfa": null }))["require_mfa"],
        false
    );
}
