//! Keys in `Authorization`.

use aaf_tests::env::TestEnv;
use serde_json::json;

const ROUTES: &str = r#"routes = [
    { path = "/mcp", upstream = "firewall", auth = ["api_key", "jwt"], bearer_keys = true },
    { path = "/keys-only", upstream = "firewall", auth = ["api_key"], bearer_keys = true },
    { path = "/passed", upstream = "firewall", auth = ["api_key", "jwt"], bearer_keys = true, forward_credentials = true },
    { path = "/plain", upstream = "firewall", auth = ["api_key"], forward_credentials = true },
]"#;

#[test]
fn the_prefix_decides_the_kind_and_two_keys_must_agree() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    let key = env.agent();
    let other = env.agent();
    let token = env.token(json!({}));
    let mcp = || gateway.request("POST /mcp");
    for (request, kind) in [
        (mcp().token(&key.secret), "api_key"),
        (
            mcp().header("Authorization", &format!("bEARER  {}", key.secret)),
            "api_key",
        ),
        (mcp().token(&key.secret).key(&key), "api_key"),
        (mcp().token(&token), "jwt"),
    ] {
        request.send().expect(200);
        let seen = env.upstream.last().headers;
        assert_eq!(seen.get("x-auth-type"), Some(kind));
        assert_eq!([seen.get("authorization"), seen.get("x-agent-key")], [None, None]);
    }
    let message = mcp()
        .token(&key.secret)
        .key(&other)
        .send()
        .error(400, "BAD_REQUEST");
    assert!(message.contains("different keys"), "{message}");
    assert_eq!(gateway.request("GET /keys-only").token(&token).status(), 401);

    env.revoke(&key);
    gateway.await_poll();
    let message = mcp().token(&key.secret).send().error(401, "UNAUTHORIZED");
    assert_eq!(message, "Invalid or missing API key");
}

#[test]
fn elsewhere_a_bearer_key_gets_401_and_the_log_says_why() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    let key = env.agent();
    for (line, message) in [
        ("POST /v1/actions", "Invalid or missing API key"),
        ("GET /v1/actions", "Invalid or missing bearer token"),
        ("POST /v1/dry-run", "Invalid or missing bearer token"),
    ] {
        let answer = gateway.request(line).token(&key.secret).send();
        assert_eq!(answer.error(401, "UNAUTHORIZED"), message);
        assert_eq!(gateway.logged(&answer)["reason"], "key_in_authorization");
    }
}

#[test]
fn only_the_credential_that_was_checked_is_passed_on() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    let key = env.agent();
    let passed = || gateway.request("GET /passed");
    for (request, expected) in [
        (passed().token(&key.secret), [true, false]),
        (passed().token(&key.secret).key(&key), [true, true]),
        (passed().token("un.checked.token").key(&key), [false, true]),
        (
            gateway.request("GET /plain").token("aaf_unchecked").key(&key),
            [false, true],
        ),
    ] {
        request.send().expect(200);
        let seen = env.upstream.last().headers;
        assert_eq!(
            ["authorization", "x-agent-key"].map(|name| seen.get(name).is_some()),
            expected
        );
    }
}

#[test]
fn a_401_names_each_scheme_that_the_route_takes() {
    let (_env, gateway) = TestEnv::serving(ROUTES);
    let key = r#"ApiKey realm="aaf-gateway""#;
    let bearer = r#"Bearer realm="aaf-gateway""#;
    for (request, expected) in [
        (gateway.request("POST /v1/actions"), key.to_owned()),
        (gateway.request("POST /v1/dry-run"), bearer.to_owned()),
        (gateway.request("GET /v1/actions"), format!("{key}, {bearer}")),
        (
            gateway.request("GET /v1/actions").token("bad"),
            format!("{bearer}, {key}"),
        ),
        (gateway.request("GET /keys-only"), format!("{key}, {bearer}")),
    ] {
        assert_eq!(request.send().headers.get("www-authenticate"), Some(&*expected));
    }
}

#[test]
fn the_commands_know_it_and_the_route_must_take_keys() {
    let env = TestEnv::new(ROUTES);
    assert_eq!(
        env.run("explain GET /mcp --json").json()["route"]["bearer_keys"],
        true
    );
    env.write(
        "new.toml",
        env.config_with(&ROUTES.replace(", bearer_keys = true", "")),
    );
    for command in ["routes", "diff gateway.toml new.toml"] {
        assert!(
            env.run(command)
                .assert_success()
                .contains("a key may be the bearer token")
        );
    }
    env.configure(r#"routes = [{ path = "/x", upstream = "firewall", auth = ["jwt"], bearer_keys = true }]"#);
    env.run("check").fails("`bearer_keys` needs");
}
