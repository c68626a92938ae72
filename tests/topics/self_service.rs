//! `builtin:self`: what a key can learn of itself and do for itself.

mod child_stores;
mod children;
mod mcp;
mod property;

use std::process::Command;

use aaf_tests::client::Response;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::process::Ran;
use aaf_tests::unix_now;
use aaf_tests::wait::{eventually, sleep_until_unix};
use serde_json::{Value, json};

use crate::manual;

const EXPIRES: &str = "x-agent-key-expires";

pub fn try_mint(gateway: &Gateway, parent: &Key, body: Value) -> Response {
    gateway
        .request("POST /v1/auth/child-keys")
        .key(parent)
        .json(body)
        .send()
}

#[track_caller]
pub fn mint(gateway: &Gateway, parent: &Key) -> Key {
    Key::from(
        &try_mint(gateway, parent, json!({ "label": "sandbox" }))
            .expect(201)
            .json(),
    )
}

fn me(gateway: &Gateway, key: &Key) -> Response {
    gateway.request("GET /v1/auth/me").key(key).send()
}

fn revoke_itself(gateway: &Gateway, key: &Key) -> Response {
    gateway.request("POST /v1/auth/revoke").key(key).send()
}

#[track_caller]
fn seconds(time: &Value) -> i64 {
    time.as_str()
        .unwrap()
        .parse::<jiff::Timestamp>()
        .unwrap()
        .as_second()
}

#[test]
fn a_key_learns_its_terms_and_limits() {
    let env = TestEnv::new("limits.org_rate = { requests = 900, per = \"1m\" }");
    let issued = env
        .run("keys create --json --org acme --name bot --type agent")
        .json();
    env.run("agents set bot --org acme --rate-limit 10/s --allow-from 127.0.0.0/8")
        .assert_success();
    let gateway = env.serve();
    let expected = json!({
        "auth_type": "api_key", "id": issued["id"], "org": "acme", "name": "bot", "type": "agent",
        "scopes": ["actions:read", "actions:write"], "expires_at": issued["expires_at"], "parent": null, "label": null,
        "limits": { "agent_rate": "10/1s", "org_rate": "900/1m", "allow_from": ["127.0.0.0/8"] },
    });
    assert_eq!(me(&gateway, &Key::from(&issued)).expect(200).json(), expected);
    gateway
        .request("GET /v1/auth/me")
        .send()
        .error(401, "UNAUTHORIZED");
}

#[test]
fn a_person_learns_what_the_upstream_would_and_can_do_no_more() {
    let (env, gateway) = TestEnv::serving("");
    let token = env.token(json!({ "aal": "aal2", "email": "a@b.test", "session_id": "s-1", "app_metadata": { "role": "admin" } }));
    assert_eq!(gateway.try_token(&token), 200);
    let told = env.upstream.last().headers;
    let facts = gateway
        .request("GET /v1/auth/me")
        .token(&token)
        .send()
        .expect(200)
        .json();
    for (field, header) in [
        ("auth_type", "type"),
        ("subject", "subject"),
        ("org", "org-id"),
        ("aal", "aal"),
        ("session_id", "session-id"),
        ("email", "email"),
    ] {
        assert_eq!(
            facts[field].as_str(),
            told.get(&format!("x-auth-{header}")),
            "{field}"
        );
    }
    assert_eq!(facts["scopes"], json!(["admin:*"]));
    for line in ["POST /v1/auth/revoke", "POST /v1/auth/child-keys"] {
        assert_eq!(gateway.request(line).token(&token).status(), 401);
    }
}

#[test]
fn no_control_and_no_rate_keeps_a_key_from_revoking_itself() {
    let (env, gateway) = TestEnv::serving("");
    for (org, command, refusal) in [
        ("a", "agents suspend bot --org a", 403),
        ("b", "orgs suspend b", 403),
        ("c", "agents set bot --org c --allow-from 10.0.0.0/8", 403),
        ("d", "agents set bot --org d --rate-limit 1/1h", 429),
        ("e", "orgs set e --rate-limit 1/1h", 429),
    ] {
        let [key, sibling] = [(); 2].map(|()| env.create(&format!("--org {org} --name bot --type agent")));
        let child = mint(&gateway, &key);
        env.run(command).assert_success();
        eventually(command, || gateway.try_key(&key) == refusal);
        assert_eq!([gateway.try_key(&child), me(&gateway, &key).status], [refusal; 2]);
        try_mint(&gateway, &key, json!({ "label": "late" })).expect(refusal);
        for ended in [&child, &key] {
            assert_eq!(revoke_itself(&gateway, ended).expect(200).json()["id"], ended.id);
            assert_eq!(
                [gateway.try_key(ended), revoke_itself(&gateway, ended).status],
                [401; 2]
            );
        }
        assert_eq!(gateway.try_key(&sibling), refusal);
        let entry = &env.run(&format!("keys audit {} --json", key.id)).json()[0];
        assert_eq!(
            [&entry["action"], &entry["actor"]],
            ["key.revoke", &format!("key:{}", key.id)]
        );
    }
}

#[test]
fn only_a_working_key_that_ends_soon_or_is_being_replaced_is_told_when() {
    let (env, gateway) = TestEnv::serving("");
    let notice = |key: &Key, line: &str| json!(gateway.request(line).key(key).send().headers.get(EXPIRES));
    let expiry = |key: &Key| env.run(&format!("keys show {} --json", key.id)).json()["expires_at"].clone();
    let [brief, soon, later, never] = ["2s", "13d", "15d", "never"]
        .map(|life| env.create(&format!("--org acme --name bot --type agent --expires {life}")));
    for line in ["GET /any/thing", "GET /v1/auth/me", "GET /v1/policies"] {
        assert_eq!(notice(&soon, line), expiry(&soon), "{line}");
        assert!(notice(&later, line).is_null() && notice(&never, line).is_null());
    }
    env.run(&format!("keys rotate {} --overlap 30d", never.id))
        .assert_success();
    gateway.await_poll();
    assert_eq!(
        notice(&never, "GET /any/thing"),
        json!(expiry(&never).as_str().unwrap())
    );

    // It would tell an ended key from an unknown one.
    env.revoke(&soon);
    gateway.await_poll();
    sleep_until_unix(seconds(&expiry(&brief)));
    for ended in [&soon, &brief] {
        assert_eq!(me(&gateway, ended).expect(401).headers.get(EXPIRES), None);
    }
    let child = mint(&gateway, &later);
    assert!((seconds(&notice(&child, "GET /any/thing")) - unix_now() - 900).abs() < 60);
}

#[test]
fn a_route_that_cannot_work_or_would_be_unsafe_fails_the_check() {
    let env = TestEnv::new("");
    for (route, cause) in [
        (
            r#"path = "/v1/auth/{what}", auth = ["api_key"]"#,
            "answers only at",
        ),
        (r#"path = "/v1/auth/me", public = true"#, "neither public"),
        (
            r#"path = "/v1/auth/child-keys", auth = ["api_key"], shadow = true"#,
            "neither public",
        ),
        (r#"path = "/v1/auth/revoke", auth = ["jwt"]"#, "only a key"),
    ] {
        env.configure(&format!(
            r#"routes = [{{ methods = ["PUT"], upstream = "builtin:self", {route} }}]"#
        ));
        env.run("check").fails(cause);
    }
    env.configure(r#"routes = [{ methods = ["GET"], upstream = "builtin:self", path = "/v1/auth/revoke", auth = ["api_key"] }]"#);
    let key = env.agent();
    let gateway = env.serve();
    assert_eq!(
        [
            gateway.request("GET /v1/auth/revoke").key(&key).status(),
            gateway.try_key(&key)
        ],
        [405, 200]
    );
}

#[test]
fn the_curl_lines_for_agent_authors_run() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let script = ["/v1/auth/me", "/v1/auth/child-keys", "/v1/auth/revoke"]
        .map(|path| manual::block("docs/guides/write-an-agent.md", path));
    let mut shell = Command::new("bash");
    shell.args(["-eo", "pipefail", "-c", &script.concat()]);
    shell
        .env("GATEWAY", format!("http://{}", gateway.address))
        .env("KEY", &key.secret);
    assert!(Ran::of(&mut shell).assert_success().contains(&key.id));
    assert_eq!(
        env.upstream.last().headers.get("x-auth-parent"),
        Some(key.id.as_str())
    );
    assert_eq!(
        env.run("keys list --children --json").json()[0]["status"],
        "revoked"
    );
    assert_eq!(gateway.try_key(&key), 200);
}

#[test]
fn me_shows_a_rate_whose_period_is_no_whole_second() {
    let (env, gateway) = TestEnv::serving(
        r#"limits.agent_rate = { requests = 10, per = "500ms" }
        limits.org_rate = { requests = 20, per = "1500ms" }"#,
    );
    let me = gateway
        .request("GET /v1/auth/me")
        .key(&env.agent())
        .send()
        .expect(200)
        .json();
    assert_eq!(me["limits"]["agent_rate"], "10/500ms");
    assert_eq!(me["limits"]["org_rate"], "20/1500ms");
}
