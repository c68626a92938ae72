//! A workload is an agent.

use aaf_tests::wait::eventually;
use serde_json::json;

use super::Site;

#[test]
fn a_token_that_a_rule_takes_is_that_agent() {
    let site = Site::new();
    assert_eq!(
        site.identity(&site.job(json!({ "scope": "admin:*", "email": "a@example.com" }))),
        json!({
            "type": "workload", "issuer": "github", "subject": "github:repo:acme/app:ref:main", "org-id": "acme",
            "agent": "deploy-bot", "scopes": "actions:write",
        })
    );
    let response = site
        .send(&site.job(json!({ "ref": "refs/tags/v1.2", "repository_id": 74 })))
        .expect(200);
    let line = site.gateway.logged(&response);
    assert_eq!(
        [&line["auth"], &line["issuer"], &line["agent"]],
        ["workload", "github", "deploy-bot"]
    );
    for (changes, reason) in [
        (json!({ "repository_id": "741" }), "token_claims"),
        (json!({ "repository_id": null }), "token_claims"),
        (json!({ "ref": "refs/heads/main2" }), "token_claims"),
        (json!({ "aud": "https://github.com/acme" }), "token_audience"),
    ] {
        assert_eq!(site.reason("GET /all/x", &site.job(changes)), reason);
    }
}

#[test]
fn a_token_of_two_agents_is_refused_and_one_of_none_may_be_a_person() {
    let site = Site::with(
        r#"issuers.okta.agents = [
            { org = "acme", name = "one", scopes = ["actions:read", "actions:write"], claims.cid = "a*" },
            { org = "acme", name = "one", scopes = ["actions:read", "actions:write"], claims.cid = "aa" },
            { org = "acme", name = "two", scopes = [], claims.cid = "ab" },
        ]"#,
    );
    let token = |client: &str| site.okta.token(json!({ "cid": client }));
    let agent = site.identity(&token("aa"));
    assert_eq!([&agent["agent"], &agent["scopes"]], ["one", "actions:read"]);
    assert_eq!(site.reason("GET /all/x", &token("ab")), "token_ambiguous");
    assert_eq!(site.identity(&token("b"))["type"], "jwt");
}

#[test]
fn it_can_neither_mint_a_child_nor_use_the_key_api() {
    let site = Site::with(
        r#"self_service.auth = ["api_key", "github"]
        routes = [{ path = "/v1/keys/options", upstream = "builtin:keys", auth = ["github"], scopes = ["actions:write"] }]"#,
    );
    let job = site.job(json!({}));
    let mint = site.gateway.request("POST /v1/auth/child-keys").token(&job);
    assert_eq!(mint.json(json!({ "label": "x" })).status(), 401);
    assert_eq!(site.reason("GET /v1/keys/options", &job), "workload_not_allowed");
}

#[test]
fn a_routes_limit_and_require_go_by_the_agent_whatever_its_subject() {
    let site = Site::with(
        r#"routes = [{ path = "/{org}/{agent}/run", upstream = "firewall", auth = ["github"], require = { org = "{org}", agent = "{agent}" }, rate_limit = { requests = 1, per = "1h" } }]"#,
    );
    assert_eq!(
        site.reason("GET /acme/other/run", &site.job(json!({}))),
        "caller_mismatch"
    );
    assert_eq!(
        site.reason("GET /acme/deploy-bot/run", &site.job(json!({ "sub": "one" }))),
        "ok"
    );
    assert_eq!(
        site.reason("GET /acme/deploy-bot/run", &site.job(json!({ "sub": "two" }))),
        "rate_limited"
    );
}

#[test]
fn its_controls_hold_it_like_any_agent() {
    let site = Site::new();
    let job = site.job(json!({}));
    for (command, reason) in [
        ("suspend", "agent_suspended"),
        ("resume", "ok"),
        ("set --allow-from 10.0.0.0/8", "address_not_allowed"),
        ("set --allow-from none --rate-limit 1/1h", "agent_rate_limited"),
    ] {
        site.env
            .run(&format!("agents {command} deploy-bot --org acme --force"))
            .assert_success();
        eventually(reason, || site.reason("GET /all/x", &job) == reason);
    }
}
