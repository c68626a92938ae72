//! A workload is an agent.

use aaf_tests::postgres::Postgres;
use aaf_tests::process::Signal;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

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
            { org = "acme", name = "one", scopes = [], claims.cid = "a*" },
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
            .run(&format!("agents {command} deploy-bot --org acme"))
            .assert_success();
        eventually(reason, || site.reason("GET /all/x", &job) == reason);
    }
}

/// The agents `a` and `z` have keys, and stand on either side of the workloads.
fn assert_listed_among_agents_with_keys(store: &str) {
    let mut site = Site::with(&format!(
        r#"{store}
        issuers.okta.agents = [
            {{ org = "acme", name = "z", scopes = ["actions:read"], claims.cid = "1" }},
            {{ org = "globex", name = "Elsewhere", scopes = [], claims.cid = "2" }},
        ]"#
    ));
    let admin = site
        .env
        .create("--org acme --name a --type admin --scopes admin:*");
    site.env
        .create("--org acme --name z --type agent --scopes actions:read");
    let listed = site.env.run("agents list --json").json();
    let row = |agent: &Value| json!([agent["org"], agent["name"], agent["issuers"]]);
    assert_eq!(
        json!(Vec::from_iter(listed.as_array().unwrap().iter().map(row))),
        json!([
            ["acme", "a", null],
            ["acme", "deploy-bot", ["github"]],
            ["acme", "z", ["okta"]],
            ["globex", "Elsewhere", ["okta"]]
        ])
    );
    assert_eq!(site.env.run("orgs list --json").json()[1]["org"], "globex");

    let get = |path: &str| {
        site.gateway
            .request(&format!("GET /v1/keys/{path}"))
            .key(&admin)
            .send()
    };
    let names = |query: &str| {
        let page = get(&format!("agents?{query}")).expect(200).json();
        let names = page["agents"]
            .as_array()
            .unwrap()
            .iter()
            .map(|agent| agent["name"].as_str().unwrap().to_owned());
        (
            Vec::from_iter(names).join(" "),
            page["next_cursor"].as_str().unwrap_or_default().to_owned(),
        )
    };
    let (first, cursor) = names("limit=2");
    assert_eq!(
        [first, names(&format!("cursor={cursor}")).0],
        ["a deploy-bot", "z"]
    );
    assert_eq!(names("status=working&scope=actions:write").0, "a deploy-bot");
    assert_eq!(
        get("agent?name=deploy-bot").expect(200).json()["issuers"],
        json!(["github"])
    );
    get("agent?name=Elsewhere").expect(404);
    let reach = get("agent/reach?name=deploy-bot").expect(200).json();
    assert_eq!(
        json!(Vec::from_iter(
            reach["routes"]
                .as_array()
                .unwrap()
                .iter()
                .map(|open| &open["path"])
        )),
        json!(["/all/{*rest}"])
    );

    let job = site.job(json!({}));
    site.send(&job).expect(200);
    let suspend = site
        .gateway
        .request("POST /v1/keys/agent/suspend?name=deploy-bot")
        .key(&admin);
    suspend.json(json!({})).send().expect(200);
    site.send(&job).expect(403);
    site.gateway.process.signal(Signal::TERM);
    site.gateway.process.wait();
    let usage = site.env.run("agents usage deploy-bot --org acme --json").json();
    let total = |field: &str| {
        usage
            .as_array()
            .unwrap()
            .iter()
            .map(|hour| hour[field].as_i64().unwrap())
            .sum::<i64>()
    };
    assert_eq!([total("allowed"), total("refused")], [1, 1]);
}

#[test]
fn it_is_listed_and_counted_on_sqlite() {
    assert_listed_among_agents_with_keys("");
}

#[test]
fn it_is_listed_and_counted_on_postgres() {
    let postgres = Postgres::start();
    assert_listed_among_agents_with_keys(&format!("store.url = '{}'", postgres.url()));
}

#[test]
fn a_fault_in_its_section_does_not_hold_up_its_suspension() {
    let site = Site::new();
    let job = site.job(json!({}));
    site.env.write(
        "broken.toml",
        site.env
            .config_with(&site.config("issuers.github = { issuer = '${UNSET}', audiense = 7 }")),
    );
    site.env
        .run("agents suspend deploy-bot --org acme --config broken.toml")
        .assert_success();
    eventually("the suspension", || site.send(&job).status == 403);
}

#[test]
fn suspending_it_cuts_its_open_stream() {
    let site = Site::new();
    let request = site
        .gateway
        .request("GET /all/events?50")
        .token(&site.job(json!({})));
    let mut stream = request.start();
    assert_eq!(stream.head().unwrap().status, 200);
    site.env
        .run("agents suspend deploy-bot --org acme")
        .assert_success();
    stream.until_closed();
    eventually("the cut", || {
        site.gateway
            .access_log()
            .iter()
            .any(|line| line["reason"] == "agent_suspended")
    });
}

#[test]
fn a_reload_that_makes_its_token_another_callers_cuts_its_stream() {
    let site = Site::new();
    let elsewhere = r#"issuers.github.agents = [{ org = "globex", name = "deploy-bot", scopes = [], claims.repository_id = "74" }]"#;
    let a_person = r#"issuers.github = { agents = [], org = "acme", max_scopes = [] }"#;
    for (cuts, changes) in (1..).zip([elsewhere, a_person]) {
        let job = site.job(json!({}));
        let mut stream = site.gateway.request("GET /all/events?50").token(&job).start();
        assert_eq!(stream.head().unwrap().status, 200);
        site.reconfigure(changes);
        eventually("the cut", || {
            site.gateway
                .access_log()
                .iter()
                .filter(|line| line["reason"] == "token_claims")
                .count()
                == cuts
        });
        site.send(&job).expect(200);
        site.reconfigure("");
    }
}
