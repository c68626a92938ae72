//! `diff --log`: a change is judged rightly, or its requests are counted as skipped.

use std::process::Stdio;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::unix_now;
use serde_json::json;

use super::{assert_findings, findings, record, replay, tool_call};

const BASE: &str = r#"scopes = ["own"]
    agent_scopes = ["own"]
    roles.clerk = ["own", "audit:read"]
    jwt.oauth_clients = { app = ["own"] }
    store.url = "sqlite:data/keys.db"
    routes = [
        { path = "/own", upstream = "firewall", auth = ["api_key", "jwt"], scopes = ["own"], bearer_keys = true },
        { path = "/recent", upstream = "firewall", auth = ["jwt"], mfa_max_age = "1h" },
        { path = "/recover", upstream = "firewall", auth = ["jwt"], aal = "aal1" },
        { path = "/page", upstream = "firewall", public = true },
        { path = "/mcp", upstream = "firewall", auth = ["api_key"], mcp.tools = { search = [], "report_*" = [] } },
    ]"#;

#[test]
fn a_change_of_what_a_credential_gives_is_judged_from_the_credential() {
    let (env, gateway) = TestEnv::serving(BASE);
    let key = env.create("--org acme --name bot --type agent --scopes own");
    let person = |sub: &str, role: &str| env.token(json!({ "sub": sub, "app_metadata": { "role": role } }));
    let app = env.token(json!({ "sub": "cy", "client_id": "app", "app_metadata": { "role": "owner" } }));
    let own = || gateway.request("GET /own");
    let (clerk, intern) = (person("ann", "clerk"), person("bob", "intern"));
    let requests = [
        own().key(&key),
        own().token(&key.secret),
        own().token(&clerk),
        own().token(&intern),
        own().token(&app),
    ];
    record(&env, &gateway, requests);

    let apps = r#"{ app = ["own"] }"#;
    let store = r#"store.url = "sqlite:data/keys.db""#;
    assert_findings(
        &env,
        BASE,
        &[
            (r#"["own", "audit:read"]"#, r#"["own"]"#, &[]),
            (
                r#"["own", "audit:read"]"#,
                "[]",
                &["1 newly_refused ann /own scope_missing"],
            ),
            (
                "roles.clerk",
                "roles.intern",
                &[
                    "1 newly_allowed bob /own scope_missing",
                    "1 newly_refused ann /own scope_missing",
                ],
            ),
            (
                r#"agent_scopes = ["own"]"#,
                "",
                &["2 newly_refused bot /own scope_missing"],
            ),
            (apps, "{ app = [] }", &["1 newly_refused cy /own scope_missing"]),
            (apps, "[]", &["1 newly_refused cy /own token_oauth_client"]),
            (
                ", bearer_keys = true",
                "",
                &["1 newly_refused bot /own key_in_authorization"],
            ),
            (
                store,
                "store.url = 'sqlite:other.db'",
                &["2 skipped store_changes"],
            ),
            (store, "jwt.audience = 'other'", &["3 skipped issuer_changes"]),
            (store, "jwt.role_claim = 'roles'", &["3 skipped issuer_changes"]),
            (store, "jwt.jwks_refresh = '1m'", &[]),
        ],
    );
}

#[test]
fn a_scope_that_the_config_withheld_from_a_key_comes_back_with_it() {
    let env = TestEnv::new(BASE);
    let key = env.create("--org acme --name bot --type agent --scopes own");
    env.write("new.toml", env.config_with(BASE));
    env.configure(&BASE.replace(r#"agent_scopes = ["own"]"#, ""));
    let gateway = env.serve();
    record(&env, &gateway, [gateway.request("GET /own").key(&key)]);
    let found = findings(&replay(&env, "gateway.toml", "new.toml"));
    assert_eq!(found, ["1 newly_allowed bot /own scope_missing"]);
}

#[test]
fn a_change_of_a_route_is_judged_unless_the_line_lacks_what_it_needs() {
    let (env, gateway) = TestEnv::serving(BASE);
    let key = env.agent();
    let amr = json!([{ "method": "totp", "timestamp": unix_now() - 600 }]);
    let call = |tool| gateway.request("POST /mcp").key(&key).json(tool_call(tool));
    let requests = [
        gateway
            .request("GET /recent")
            .token(&env.token(json!({ "aal": "aal2", "amr": amr }))),
        gateway.request("GET /recover").token(&env.token(json!({}))),
        gateway.request("GET /page"),
        gateway.request("POST /own").key(&env.admin("acme", "own")),
        call("search"),
        call("report_daily"),
        call("refund"),
    ];
    record(&env, &gateway, requests);
    assert_findings(
        &env,
        BASE,
        &[
            ("1h", "15m", &[]),
            ("1h", "5m", &["1 newly_refused user-1 /recent mfa_too_old"]),
            (r#", aal = "aal1""#, "", &["1 skipped controls_unknown"]),
            ("/page", "/other", &["1 newly_refused anyone /page no_route"]),
            ("public = true", "auth = ['jwt']", &["1 skipped no_caller"]),
            (
                "public = true",
                "public = true, hosts = ['other.test']",
                &["1 newly_refused anyone /page no_route"],
            ),
            (
                "bearer_keys = true",
                "require.org = ['globex']",
                &["1 newly_refused operator /own caller_mismatch"],
            ),
            (
                "bearer_keys = true",
                "mcp.tools.search = []",
                &["1 skipped message_unknown"],
            ),
            (
                "search = []",
                "refund = []",
                &[
                    "1 newly_allowed bot refund tool_not_allowed",
                    "1 newly_refused bot search tool_not_allowed",
                ],
            ),
            (
                r#""report_*" = []"#,
                r#""report_*" = ["own"]"#,
                &["1 newly_refused bot report_daily scope_missing"],
            ),
        ],
    );
}

#[test]
fn what_the_log_does_not_show_is_skipped_with_its_cause() {
    let (env, gateway) = TestEnv::serving(BASE);
    let key = env.agent();
    let many_roles = env.token(json!({ "app_metadata": { "role": vec!["r".repeat(40); 100] } }));
    let requests = [
        gateway.request(&format!("GET /open/{}", "x".repeat(300))),
        gateway.request(&format!("GET /open/{}", key.secret)),
        gateway.request("GET /open/a?<"),
        gateway.request("GET /own").key(&Key::given("aaf_unknown")),
        gateway.request("GET /own").token(&many_roles),
        gateway
            .request("POST /mcp")
            .key(&key)
            .json(tool_call(&"report_".repeat(50))),
    ];
    record(&env, &gateway, requests);
    let causes = [
        "credential_refused",
        "message_unknown",
        "not_decided",
        "path_cut",
        "path_redacted",
        "rights_cut",
    ];
    let found = findings(&replay(&env, "gateway.toml", "gateway.toml"));
    assert_eq!(found, causes.map(|cause| format!("1 skipped {cause}")));
    let printed = env
        .run("diff gateway.toml gateway.toml --log access.log")
        .assert_success();
    for text in [
        "None of them could be judged.",
        "6 requests skipped",
        "1: the log cut the path short; 1 on /open/{*rest}",
    ] {
        assert!(printed.contains(text), "{printed}");
    }

    // A route that is opened to all lets in those who had no credential.
    let opened = BASE.replace(
        r#"auth = ["api_key", "jwt"], scopes = ["own"], bearer_keys = true"#,
        "public = true",
    );
    env.write("new.toml", env.config_with(&opened));
    let found = findings(&replay(&env, "gateway.toml", "new.toml"));
    assert!(
        found.contains(&"1 newly_allowed anyone /own key_unknown".into()),
        "{found:?}"
    );
}

#[test]
fn the_most_frequent_come_first_and_a_refusal_fails_the_command() {
    let (env, gateway) = TestEnv::serving(BASE);
    let [rare, busy] = ["a-rare", "busy"]
        .map(|name| env.create(&format!("--org acme --name {name} --type agent --scopes own")));
    let log = record(
        &env,
        &gateway,
        [&busy, &rare, &busy].map(|key| gateway.request("GET /own").key(key)),
    );
    env.write(
        "new.toml",
        env.config_with(&BASE.replace(
            r#"scopes = ["own"], bearer"#,
            r#"scopes = ["audit:read"], bearer"#,
        )),
    );

    let report = replay(&env, "gateway.toml", "new.toml");
    assert_eq!(
        [&report["requests"], &report["newly_refused"], &report["skipped"]],
        [3, 3, 0]
    );
    let last = log
        .iter()
        .filter(|line| line["agent"] == "busy")
        .filter_map(|line| line["time"].as_str())
        .max();
    assert_eq!(report["callers"][0]["last"].as_str(), last);
    let arguments = "diff gateway.toml new.toml --log access.log";
    let printed = env
        .run(arguments)
        .fails("3 would be newly refused and 0 newly let in");
    let rows = Vec::from_iter(printed.lines().filter(|line| line.contains("scope_missing")));
    assert!(
        rows[0].starts_with("2 ") && rows[0].contains("agent busy of acme") && rows[1].contains("a-rare"),
        "{printed}"
    );

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert_eq!(
        env.command(arguments)
            .stdout(Stdio::from(writer))
            .status()
            .unwrap()
            .code(),
        Some(1)
    );
    // The other way round, the log is not that of the old config, and nobody is refused.
    let reversed = env.run("diff new.toml gateway.toml --log access.log");
    assert!(
        reversed
            .stderr
            .contains("decides 3 requests otherwise than the log says")
    );
    assert!(reversed.assert_success().contains("3 newly let in"));
}

#[test]
fn a_line_that_a_pipeline_has_thinned_is_judged_or_skipped() {
    let (env, gateway) = TestEnv::serving(BASE);
    let key = env.create("--org acme --name bot --type agent --scopes own");
    let clerk = env.token(json!({ "sub": "ann", "app_metadata": { "role": "clerk" } }));
    let own = || gateway.request("GET /own");
    let log = record(&env, &gateway, [own().key(&key), own().token(&clerk)]);
    let save_without = |fields: &str| {
        let mut lines = log.clone();
        for line in &mut lines {
            line.as_object_mut()
                .unwrap()
                .retain(|name, _| !fields.split(' ').any(|field| field == name));
        }
        env.write(
            "access.log",
            String::from_iter(lines.iter().map(|line| format!("{line}\n"))),
        );
    };
    let (rule, stricter) = (
        r#"scopes = ["own"], bearer"#,
        "scopes = ['policies:write'], bearer",
    );
    let refused = [
        "1 newly_refused ann /own scope_missing",
        "1 newly_refused bot /own scope_missing",
    ];
    for fields in ["request_id", "route", "request_id route reason time", "roles"] {
        save_without(fields);
        assert_findings(&env, BASE, &[(rule, rule, &[]), (rule, stricter, &refused)]);
    }
    assert_findings(
        &env,
        BASE,
        &[("roles.clerk", "roles.other", &["1 skipped rights_unknown"])],
    );
    save_without("scopes roles");
    assert_findings(&env, BASE, &[(rule, stricter, &["2 skipped rights_unknown"])]);

    // Neither config wrote this log.
    save_without("");
    env.configure(&BASE.replace(rule, stricter));
    let report = replay(&env, "gateway.toml", "gateway.toml");
    assert_eq!(findings(&report), ["2 skipped unlike_log"]);
    assert_eq!(report["unlike_log"], 2);
}

#[test]
fn a_credential_that_only_the_new_config_may_take_is_not_called_invalid() {
    let (env, gateway) = TestEnv::serving(BASE);
    let recover = || gateway.request("GET /recover");
    let foreign = env.token(json!({ "aud": "other" }));
    record(
        &env,
        &gateway,
        [recover().key(&env.agent()), recover().token(&foreign)],
    );
    let rule = r#"auth = ["jwt"], aal = "aal1""#;
    let one_of_each = ["1 skipped credential_refused", "1 skipped credential_unknown"];
    assert_findings(
        &env,
        BASE,
        &[
            (rule, rule, &["2 skipped credential_refused"]),
            (
                rule,
                "auth = ['jwt', 'api_key']",
                &["2 skipped credential_unknown"],
            ),
            ("roles.clerk", "jwt.audience = 'other'\nroles.clerk", &one_of_each),
        ],
    );
}
