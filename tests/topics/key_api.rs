//! The key API.

mod filters;
mod stale_callers;

use std::collections::BTreeSet;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::project_text;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use crate::node;

fn endpoints(id: &str) -> Vec<String> {
    let lines = [
        "GET ",
        "POST ",
        "GET /ID",
        "POST /ID/rotate",
        "DELETE /ID",
        "GET /audit",
        "GET /options",
        "GET /me",
    ];
    lines
        .map(|line| line.replace(' ', " /v1/keys").replace("ID", id))
        .into()
}

#[test]
fn a_key_is_created_rotated_and_revoked_and_the_trail_says_by_whom() {
    let (env, gateway) = TestEnv::serving("");
    let token = env.person("admin", "aal2");
    let call = |line: &str, body: Value| gateway.request(line).token(&token).json(body).send();
    let created = call(
        "POST /v1/keys",
        json!({ "name": "bot", "type": "agent", "scopes": ["actions:read"] }),
    )
    .expect(201);
    let old = Key::from(&created.json());
    assert_eq!(gateway.try_key(&old), 200);
    let rotated = call(
        &format!("POST /v1/keys/{}/rotate", old.id),
        json!({ "overlap": "1h" }),
    )
    .expect(200);
    assert_eq!(
        [&created, &rotated].map(|answer| answer.headers.get("cache-control")),
        [Some("no-store"); 2]
    );
    call(&format!("DELETE /v1/keys/{}", old.id), json!({})).expect(200);
    eventually("the old key to stop", || gateway.try_key(&old) == 401);
    assert_eq!(gateway.try_key(&Key::from(&rotated.json())), 200);

    let shown = call(&format!("GET /v1/keys/{}", old.id), json!({})).json();
    assert_eq!(
        (shown["status"].as_str(), shown.get("key")),
        (Some("revoked"), None)
    );
    let trail = call(&format!("GET /v1/keys/audit?key={}", old.id), json!({})).json();
    let trail: Value = trail["entries"]
        .as_array()
        .unwrap()
        .iter()
        .map(|entry| json!([entry["action"], entry["actor"]]))
        .collect();
    assert_eq!(
        trail,
        json!(["key.revoke", "key.rotate", "key.create"].map(|action| [action, "user:user-1"]))
    );
}

#[test]
fn every_endpoint_needs_an_admin_with_an_organization_and_of_people_aal2() {
    let (env, gateway) = TestEnv::serving("");
    let agent = env.agent();
    let narrow = env.admin("acme", "policies:write");
    let orgless =
        |org: Value| env.token(json!({ "aal": "aal2", "app_metadata": { "role": "admin", "org_id": org } }));
    for line in endpoints(&agent.id) {
        let request = || gateway.request(&line).json(json!({ "name": "a" }));
        request().send().error(401, "UNAUTHORIZED");
        for token in [
            env.person("admin", "aal1"),
            env.person("approver", "aal2"),
            orgless(json!(null)),
            orgless(json!("")),
        ] {
            request().token(&token).send().error(403, "FORBIDDEN");
        }
        assert_eq!(
            [&agent, &narrow].map(|key| request().key(key).status()),
            [403, 403]
        );
    }
}

#[test]
fn no_endpoint_shows_or_touches_another_organization() {
    let (env, gateway) = TestEnv::serving("");
    let theirs = env.create("--org globex --name secret-bot --type agent");
    let ours = env.admin("acme", "admin:*");
    let call = |line: &str| gateway.request(line).key(&ours);
    let absent = call("GET /v1/keys/key_absent").send().text();
    for line in endpoints(&theirs.id)
        .iter()
        .filter(|line| line.contains(&theirs.id))
    {
        assert_eq!(call(line).send().expect(404).text(), absent);
    }
    for query in [
        "",
        "?org=globex",
        "?search=secret",
        "/audit",
        "/audit?org=globex",
        &format!("/audit?key={}", theirs.id),
        "/options",
    ] {
        let text = call(&format!("GET /v1/keys{query}"))
            .header("X-Auth-Org-Id", "globex")
            .send()
            .expect(200)
            .text();
        assert!(
            !text.contains("globex") && !text.contains(&theirs.id),
            "{query}: {text}"
        );
    }
    call("POST /v1/keys")
        .json(json!({ "name": "a", "org": "globex" }))
        .send()
        .error(403, "FORBIDDEN");
    let left = env.run("keys list --org globex --json").json();
    assert_eq!(
        (left.as_array().unwrap().len(), left[0]["status"].as_str()),
        (1, Some("active"))
    );
}

#[test]
fn a_caller_can_neither_create_nor_rotate_a_key_with_a_scope_that_it_lacks() {
    let env = TestEnv::new(
        r#"tests = "unset"
        key_api = "unset"
        console = "unset"
        routes = [{ path = "/v1/keys/{**rest}", upstream = "builtin:keys", auth = ["api_key"], scopes = ["audit:read"] }]"#,
    );
    let caller = env.admin("acme", "audit:read");
    let stronger = env.admin("acme", "admin:*");
    let gateway = env.serve();
    let create = |body| gateway.request("POST /v1/keys").key(&caller).json(body).send();
    create(json!({ "name": "a", "type": "admin", "scopes": ["audit:read"] })).expect(201);
    assert_eq!(
        create(json!({ "name": "a", "type": "admin", "scopes": ["admin:*"] })).error(403, "FORBIDDEN"),
        "API key lacks required scope: admin:*"
    );
    assert_eq!(
        create(json!({ "name": "a", "type": "agent" })).error(403, "FORBIDDEN"),
        "API key lacks required scope: actions:read. A new key of this type gets that scope by default: name the \
         key's `scopes`"
    );
    create(json!({ "name": "a", "type": "admin", "scopes": ["audit:read admin:*"] })).expect(400);
    gateway
        .request(&format!("POST /v1/keys/{}/rotate", stronger.id))
        .key(&caller)
        .send()
        .error(403, "FORBIDDEN");
}

#[test]
fn pages_hold_every_key_once() {
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    (0..6).for_each(|_| drop(env.agent()));
    for (path, field) in [("/v1/keys", "keys"), ("/v1/keys/audit", "entries")] {
        let mut cursor = Some(String::new());
        let mut sizes = Vec::new();
        let mut ids = BTreeSet::new();
        while let Some(from) = cursor {
            let page = gateway
                .request(&format!("GET {path}?limit=3&cursor={from}"))
                .key(&admin)
                .send()
                .json();
            sizes.push(page[field].as_array().unwrap().len());
            ids.extend(
                page[field]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|item| item["id"].to_string()),
            );
            cursor = page["next_cursor"].as_str().map(String::from);
        }
        assert_eq!((sizes, ids.len()), (vec![3, 3, 1], 7));
    }
}

#[test]
fn a_bad_request_is_told_its_cause() {
    let (env, gateway) = TestEnv::serving("");
    let create = gateway
        .request("POST /v1/keys")
        .key(&env.admin("acme", "admin:*"));
    for (body, cause) in [
        ("[", "JSON object"),
        ("{}", "name"),
        (r#"{"name": " "}"#, "name"),
        (r#"{"name": "a", "expires_in": "1d"}"#, "expires_in"),
        (r#"{"name": "a", "expires_at": "2001-01-01"}"#, "future"),
        (r#"{"name": "a", "scopes": ["policies:write"]}"#, "policies:write"),
    ] {
        let message = create.clone().body(body).send().error(400, "BAD_REQUEST");
        assert!(message.contains(cause), "{body}: {message}");
    }
    create
        .body(vec![b' '; 65 << 10])
        .send()
        .error(413, "PAYLOAD_TOO_LARGE");
}

#[test]
fn the_openapi_file_describes_the_real_answers() {
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    let agent = env.agent();
    let usage = "INSERT INTO agent_usage VALUES ('acme', 'bot', unixepoch() / 3600 * 3600, 7, 2)";
    env.sqlite("data/keys.db").execute_batch(usage).unwrap();
    let spec: Value = serde_json::from_str(&project_text("docs/openapi.json")).unwrap();
    assert_eq!(spec["info"]["version"], env!("CARGO_PKG_VERSION"));
    node::run(
        "openapi.js",
        json!({ "url": format!("http://{}", gateway.address), "admin": admin.secret, "agent": agent.secret }),
    );
}

#[test]
fn a_caller_is_told_who_it_is_and_the_default_rates() {
    let (env, gateway) = TestEnv::serving(r#"limits.agent_rate = { requests = 600, per = "1m" }"#);
    let admin = env.admin("acme", "admin:*");
    let of_key = gateway
        .request("GET /v1/keys/me")
        .key(&admin)
        .send()
        .expect(200)
        .json();
    let expected = json!({
        "org": "acme",
        "actor": format!("key:{}", admin.id),
        "key": { "id": admin.id, "name": "operator" },
        "default_rates": { "agent": "600/1m", "org": null },
    });
    assert_eq!(of_key, expected);
    let token = env.token(json!({ "sub": "ada", "aal": "aal2", "app_metadata": { "role": "admin" } }));
    let of_person = gateway
        .request("GET /v1/keys/me")
        .token(&token)
        .send()
        .expect(200)
        .json();
    assert_eq!(of_person["actor"], "user:ada");
    assert_eq!(of_person["key"], Value::Null);
}
