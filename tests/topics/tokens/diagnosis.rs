//! What an operator is told when tokens are refused.

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::issuer::{ISSUER, Signer, claims};
use aaf_tests::process::Ran;
use aaf_tests::unix_now;
use aaf_tests::wait::eventually;
use serde_json::json;

use super::{SECRET, await_event, events, with_secret};

#[test]
fn debug_lines_say_why_a_token_failed_and_hold_no_credential() {
    let (env, gateway) = TestEnv::serving(&with_secret());
    assert_eq!(gateway.try_token("before-the-reload"), 401);
    env.configure(&format!("{}\nlog.level = \"debug\"", with_secret()));
    gateway.reload();
    assert!(events(&gateway).iter().all(|event| event["level"] != "debug"));

    let key = env.agent();
    let good = env.token(json!({}));
    let both_issuers = format!("`https://other.test`, and jwt.issuer is `{ISSUER}`");
    let cases = [
        (format!("x{}", key.secret), "token_malformed", "not three parts"),
        (
            env.token(json!({ "exp": "soon" })),
            "token_malformed",
            "`exp` is not a number",
        ),
        (
            env.issuer
                .signer
                .sign(&json!({ "alg": "HS512" }), &claims(json!({}))),
            "token_algorithm",
            "`HS512`",
        ),
        (
            Signer::es256("stray").token(json!({})),
            "token_unknown_key",
            "`stray`",
        ),
        (
            Signer::es256(&key.secret).token(json!({})),
            "token_unknown_key",
            "(not shown)",
        ),
        (
            Signer::es256("first").token(json!({})),
            "token_signature",
            "`first`",
        ),
        (
            Signer::hs256("", b"another").token(json!({})),
            "token_signature",
            "hs256_secret",
        ),
        (
            env.token(json!({ "exp": unix_now() - 600 })),
            "token_expired",
            "expired 6",
        ),
        (
            env.token(json!({ "iat": unix_now() + 600 })),
            "token_not_yet_valid",
            "clock",
        ),
        (
            env.token(json!({ "aud": ["a", "b"] })),
            "token_audience",
            "`a, b`, and jwt.audience is `authenticated`",
        ),
        (
            env.token(json!({ "iss": "https://other.test" })),
            "token_issuer",
            &both_issuers,
        ),
        (env.token(json!({ "iss": good })), "token_issuer", "(not shown)"),
        (
            env.token(json!({ "is_anonymous": true })),
            "token_anonymous",
            "allow_anonymous",
        ),
        (
            env.token(json!({ "client_id": "app" })),
            "token_oauth_client",
            "`app`",
        ),
    ];
    for (token, reason, cause) in &cases {
        assert_eq!(gateway.try_token(token), 401, "{reason}");
        let event = await_event(&gateway, cause, |event| {
            event["reason"] == *reason && event["cause"].as_str().unwrap().contains(cause)
        });
        assert_eq!([&event["level"], &event["client"]], ["debug", "127.0.0.1"]);
    }
    assert_eq!(gateway.try_token(&good), 200);
    env.run("users revoke user-1").assert_success();
    eventually("the revocation", || gateway.try_token(&good) == 401);
    await_event(&gateway, "token_revoked", |event| {
        event["reason"] == "token_revoked"
    });

    let log = gateway.process.stderr();
    let tokens = cases.iter().map(|case| &case.0).chain([&good]);
    for part in tokens.flat_map(|token| token.split('.')).chain([SECRET]) {
        assert!(!log.contains(part), "{part}");
    }
}

#[test]
fn check_and_the_log_tell_of_stray_text_in_the_secret() {
    let env = TestEnv::new("jwt.hs256_secret = \"${AAF_TEST_SECRET}\"");
    for (secret, warning) in [
        (format!("{SECRET}\n"), "hs256_secret ends in a line break"),
        (format!("{SECRET}\r"), "hs256_secret ends in a line break"),
        (
            format!("{SECRET} "),
            "hs256_secret starts or ends with white space",
        ),
        (
            format!("\u{feff}{SECRET}"),
            "hs256_secret has an invisible character",
        ),
        (format!("\"{SECRET}\""), "hs256_secret has a pair of quotes"),
        (
            format!("sb_publishable_{SECRET}"),
            "hs256_secret looks like one of Supabase's API keys",
        ),
    ] {
        let checked = Ran::of(env.command("check").env("AAF_TEST_SECRET", &secret));
        assert!(
            checked.stderr.contains(warning) && !checked.stderr.contains(SECRET),
            "{checked:?}"
        );
        let gateway = Gateway::start(env.command("serve").env("AAF_TEST_SECRET", &secret), None);
        gateway.await_log(warning);
        assert!(!gateway.process.stderr().contains(SECRET));
    }
    let clean = Ran::of(env.command("check --json").env("AAF_TEST_SECRET", SECRET)).json();
    assert_eq!(clean["warnings"], json!([]));
}

#[test]
fn explain_shows_the_claim_and_the_setting_that_differ() {
    let env = TestEnv::new("");
    let token = env.token(json!({}));
    for (changes, told) in [
        (
            format!("jwt.issuer = \"{ISSUER}/\""),
            format!("`iss` is `{ISSUER}`, and jwt.issuer is `{ISSUER}/`"),
        ),
        (
            "jwt.audience = \"api\"".into(),
            "`aud` is `authenticated`, and jwt.audience is `api`".into(),
        ),
    ] {
        env.configure(&changes);
        for command in ["explain GET /any/a --stdin", "explain GET /any/a --stdin --json"] {
            let said = Ran::with_input(&mut env.command(command), &token).assert_success();
            assert!(said.contains(&told) && !said.contains("eyJ"), "{said}");
        }
    }
}
