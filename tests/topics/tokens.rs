//! Supabase access tokens and the JWKS.

mod cache;
mod diagnosis;
mod key_sets;
mod oauth_ceilings;
mod oauth_clients;
mod opt_ins;
mod recent_mfa;

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::issuer::{Issuer, Signer, claims, encode};
use aaf_tests::unix_now;
use aaf_tests::wait::{eventually, ms, sleep_until_unix, throughout, wait_for};
use serde_json::{Value, json};

const SECRET: &str = "c2VjcmV0LXRoYXQtbG9va3MtbGlrZS1iYXNlNjQ=";

fn with_secret() -> String {
    format!("jwt.hs256_secret = \"{SECRET}\"")
}

/// The lines of the event log so far.
fn events(gateway: &Gateway) -> Vec<Value> {
    gateway
        .process
        .stderr()
        .lines()
        .filter_map(|line| serde_json::from_str(line).ok())
        .collect()
}

#[track_caller]
fn await_event(gateway: &Gateway, what: &str, fits: impl Fn(&Value) -> bool) -> Value {
    wait_for(what, || events(gateway).into_iter().find(&fits))
}

#[test]
fn all_four_algorithms_work_together() {
    let env = TestEnv::new(&with_secret());
    let rsa = Signer::rs256("rsa");
    let ed = Signer::eddsa("ed");
    env.issuer.publish(&[&env.issuer.signer, &rsa, &ed]);
    let gateway = env.serve();
    for signer in [
        &env.issuer.signer,
        &rsa,
        &ed,
        &Signer::hs256("any", SECRET.as_bytes()),
    ] {
        let token = signer.token(json!({}));
        assert_eq!(gateway.try_token(&token), 200, "{}", signer.kid);
        let parts: Vec<&str> = token.split('.').collect();
        let forged = encode(claims(json!({ "sub": "other" })).to_string());
        assert_eq!(
            gateway.try_token(&format!("{}.{forged}.{}", parts[0], parts[2])),
            401
        );
        assert_eq!(gateway.try_token(&format!("{}.{}.", parts[0], parts[1])), 401);
    }
}

#[test]
fn an_hs256_token_with_a_kid_is_accepted_beside_an_empty_jwks() {
    let env = TestEnv::new(&with_secret());
    env.issuer.publish(&[]);
    assert_eq!(
        env.serve()
            .try_token(&Signer::hs256("kid", SECRET.as_bytes()).token(json!({}))),
        200
    );
}

#[test]
fn a_token_cannot_choose_how_it_is_checked() {
    for changes in [String::new(), with_secret()] {
        let (env, gateway) = TestEnv::serving(&changes);
        let real = &env.issuer.signer;
        let other = Signer::es256("first");
        let unsigned = |alg| {
            format!(
                "{}.{}.",
                encode(json!({ "alg": alg }).to_string()),
                encode(claims(json!({})).to_string())
            )
        };
        for token in [
            unsigned("none"),
            unsigned("None"),
            Signer::hs256("first", real.public_key()).token(json!({})),
            Signer::hs256("first", real.jwk().to_string().as_bytes()).token(json!({})),
            Signer::hs256("first", b"").token(json!({})),
            Signer::eddsa("first").token(json!({})),
            other.sign(
                &json!({ "alg": "ES256", "kid": "first", "jwk": other.jwk() }),
                &claims(json!({})),
            ),
            real.sign(
                &json!({ "alg": "ES256", "kid": "first", "crit": ["unknown"] }),
                &claims(json!({})),
            ),
        ] {
            assert_eq!(gateway.try_token(&token), 401, "{token}");
        }
    }
}

#[test]
fn claims_are_required_and_times_have_thirty_seconds_of_leeway() {
    let (env, gateway) = TestEnv::serving("");
    let now = unix_now();
    for (changes, status) in [
        (json!({ "aud": ["other", "authenticated"] }), 200),
        (json!({ "iat": now + 5, "nbf": now + 20 }), 200),
        (json!({ "exp": now - 5 }), 200),
        (json!({ "iat": null }), 200),
        (json!({ "exp": now - 31 }), 401),
        (json!({ "nbf": now + 90 }), 401),
        (json!({ "nbf": "soon" }), 401),
        (json!({ "exp": "9999999999" }), 401),
        (json!({ "exp": null }), 401),
        (json!({ "sub": null }), 401),
        (json!({ "sub": "" }), 401),
        (json!({ "aud": null }), 401),
        (json!({ "aud": ["other"] }), 401),
        (json!({ "iss": null }), 401),
        (json!({ "iss": "https://other.test/auth/v1" }), 401),
        (json!({ "is_anonymous": true }), 401),
        (json!({ "client_id": "third-party" }), 401),
    ] {
        assert_eq!(
            gateway.try_token(&env.token(changes.clone())),
            status,
            "{changes}"
        );
    }
}

#[test]
fn the_anon_and_service_keys_are_no_tokens() {
    let (_env, gateway) = TestEnv::serving(&with_secret());
    let signer = Signer::hs256("", SECRET.as_bytes());
    let reason = |token: &str| {
        let response = gateway.request("GET /any/a").token(token).send().expect(401);
        gateway.logged(&response)["reason"].clone()
    };
    assert_eq!(gateway.try_token(&signer.token(json!({}))), 200);
    for role in ["anon", "service_role"] {
        let claims = json!({ "iss": "supabase", "ref": "project", "role": role, "exp": unix_now() + 999 });
        assert_eq!(
            reason(&signer.sign(&json!({ "alg": "HS256", "typ": "JWT" }), &claims)),
            "token_no_subject"
        );
        // With all of a person's other claims, only the role stands in the way.
        assert_eq!(
            reason(&signer.token(json!({ "role": role }))),
            "token_not_a_person"
        );
    }
}

#[test]
fn scopes_come_from_the_role_claim_alone() {
    let (env, gateway) = TestEnv::serving(r#"roles.auditor = ["audit:read"]"#);
    for (changes, scopes) in [
        (
            json!({ "user_metadata": { "role": "admin" }, "role": "admin", "scope": "admin:*" }),
            "",
        ),
        (json!({ "app_metadata": { "role": "Admin" } }), ""),
        (json!({ "app_metadata": { "role": { "admin": true } } }), ""),
        (
            json!({ "app_metadata": { "role": ["auditor", "nobody", "approver"] } }),
            "actions:read approvals:read approvals:write audit:read",
        ),
    ] {
        assert_eq!(gateway.try_token(&env.token(changes)), 200);
        assert_eq!(env.upstream.last().headers.get("x-auth-scopes"), Some(scopes));
    }
}

#[test]
fn a_missing_or_unknown_aal_is_aal1_and_the_scheme_has_any_case() {
    let (env, gateway) = TestEnv::serving("");
    for (aal, status) in [
        (json!(null), 403),
        (json!("aal9"), 403),
        (json!(2), 403),
        (json!("aal2"), 200),
    ] {
        let value = format!("bEARER {}", env.token(json!({ "aal": aal })));
        assert_eq!(
            gateway
                .request("GET /v1/mfa/recovery-codes/status")
                .header("Authorization", &value)
                .status(),
            status
        );
    }
}

#[test]
fn a_cached_token_ends_with_its_expiry() {
    let (env, gateway) = TestEnv::serving("");
    let hits = || gateway.metric("token_checks_total{by=\"cache\"}");
    gateway.await_metric("jwks_up", 1.0);
    let exp = unix_now() + 3;
    let token = env.token(json!({ "exp": exp }));
    (0..2).for_each(|_| assert_eq!(gateway.try_token(&token), 200));
    // A token is cached only before its `exp`.
    let has_stalled = unix_now() >= exp;
    let before = hits();
    assert!(before == 1.0 || has_stalled, "the token was not cached");
    sleep_until_unix(exp + 30);
    assert_eq!(gateway.try_token(&token), 401);
    assert_eq!(hits(), before);
}

#[test]
fn a_token_is_verified_once_and_ends_with_its_signing_key() {
    let (env, gateway) = TestEnv::serving(r#"jwt.jwks_refresh = "1s""#);
    let token = env.token(json!({}));
    (0..5).for_each(|_| assert_eq!(gateway.try_token(&token), 200));
    assert_eq!(gateway.metric("token_checks_total{by=\"signature\"}"), 1.0);
    env.issuer.publish(&[&Signer::es256("first")]);
    eventually("the token to be refused", || gateway.try_token(&token) == 401);
}

#[test]
fn the_first_token_under_a_new_kid_is_accepted_and_refetches_are_limited() {
    let (env, gateway) = TestEnv::serving("");
    assert_eq!(gateway.try_token(&env.token(json!({}))), 200);
    assert_eq!(gateway.try_token(&Signer::es256("stray").token(json!({}))), 401);
    let next = Signer::es256("next");
    env.issuer.publish(&[&env.issuer.signer, &next]);
    assert_eq!(gateway.try_token(&next.token(json!({}))), 200);

    let before = env.issuer.server.count();
    let started = std::time::Instant::now();
    std::thread::scope(|scope| {
        for number in 0..30 {
            let gateway = &gateway;
            let token = Signer::es256(&format!("made-up-{number}")).token(json!({}));
            scope.spawn(move || assert_eq!(gateway.try_token(&token), 401));
        }
    });
    assert!((env.issuer.server.count() - before) as u64 <= 2 + started.elapsed().as_secs() / 5);
}

#[test]
fn the_last_good_jwks_serves_and_with_none_the_answer_is_503() {
    let env = TestEnv::new(r#"jwt.jwks_refresh = "1s""#);
    env.issuer.answer_with(500, "");
    let gateway = env.serve();
    let key = env.agent();
    gateway
        .request("GET /any/a")
        .token(&env.token(json!({})))
        .send()
        .error(503, "UNAVAILABLE");
    assert_eq!(gateway.try_key(&key), 200);
    assert_eq!(gateway.admin_page("/readyz").json()["jwks"], "down");

    for (status, body) in [(500, "{\"keys\":[]}"), (200, "<html>"), (200, "{}")] {
        env.issuer.publish(&[&env.issuer.signer]);
        gateway.await_metric("jwks_up", 1.0);
        env.issuer.answer_with(status, body);
        gateway.await_metric("jwks_up", 0.0);
        throughout(ms(200), || {
            assert_eq!(gateway.try_token(&env.token(json!({}))), 200)
        });
    }
}

#[test]
fn the_jwks_is_fetched_over_verified_https() {
    let env = TestEnv::new(r#"jwt.jwks_url = "http://auth.example.com/jwks""#);
    let authority = Authority::create();
    env.run("check").fails("over plain HTTP");
    let issuer = Issuer::start(Some(authority.server("localhost", false)));
    env.configure(&format!(
        "jwt.jwks_url = \"{}/jwks\"\njwt.jwks_ca_file = \"ca.pem\"",
        issuer.server.url()
    ));
    for (trusted, status) in [(&Authority::create(), 503), (&authority, 200)] {
        env.write("ca.pem", trusted.pem());
        assert_eq!(env.serve().try_token(&issuer.signer.token(json!({}))), status);
    }
}
