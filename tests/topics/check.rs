//! `check`, and gateway.toml as people save it.

mod secrets;

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;
use aaf_tests::{project_file, project_text};
use serde_json::{Value, json};

use crate::node;

fn route(fields: &str) -> String {
    format!("routes = [{{ upstream = \"firewall\", {fields} }}]")
}

/// The `errors` or `warnings` that `check` finds, each as its line, message and help. Unlike the printed
/// report, these do not echo the file.
fn problems(env: &TestEnv, kind: &str) -> Vec<String> {
    let ran = env.run("check --json");
    assert_eq!(ran.code, i32::from(kind == "errors"), "{ran:?}");
    let report: Value = serde_json::from_str(&ran.stdout).unwrap();
    let describe =
        |problem: &Value| format!("{} {} {}", problem["line"], problem["message"], problem["help"]);
    report[kind].as_array().unwrap().iter().map(describe).collect()
}

#[test]
fn every_error_is_reported_at_once_with_its_place_and_a_suggestion() {
    let env = TestEnv::new("");
    env.write(
        "gateway.toml",
        "[server]\nlisen = \"127.0.0.1:1\"\n[upstreams.firewall]\nservers = [\"http://127.0.0.1:1\"]\n\
         [[routes]]\npath = \"/a/:id\"\nupstream = \"firewal\"\nauth = [\"api_key\"]\nscopes = [\"actions:wrte\"]\n\
         [[routes]]\npath = \"/b/*\"\nupstream = \"firewall\"\npublic = true\n[limits]\nmax_body = \"lots\"\n",
    );
    let said = env.run("check").fails("^^^");
    let expected = [
        (2, "did you mean `listen`?"),
        (6, "write `/a/{id}`"),
        (7, "did you mean `firewall`?"),
        (9, "did you mean `actions:write`?"),
        (11, "write `/b/{*rest}`"),
        (15, "10MiB"),
    ];
    let errors = problems(&env, "errors");
    assert_eq!(errors.len(), expected.len(), "{errors:?}");
    for (error, (line, advice)) in errors.iter().zip(expected) {
        assert!(
            error.starts_with(&format!("{line} ")) && error.contains(advice),
            "{advice}: {error}"
        );
        assert!(
            said.contains(&format!("gateway.toml:{line}:")) && said.contains(advice),
            "{advice}: {said}"
        );
    }
}

#[test]
fn a_config_that_could_let_the_wrong_caller_in_is_an_error() {
    let env = TestEnv::new("");
    for (changes, cause) in [
        (route(r#"path = "/a""#), "a route needs `auth`"),
        (route(r#"path = "/a", auth = []"#), "a route needs `auth`"),
        (route(r#"path = "/a", public = false"#), "a route needs `auth`"),
        (
            route(r#"path = "/a", public = true, auth = ["jwt"]"#),
            "a public route checks nothing",
        ),
        (
            route(r#"path = "/a", public = true, scopes = ["audit:read"]"#),
            "a public route checks nothing",
        ),
        (
            route(r#"path = "/a", auth = ["jwt"], scope = ["audit:read"]"#),
            "did you mean `scopes`?",
        ),
        (
            route(r#"path = "/v1/actions/{name}/", methods = ["head"], public = true"#),
            "two routes",
        ),
        (
            route(r#"path = "/v1/policies", methods = ["GET"], public = true"#),
            "two routes",
        ),
        (
            route(r#"path = "/v1/keys/audit", public = true"#).replace("firewall", "builtin:keys"),
            "neither public nor",
        ),
        ("roles.reader = [\"audit:*\"]".into(), "unknown scope `audit:*`"),
        ("jwt.issuer = \"unset\"".into(), "needs `issuer`"),
        ("jwt.hs256_secret = \"\"".into(), "hs256_secret is empty"),
        ("jwt.hs256_secret = \"\\n\"".into(), "hs256_secret is empty"),
        (
            "jwt.hs256_secret = \"${AAF_TEST_UNSET}\"".into(),
            "AAF_TEST_UNSET is not set",
        ),
        ("cors.origins = [\"*\"]".into(), "write an exact origin"),
    ] {
        env.configure(&changes);
        let errors = problems(&env, "errors");
        assert!(
            errors.iter().any(|error| error.contains(cause)),
            "{changes}: {errors:?}"
        );
    }
}

#[test]
fn risky_settings_get_a_warning_and_the_shipped_file_gets_none() {
    let env = TestEnv::new("");
    for (changes, warning) in [
        (
            "jwt.role_claim = \"user_metadata.role\"".into(),
            "choose their own role",
        ),
        (
            "jwt.org_claim = \"user_metadata.org\"".into(),
            "choose their own organization",
        ),
        (
            "jwt.hs256_secret = \"tiny-secret\"".into(),
            "short enough to be guessed",
        ),
        (
            "jwt.issuer = \"https://a.test/auth/v1/\"".into(),
            "no trailing slash",
        ),
        (
            "jwt.audience = \"authenticated\\r\"".into(),
            "ends in a line break",
        ),
        (
            "server.admin_listen = \"0.0.0.0:9090\"".into(),
            "the admin listener may be reachable",
        ),
        (
            route(r#"path = "/a", auth = ["api_key", "jwt"], aal = "aal2""#),
            "an API key walks around it",
        ),
    ] {
        env.configure(&changes);
        let warnings = problems(&env, "warnings");
        assert!(
            matches!(&warnings[..], [only] if only.contains(warning)),
            "{changes}: {warnings:?}"
        );
        assert!(!format!("{:?}", env.run("check")).contains("tiny-secret"));
    }
    assert_eq!(
        Ran::of(
            env.command("check --json --config")
                .arg(project_file("gateway.toml"))
        )
        .json()["warnings"],
        json!([])
    );
}

#[test]
fn it_needs_no_store_and_no_network() {
    let env = TestEnv::new("");
    env.run("check").assert_success();
    assert_eq!(
        (
            env.path("data").exists(),
            env.issuer.server.count(),
            env.upstream.count()
        ),
        (false, 0, 0)
    );
}

#[test]
fn a_failing_test_stops_check_and_start() {
    let env = TestEnv::new(
        r#"tests = [{ name = "approvers edit", request = "PUT /v1/policies/1", caller = { role = "approver" }, status = 200 }]"#,
    );
    let failure = "test \"approvers edit\" failed: PUT /v1/policies/1 gets 403, not 200";
    for command in ["check", "serve"] {
        assert!(
            env.run(command)
                .fails(failure)
                .contains("Token lacks required scope: policies:write")
        );
    }
}

/// `text` with the comment that starts at `first_line` uncommented, up to the next blank line.
fn uncommented(text: &str, first_line: &str) -> String {
    let (before, rest) = text.split_at(text.find(first_line).expect(first_line));
    let (comment, after) = rest.split_once("\n\n").unwrap();
    let lines: Vec<&str> = comment
        .lines()
        .map(|line| line.strip_prefix('#').unwrap().trim_start())
        .collect();
    format!("{before}{}\n\n{after}", lines.join("\n"))
}

#[test]
fn the_shipped_example_of_hosts_works_once_uncommented() {
    let env = TestEnv::new("");
    let tests = r#"
        [[tests]]
        name = "the dashboard's host serves its assets"
        host = "app.example.com"
        request = "GET /assets/app.js"
        status = 200

        [[tests]]
        name = "no other host does"
        request = "GET /assets/app.js"
        status = 404
    "#;
    let text = uncommented(&project_text("gateway.toml"), "# [upstreams.dashboard]");
    env.write("gateway.toml", text + tests);
    assert_eq!(problems(&env, "warnings"), [""; 0]);
}

#[test]
fn the_shipped_example_of_any_scopes_works_as_its_comment_says() {
    let env = TestEnv::new("");
    let text = project_text("gateway.toml").replace(
        r#""/approvals/{id}", scopes = ["approvals:read"]"#,
        r#""/approvals/{id}", any_scopes = ["approvals:read", "actions:read"]"#,
    );
    env.write("gateway.toml", &text);
    let name = "an agent cannot read approvals";
    env.run("check").fails(&format!("test \"{name}\" failed"));

    let (before, from_test) = text.split_at(text.find(&format!("name = \"{name}\"")).unwrap());
    let expecting_200 = from_test.replacen("status = 403", "status = 200", 1);
    env.write("gateway.toml", format!("{before}{expecting_200}"));
    assert_eq!(problems(&env, "warnings"), [""; 0]);
}

#[test]
fn a_bom_crlf_and_utf_16_give_the_same_routes() {
    let env = TestEnv::new("");
    let text = project_text("gateway.toml");
    let routes = |content: Vec<u8>| {
        env.write("gateway.toml", content);
        env.run("routes --json").json()
    };
    let saved = format!(
        "\u{feff}{}",
        text.replace('\n', "\r\n").replace("\"POST\"", "\"post\"")
    );
    let clean = routes(text.clone().into());
    assert_eq!(routes(text.replace('\n', "\r").into()), clean);
    assert_eq!(
        routes(saved.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        clean
    );
    assert_eq!(routes(saved.into()), clean);
}

#[test]
fn what_a_paste_leaves_in_the_file_is_named() {
    let env = TestEnv::new("");
    let text = project_text("gateway.toml");
    for (saved, cause) in [
        (format!("```toml\n{text}```\n"), "Markdown code fence"),
        (text.replace("listen =", "listen\u{a0}="), "no-break space"),
        (
            text.replace("status = 200", "status = \"200\""),
            "a whole number, without quotes",
        ),
    ] {
        env.write("gateway.toml", saved);
        let errors = problems(&env, "errors");
        assert!(errors[0].contains(cause), "{errors:?}");
    }
}

#[test]
fn a_variable_stays_text() {
    let env = TestEnv::new("jwt.audience = \"${AAF_TEST_AUDIENCE:-fallback}\"");
    let hostile = "x\"\n[[routes]]\npath = \"/evil\"\nupstream = \"firewall\"\npublic = true\n#${HOME}";
    let gateway =
        aaf_tests::gateway::Gateway::start(env.command("serve").env("AAF_TEST_AUDIENCE", hostile), None);
    assert_eq!(
        [
            gateway.request("GET /evil").status(),
            gateway.try_token(&env.token(json!({ "aud": hostile })))
        ],
        [404, 200]
    );
    assert_eq!(
        env.serve().try_token(&env.token(json!({ "aud": "fallback" }))),
        200
    );
}

#[test]
fn the_shipped_schema_is_current_and_takes_the_shipped_file() {
    let schema: Value = serde_json::from_str(&project_text("docs/gateway.schema.json")).unwrap();
    assert_eq!(TestEnv::new("").run("schema").json(), schema, "run `make docs`");
    let config: toml::Table = project_text("gateway.toml").parse().unwrap();
    node::run("schema.js", json!(config));
}

#[test]
fn completions_know_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            TestEnv::new("")
                .run(&format!("completions {shell}"))
                .assert_success()
                .contains("rotate")
        );
    }
}

#[test]
fn a_report_shows_no_secret() {
    let env = TestEnv::new("");
    env.write("gateway.toml", "[jwt]\njwt_key = \"hidden-1\"\nhs256_secret = \"\"\"\nhidden-2\"\"\"\n[store]\nurl = \"pg://u:hidden-3@h\"\n");
    let said = env.run("check").fails("unknown field `jwt_key`");
    assert!(!said.contains("hidden"), "{said}");
}
