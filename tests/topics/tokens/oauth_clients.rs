//! An OAuth client is known as one wherever it goes, and routes can shut it out.

use aaf_tests::env::TestEnv;
use aaf_tests::unix_now;
use serde_json::json;

const APP: &str = "jwt.oauth_clients = { app = [\"actions:read\"] }\n";

#[test]
fn a_clients_token_that_has_lost_its_client_id_is_refused() {
    let (env, gateway) = TestEnv::serving(APP);
    let entry = |method: &str| json!({ "method": method, "timestamp": unix_now() });
    let with_amr = |amr| env.token(json!({ "aal": "aal2", "amr": amr, "app_metadata": { "role": "admin" } }));
    let granted = "oauth_provider/authorization_code";
    for amr in [json!([entry("totp"), entry(granted)]), json!(["totp", granted])] {
        let refusal = gateway
            .request("GET /admin/users")
            .token(&with_amr(amr))
            .send()
            .expect(401);
        assert_eq!(gateway.logged(&refusal)["reason"], "token_oauth_client");
    }
    // `oauth` is a person's own sign-in through another site.
    assert_eq!(
        gateway.try_token(&with_amr(json!([entry("totp"), entry("oauth")]))),
        200
    );
    assert_eq!(
        gateway.try_token(&env.token(json!({ "client_id": "app", "amr": [entry(granted)] }))),
        200
    );
}

#[test]
fn every_shipped_route_that_needs_no_scope_shuts_clients_out() {
    let (env, gateway) = TestEnv::serving(APP);
    let claims = json!({ "client_id": "app", "aal": "aal2" });
    let routes = env.run("routes --json").json();
    let needs_no_scope = |route: &&serde_json::Value| {
        route["auth"].as_array().unwrap().contains(&json!("jwt"))
            && route["scopes"] == json!([])
            && route["path"] != "/any/{*rest}"
    };
    let routes = Vec::from_iter(routes.as_array().unwrap().iter().filter(needs_no_scope));
    assert_eq!(routes.len(), 6);
    for route in routes {
        let line = format!(
            "{} {}",
            route["methods"][0].as_str().unwrap(),
            route["path"].as_str().unwrap()
        );
        let refusal = gateway.request(&line).token(&env.token(claims.clone())).send();
        assert_eq!(
            refusal.error(403, "FORBIDDEN"),
            "An OAuth client may not use this route",
            "{line}"
        );
        assert_eq!(
            gateway
                .request(&line)
                .token(&env.person("viewer", "aal2"))
                .status(),
            200,
            "{line}"
        );
        let explained = env
            .run(&format!("explain {line} --client-id app --aal aal2 --json"))
            .json();
        assert_eq!(explained["reason"], "oauth_client_not_allowed");
    }
}

#[test]
fn the_service_and_the_log_learn_which_client_called() {
    let (env, gateway) = TestEnv::serving(APP);
    let call = |claims| {
        gateway
            .request("GET /any/a")
            .header("X-Auth-Client-Id", "forged")
            .token(&env.token(claims))
            .send()
    };
    let by_app = call(json!({ "client_id": "app" })).expect(200);
    assert_eq!(env.upstream.last().headers.get("x-auth-client-id"), Some("app"));
    assert_eq!(gateway.logged(&by_app)["client_id"], "app");
    let by_person = call(json!({})).expect(200);
    assert_eq!(env.upstream.last().headers.get("x-auth-client-id"), None);
    assert_eq!(gateway.logged(&by_person).get("client_id"), None);
}

#[test]
fn check_warns_of_each_route_that_no_ceiling_guards_and_that_does_not_say() {
    let routes = r#"routes = [
        { path = "/unguarded", upstream = "firewall", auth = ["jwt"] },
        { path = "/keys-only", upstream = "firewall", auth = ["api_key"] },
    ]
    tests = [{ request = "DELETE /v1/mfa/recovery-codes", caller = { client_id = "app" }, status = 403 }]"#;
    let checked = TestEnv::new(&format!("{APP}{routes}")).run("check");
    assert_eq!(
        checked.stderr.matches("every OAuth client may call it").count(),
        1,
        "{}",
        checked.stderr
    );
    assert!(checked.stderr.contains("/unguarded"));
    checked.assert_success();
    assert!(
        !TestEnv::new(routes)
            .run("check")
            .stderr
            .contains("every OAuth client")
    );
}
