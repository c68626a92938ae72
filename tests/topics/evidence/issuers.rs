//! Replay and review, for the people of further issuers and for workloads.

use aaf_tests::env::TestEnv;
use aaf_tests::issuer::Issuer;
use aaf_tests::unix_now;
use serde_json::{Value, json};

use super::{assert_findings, findings, record, replay};

const DEPLOY_BOT: &str = "{ org = 'acme', name = 'deploy-bot', scopes = ['actions:read', 'actions:write'], claims.repository_id = '74' },";

/// A folder with a log of two people and a workload, the config that wrote it, and the log's lines.
fn site() -> (TestEnv, String, Vec<Value>) {
    let (okta, github) = (Issuer::start(None), Issuer::start(None));
    let base = format!(
        "routes = [
            {{ path = '/read', upstream = 'firewall', auth = ['okta', 'github'], scopes = ['actions:read'], require.org = ['acme'] }},
            {{ path = '/audit', upstream = 'firewall', auth = ['okta'], scopes = ['audit:read'], mfa_max_age = '1h' }},
        ]
        roles.staff = ['actions:read', 'audit:read']
        [issuers.okta]
        issuer = '{}'
        audience = 'api' # of people
        org = 'acme'
        scope_claim = 'scp'
        role_claim = 'groups'
        max_scopes = ['actions:read']
        mfa = {{ claim = 'amr', any_of = ['mfa'] }}
        [issuers.github]
        issuer = '{}'
        audience = 'api'
        agents = [
            {DEPLOY_BOT}
            {{ org = 'acme', name = 'idle-bot', scopes = ['actions:read'], claims.repository_id = '75' }},
        ]",
        okta.server.url(),
        github.server.url()
    );
    let (env, gateway) = TestEnv::serving(&base);
    let ann = okta.token(json!({
        "sub": "ann", "scp": "openid actions:read audit:read", "groups": ["staff"], "azp": "portal",
        "amr": ["mfa"], "auth_time": unix_now() - 600,
    }));
    let bob = okta.token(json!({ "sub": "bob", "scp": ["actions:read"] }));
    let job = github.token(json!({ "repository_id": "74", "azp": "runner" }));
    let requests = [
        ("/read", &ann),
        ("/audit", &ann),
        ("/read", &bob),
        ("/read", &job),
    ];
    let log = record(
        &env,
        &gateway,
        requests.map(|(path, token)| gateway.request(&format!("GET {path}")).token(token)),
    );
    (env, base, log)
}

#[test]
fn the_log_names_the_issuer_and_replays_as_it_was_decided() {
    let (env, _, log) = site();
    let fields = [
        "auth",
        "issuer",
        "client_id",
        "agent",
        "scopes",
        "own_scopes",
        "roles",
        "reason",
    ];
    let shown = Vec::from_iter(log.iter().map(|line| json!(fields.map(|field| &line[field]))));
    for expected in [
        json!([
            "jwt",
            "okta",
            "portal",
            null,
            ["actions:read"],
            ["actions:read", "audit:read", "openid"],
            ["staff"],
            "ok"
        ]),
        json!([
            "jwt",
            "okta",
            null,
            null,
            [],
            ["actions:read"],
            null,
            "scope_missing"
        ]),
        json!([
            "workload",
            "github",
            "runner",
            "deploy-bot",
            ["actions:read", "actions:write"],
            null,
            null,
            "ok"
        ]),
    ] {
        assert!(shown.contains(&expected), "{shown:?}");
    }
    let own = replay(&env, "gateway.toml", "gateway.toml");
    assert_eq!([&own["requests"], &own["skipped"], &own["unlike_log"]], [4, 0, 0]);
}

#[test]
fn a_change_for_an_issuers_people_is_judged_or_skipped() {
    let (env, base, _) = site();
    let ceiling = "max_scopes = ['actions:read']";
    let audience = "audience = 'api' # of people";
    let skipped: &[&str] = &["3 skipped issuer_changes"];
    assert_findings(
        &env,
        &base,
        &[
            (
                ceiling,
                "max_scopes = ['audit:read']",
                &[
                    "1 newly_allowed okta:ann /audit scope_missing",
                    "1 newly_refused okta:ann /read scope_missing",
                ],
            ),
            (
                "staff = ['actions:read', ",
                "staff = [",
                &["1 newly_refused okta:ann /read scope_missing"],
            ),
            (
                "role_claim = 'groups'",
                "",
                &["1 newly_allowed okta:bob /read scope_missing"],
            ),
            (
                "org = 'acme'\n",
                "org = 'globex'\n",
                &["1 newly_refused okta:ann /read caller_mismatch"],
            ),
            (
                "['okta', 'github']",
                "['github']",
                &["1 newly_refused okta:ann /read token_issuer"],
            ),
            ("okta", "staff", &[]),
            (audience, "audience = ['api', 'more']", &[]),
            (audience, "audience = 'other'", skipped),
            (
                ceiling,
                "max_scopes = ['actions:read']\nclaims.tid = '7'",
                skipped,
            ),
            ("'scp'", "'scope'", skipped),
            ("'groups'", "'roles'", skipped),
            ("org = 'acme'\n", "org_claim = 'tenant'\n", skipped),
            ("['mfa']", "['hwk']", skipped),
        ],
    );

    let wider = base.replace(ceiling, "max_scopes = ['actions:read', 'audit:read']");
    env.write("old.toml", env.config_with(&wider));
    env.write("new.toml", env.config_with(&wider.replace("1h", "5m")));
    assert_eq!(
        findings(&replay(&env, "old.toml", "new.toml")),
        ["1 newly_refused okta:ann /audit mfa_too_old"]
    );
}

#[test]
fn a_change_for_a_workload_is_judged_or_skipped() {
    let (env, base, _) = site();
    let skipped: &[&str] = &["1 skipped issuer_changes"];
    assert_findings(
        &env,
        &base,
        &[
            ("['actions:read', 'actions:write']", "['actions:read']", &[]),
            (
                "['actions:read', 'actions:write']",
                "['actions:write']",
                &["1 newly_refused deploy-bot /read scope_missing"],
            ),
            (
                "'acme', name = 'deploy-bot'",
                "'globex', name = 'bot'",
                &["1 newly_refused deploy-bot /read caller_mismatch"],
            ),
            (DEPLOY_BOT, "", &["1 newly_refused deploy-bot /read token_claims"]),
            ("'74'", "'74', claims.ref = 'refs/heads/main'", skipped),
            (
                "claims.repository_id = '75'",
                "claims.repository_owner_id = '9'",
                skipped,
            ),
        ],
    );
}

#[test]
fn a_workload_is_reviewed_by_the_scopes_that_the_config_gives_it() {
    let (env, _, _) = site();
    let review = env.run("review --log access.log --json").json();
    let summary = |agent: &Value| json!([agent["name"], agent["requests"], agent["unused_scopes"]]);
    let expected = json!([
        ["deploy-bot", 1, ["actions:write"]],
        ["idle-bot", 0, ["actions:read"]]
    ]);
    assert_eq!(
        Value::from_iter(review["agents"].as_array().unwrap().iter().map(summary)),
        expected
    );
    let printed = env.run("review --log access.log").assert_success();
    assert!(
        printed.contains("[[issuers.github.agents]]") && !printed.contains("keys edit"),
        "{printed}"
    );
}

#[test]
fn a_new_issuer_takes_its_subjects_from_the_tokens_of_jwt() {
    let (env, gateway) = TestEnv::serving("");
    let token = env.token(json!({ "sub": "Okta:ann" }));
    record(&env, &gateway, [gateway.request("GET /any/x").token(&token)]);
    let issuer = "issuers.okta = { issuer = 'https://okta.example', audience = 'api', max_scopes = ['audit:read'], scope_claim = 'scp' }";
    assert_findings(
        &env,
        "#",
        &[(
            "#",
            issuer,
            &["1 newly_refused Okta:ann /any/{*rest} token_claims"],
        )],
    );
}
