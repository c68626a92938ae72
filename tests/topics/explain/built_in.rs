//! `explain` and the config's tests give a built-in service's own answer.

use aaf_tests::env::TestEnv;
use serde_json::json;

const WILDCARD: &str = r#"routes = [
    { hosts = ["gateway.test"], path = "/v1/keys/{**rest}", upstream = "builtin:keys", auth = ["api_key", "jwt"], scopes = ["admin:*"], aal = "aal2" },
    { hosts = ["gateway.test"], path = "/v1/keys/org/{*rest}", upstream = "builtin:keys", auth = ["api_key"], scopes = ["admin:*"] },
    { hosts = ["gateway.test"], path = "/v1/auth/revoke", upstream = "builtin:self", auth = ["api_key"] },
    { hosts = ["gateway.test"], path = "/console", upstream = "builtin:console", public = true },
]
"#;

#[test]
fn a_call_that_the_service_refuses_is_not_explained_as_allowed() {
    let (env, gateway) = TestEnv::serving(WILDCARD);
    let admin = env.admin("acme", "admin:*");
    for (line, status) in [
        ("GET /v1/keys", 200),
        ("POST /v1/keys/agent/suspend", 404),
        ("POST /v1/keys/key_1/edit", 404),
        ("POST /v1/keys/revoke", 405),
        ("PUT /v1/keys", 405),
        ("GET /v1/keys/a/b/c/d", 404),
        ("POST /v1/keys/org/suspend", 403),
        ("GET /v1/auth/revoke", 405),
        ("POST /console", 405),
    ] {
        let answer = gateway.request(line).key(&admin).send().expect(status);
        let explained = env
            .run(&format!(
                "explain {line} --host gateway.test --scopes admin:* --json"
            ))
            .json();
        assert_eq!(explained["status"], status, "{line}");
        assert_eq!(explained["reason"], gateway.logged(&answer)["reason"], "{line}");
        let failed = explained["checks"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|check| check["passed"] == false);
        assert_eq!(failed.count(), usize::from(status != 200), "{explained}");

        let test = format!(
            r#"tests = [{{ request = "{line}", host = "gateway.test", caller = {{ scopes = ["admin:*"] }}, status = {status} }}]"#
        );
        TestEnv::new(&format!("{WILDCARD}{test}"))
            .run("check")
            .assert_success();
    }
}

#[test]
fn a_person_with_no_organization_gets_the_key_apis_refusal() {
    let (env, gateway) = TestEnv::serving("");
    let token = env.token(json!({ "aal": "aal2", "app_metadata": { "role": "admin", "org_id": null } }));
    let message = gateway
        .request("GET /v1/keys")
        .token(&token)
        .send()
        .error(403, "FORBIDDEN");
    let explain = |options: &str| {
        env.run(&format!(
            "explain GET /v1/keys --role admin --aal aal2 --json {options}"
        ))
        .json()
    };
    assert_eq!(
        (&explain("")["reason"], &explain("")["message"]),
        (&json!("org_missing"), &json!(message))
    );
    assert_eq!(explain("--org acme")["allowed"], true);

    let check = |org: &str, status: u16| {
        env.configure(&format!(
            r#"tests = [{{ request = "GET /v1/keys", caller = {{ role = "admin", aal = "aal2"{org} }}, status = {status} }}]"#
        ));
        let checked = env.run("check");
        (
            checked.code,
            checked.stderr.contains("a person with no organization"),
        )
    };
    assert_eq!(check("", 403), (0, false));
    assert_eq!(check(", org = \"acme\"", 200), (0, false));
    assert_eq!(check(", org = \"acme\"", 403), (1, false));
    // Such a test passed with earlier releases, so its config must still load.
    assert_eq!(check("", 200), (0, true));
}
