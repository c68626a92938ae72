//! `mfa_max_age`.

use aaf_tests::env::TestEnv;
use aaf_tests::unix_now;
use aaf_tests::wait::sleep_until_unix;
use serde_json::{Value, json};

const ROUTE: &str =
    r#"routes = [{ path = "/pay", upstream = "firewall", auth = ["jwt"], mfa_max_age = "10m" }]"#;

fn passed(method: &str, seconds_ago: i64) -> Value {
    json!({ "method": method, "timestamp": unix_now() - seconds_ago })
}

#[test]
fn only_a_dated_second_factor_at_aal2_counts() {
    let (env, gateway) = TestEnv::serving(ROUTE);
    let pay = |aal: &str, amr: &Value| {
        gateway
            .request("POST /pay")
            .token(&env.token(json!({ "aal": aal, "amr": amr })))
            .send()
    };
    for method in ["totp", "mfa/phone", "mfa/webauthn", "mfa/recovery_code"] {
        pay("aal2", &json!(["pwd", passed("totp", 9000), passed(method, 60)])).expect(200);
    }
    pay("aal2", &json!([passed("totp", -10)])).expect(200);
    for (aal, amr) in [
        ("aal1", json!([passed("totp", 1)])),
        ("aal2", json!([passed("totp", 601), passed("password", 1)])),
        (
            "aal2",
            json!([
                passed("otp", 1),
                passed("recovery", 1),
                passed("token_refresh", 1)
            ]),
        ),
        ("aal2", json!([passed("totp", -3600), passed("totp", 601)])),
        (
            "aal2",
            json!([{ "method": "totp", "timestamp": unix_now() * 1000 }]),
        ),
        (
            "aal2",
            json!([{ "method": "totp", "timestamp": unix_now().to_string() }]),
        ),
        (
            "aal2",
            json!([{ "method": "totp", "timestamp": -1e300 }, { "method": "totp" }]),
        ),
        ("aal2", json!(["totp"])),
        ("aal2", json!("totp")),
        ("aal2", Value::Null),
    ] {
        let answer = pay(aal, &amr);
        assert_eq!(
            answer.error(403, "FORBIDDEN"),
            "Recent multi-factor authentication required",
            "{amr}"
        );
        assert_eq!(gateway.logged(&answer)["reason"], "mfa_too_old");
    }
}

#[test]
fn a_cached_token_grows_too_old() {
    let (env, gateway) = TestEnv::serving(ROUTE);
    let token = env.token(json!({ "aal": "aal2", "amr": [passed("totp", 595)] }));
    let too_old_at = unix_now() + 6;
    assert_eq!(gateway.request("POST /pay").token(&token).status(), 200);
    sleep_until_unix(too_old_at);
    assert_eq!(gateway.request("POST /pay").token(&token).status(), 403);
    assert_eq!(gateway.try_token(&token), 200);
    assert_eq!(gateway.metric(r#"token_checks_total{by="signature"}"#), 1.0);
}

#[test]
fn config_tests_and_the_commands_know_the_age() {
    let env = TestEnv::new(&format!(
        r#"{ROUTE}
        tests = [
            {{ request = "POST /pay", caller = {{ aal = "aal2" }}, status = 200 }},
            {{ request = "POST /pay", caller = {{ mfa_age = "10m" }}, status = 200 }},
            {{ request = "POST /pay", caller = {{ mfa_age = "10m1s" }}, status = 403 }},
            {{ request = "POST /pay", caller = {{ auth = "jwt" }}, status = 403 }},
        ]"#
    ));
    env.run("check").assert_success();
    assert_eq!(
        env.run("explain POST /pay --mfa-age 11m --json").json()["reason"],
        "mfa_too_old"
    );
    assert!(env.run("routes").assert_success().contains("MFA in the last 10m"));
    env.write("new.toml", env.config_with(&ROUTE.replace("10m", "1h")));
    let diff = env.run("diff gateway.toml new.toml").assert_success();
    assert!(
        diff.contains("gains access: people who have no role with MFA just over 10m old"),
        "{diff}"
    );
    assert!(!diff.contains("loses") && !diff.contains("recent MFA"), "{diff}");

    for (access, cause) in [
        (r#"auth = ["api_key"]"#, "applies to tokens"),
        (r#"auth = ["jwt"], aal = "aal1""#, "needs aal2"),
        ("public = true", "a public route checks nothing"),
    ] {
        env.configure(&ROUTE.replace(r#"auth = ["jwt"]"#, access));
        env.run("check").fails(cause);
    }
}
