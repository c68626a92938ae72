//! `explain`, `diff`, `routes` and the config's tests know issuers.

use aaf_tests::process::Ran;
use serde_json::json;

use super::Site;

#[test]
fn explain_names_the_issuer_and_the_rule_or_the_claim_that_failed() {
    let site = Site::new();
    for (path, token, said) in [
        (
            "/all/x",
            site.job(json!({})),
            "which agent rule 1 of the issuer github takes for deploy-bot of acme",
        ),
        (
            "/all/x",
            site.okta.token(json!({})),
            "person okta:00u1 of the issuer okta at aal1",
        ),
        (
            "/all/x",
            site.job(json!({ "ref": "refs/heads/fix" })),
            "issuer github: no agent rule takes it; the nearest is rule 1, `deploy-bot`: its `ref` is `refs/heads/fix`, and must be",
        ),
        (
            "/all/x",
            site.okta.token(json!({ "aud": "x" })),
            "issuer okta: its `aud` is `x`, and the issuer's audience is `api`",
        ),
        (
            "/any/x",
            site.okta.token(json!({})),
            "the route's `auth` does not have \"okta\"",
        ),
        (
            "/all/x",
            site.okta.signer.sign(
                &json!({ "alg": "ES256", "kid": "other" }),
                &json!({ "iss": site.okta.server.url() + "/" }),
            ),
            "a final slash counts",
        ),
        (
            "/audit",
            site.okta.token(json!({ "iss": "https://x.example" })),
            "`https://x.example`, which no section",
        ),
    ] {
        let command = &mut site.env.command(&format!("explain GET {path} --stdin"));
        let printed = Ran::with_input(command, &token).assert_success();
        assert!(printed.contains(said) && !printed.contains(&token), "{printed}");
    }
    let described = site
        .env
        .run("explain GET /all/x --json --issuer github --org acme --agent deploy-bot")
        .json();
    assert_eq!(described["headers"]["X-Auth-Type"], "workload");
    let routes = site.env.run("routes").assert_success();
    assert!(
        routes.contains("token of github or okta with audit:read"),
        "{routes}"
    );
}

#[test]
fn a_tests_caller_gets_what_its_issuers_section_gives() {
    let site = Site::new();
    let routes = r#"routes = [
        { path = "/mfa", upstream = "firewall", auth = ["okta"], aal = "aal2" },
        { path = "/write/{org}", upstream = "firewall", auth = ["okta", "github"], scopes = ["actions:write"], require.org = "{org}" },
        { path = "/read/{org}", upstream = "firewall", auth = ["okta"], require.org = "{org}" },
    ]"#;
    let tests = [
        ("/audit", r#"issuer = "okta", scopes = ["audit:read"]"#, 200),
        ("/audit", r#"issuer = "okta", role = "admin""#, 403),
        ("/audit", r#"role = "admin""#, 401),
        ("/any/x", r#"issuer = "okta""#, 401),
        ("/mfa", r#"issuer = "okta", aal = "aal2""#, 200),
        ("/mfa", r#"issuer = "okta""#, 403),
        ("/write/acme", r#"issuer = "okta", scopes = ["admin:*"]"#, 403),
        ("/read/globex", r#"issuer = "okta", org = "globex""#, 403),
        ("/read/acme", r#"issuer = "okta""#, 200),
        ("/write/acme", r#"issuer = "github", agent = "deploy-bot""#, 200),
        (
            "/write/globex",
            r#"issuer = "github", org = "acme", agent = "deploy-bot""#,
            403,
        ),
        (
            "/write/globex",
            r#"issuer = "github", org = "globex", agent = "deploy-bot""#,
            401,
        ),
        ("/all/x", r#"issuer = "github""#, 401),
    ];
    let tests = tests.map(|(path, caller, status)| {
        format!(r#"{{ request = "GET {path}", caller = {{ {caller} }}, status = {status} }}"#)
    });
    site.env
        .configure(&site.config(&format!("{routes}\ntests = [{}]", tests.join(", "))));
    site.env.run("check").assert_success();
    site.env.configure(
        &site.config(r#"tests = [{ request = "GET /audit", caller.issuer = "otka", status = 401 }]"#),
    );
    site.env.run("check").fails("no such issuer");
}

#[test]
fn diff_says_which_people_and_workloads_gain_or_lose() {
    let site = Site::new();
    let diff = |changes: &str| {
        site.env
            .write("new.toml", site.env.config_with(&site.config(changes)));
        site.env.run("diff gateway.toml new.toml").assert_success()
    };
    let agent = "workloads of github that are the agent deploy-bot of acme";
    let route = |require: &str| {
        format!(
            r#"routes = [{{ path = "/o/{{org}}", upstream = "firewall", auth = ["okta", "github"], require.org = {require} }}]"#
        )
    };
    for (changes, said) in [
        (
            r#"issuers.okta.max_scopes = ["actions:read"]"#,
            "- loses access: people of okta with just audit:read\n",
        ),
        (
            &route(r#""{org}""#),
            &format!("+ gains access: {agent} whose org is {{org}}"),
        ),
        (
            &route(r#""{org}""#),
            "+ gains access: people of okta who have no scope whose org is {org}",
        ),
        (&route(r#"["acme"]"#), &format!("+ gains access: {agent}\n")),
        (
            r#"issuers.github.agents = [{ org = "acme", name = "other", scopes = [], claims.repository_id = "75" }]"#,
            &format!("- loses access: {agent}\n"),
        ),
    ] {
        let printed = diff(changes);
        assert!(printed.contains(said), "{said}\n{printed}");
    }
    assert!(!diff(&route(r#"["globex"]"#)).contains("gains access"));
}
