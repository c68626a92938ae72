//! The settings that let in what is refused by default, and nothing beyond it.

use aaf_tests::env::TestEnv;
use serde_json::{Value, json};

#[track_caller]
fn assert_statuses(changes: &str, cases: &[(Value, u16)]) {
    let (env, gateway) = TestEnv::serving(changes);
    for (claims, status) in cases {
        assert_eq!(gateway.try_token(&env.token(claims.clone())), *status, "{claims}");
    }
}

#[test]
fn allow_anonymous_admits_anonymous_sign_ins_only() {
    assert_statuses(
        "jwt.allow_anonymous = true",
        &[
            (json!({ "is_anonymous": true }), 200),
            (json!({ "is_anonymous": true, "role": "anon" }), 401),
            (json!({ "is_anonymous": true, "client_id": "app" }), 401),
        ],
    );
}

#[test]
fn oauth_clients_admits_the_listed_clients_only() {
    assert_statuses(
        r#"jwt.oauth_clients = ["app", "7"]"#,
        &[
            (json!({}), 200),
            (json!({ "client_id": "app" }), 200),
            (json!({ "client_id": "App" }), 401),
            (json!({ "client_id": "" }), 401),
            (json!({ "client_id": 7 }), 401),
            (json!({ "client_id": ["app"] }), 401),
            (json!({ "client_id": "app", "is_anonymous": true }), 401),
        ],
    );
}

#[test]
fn allow_missing_issuer_admits_no_wrong_issuer() {
    let missing = json!({ "iss": null });
    let other = json!({ "iss": "https://other.test" });
    assert_statuses(
        "jwt.allow_missing_issuer = true",
        &[(json!({}), 200), (missing.clone(), 200), (other.clone(), 401)],
    );
    // With no issuer to compare with, the signature alone says whose token it is.
    assert_statuses(
        r#"jwt = { allow_missing_issuer = true, issuer = "unset" }"#,
        &[(missing, 200), (other, 200)],
    );
}

#[test]
fn check_warns_when_iss_is_not_checked() {
    let warns = |changes: &str| {
        let ran = TestEnv::new(changes).run("check");
        assert_eq!(ran.code, 0, "{ran:?}");
        ran.stderr.contains("`iss` is not checked")
    };
    assert!(warns(
        r#"jwt = { allow_missing_issuer = true, issuer = "unset" }"#
    ));
    assert!(!warns("jwt.allow_missing_issuer = true"));
}

/// `check` uses no network, so the address is never called.
#[test]
fn jwks_allow_http_turns_an_error_into_a_warning() {
    let plain = "jwt.jwks_url = \"http://auth.test/jwks\"\n";
    let env = TestEnv::new(plain);
    env.run("check").fails("set `jwks_allow_http = true`");
    env.configure(&format!("{plain}jwt.jwks_allow_http = true"));
    let report = env.run("check --json").json();
    assert!(
        report["warnings"][0]["message"]
            .as_str()
            .unwrap()
            .starts_with("over plain HTTP"),
        "{report}"
    );
}
