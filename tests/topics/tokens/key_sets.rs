//! What issuers really serve as a JWKS, and what a reload does to the last good one.

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::issuer::{Issuer, Signer, encode};
use aaf_tests::wait::eventually;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE, URL_SAFE_NO_PAD};
use serde_json::{Value, json};

use super::{await_event, events, with_secret};

fn serve_keys(env: &TestEnv, keys: &[Value]) {
    env.issuer.answer_with(200, &json!({ "keys": keys }).to_string());
}

fn readiness(gateway: &Gateway) -> Value {
    gateway.admin_page("/readyz").expect(200).json()["status"].clone()
}

/// The signer's JWK under a new `kid`, with each of `fields` written another way.
fn respelt(signer: &Signer, kid: &str, fields: &[&str], spell: fn(&[u8]) -> String) -> Value {
    let mut jwk = signer.jwk();
    jwk["kid"] = kid.into();
    for field in fields {
        jwk[field] = spell(&URL_SAFE_NO_PAD.decode(jwk[field].as_str().unwrap()).unwrap()).into();
    }
    jwk
}

#[test]
fn a_key_is_accepted_however_its_numbers_are_written() {
    let signed: fn(&[u8]) -> String = |bytes| encode([&[0], bytes].concat());
    let padded: fn(&[u8]) -> String = |bytes| URL_SAFE.encode(bytes);
    let plain_base64: fn(&[u8]) -> String = |bytes| STANDARD.encode(bytes);
    let shortest: fn(&[u8]) -> String = |bytes| encode(bytes.strip_prefix(&[0]).unwrap_or(bytes));
    let with_a_small_x = std::iter::repeat_with(|| Signer::es256("")).find(|key| key.public_key()[1] == 0);
    let signers = [
        (
            Signer::rs256(""),
            &["n", "e"][..],
            vec![signed, padded, plain_base64],
        ),
        (
            with_a_small_x.unwrap(),
            &["x", "y"],
            vec![signed, padded, plain_base64, shortest],
        ),
        (Signer::eddsa(""), &["x"], vec![padded, plain_base64]),
    ];
    let mut keys = Vec::new();
    let mut tokens = Vec::new();
    for (mut signer, fields, spellings) in signers {
        for (number, spell) in spellings.into_iter().enumerate() {
            signer.kid = format!("{}-{number}", signer.jwk()["kty"].as_str().unwrap());
            keys.push(respelt(&signer, &signer.kid, fields, spell));
            tokens.push((signer.kid.clone(), signer.token(json!({}))));
        }
    }
    let env = TestEnv::new("");
    serve_keys(&env, &keys);
    let gateway = env.serve();
    for (kid, token) in tokens {
        assert_eq!(gateway.try_token(&token), 200, "{kid}");
    }
}

#[test]
fn empty_key_ops_count_as_none() {
    let cases = [
        (json!([]), "sig", 200),
        (json!(null), "sig", 200),
        (json!(["encrypt"]), "sig", 401),
        (json!([]), "enc", 401),
    ];
    let signers: Vec<Signer> = (0..cases.len())
        .map(|index| Signer::es256(&format!("k{index}")))
        .collect();
    let mut keys: Vec<Value> = signers.iter().map(Signer::jwk).collect();
    for (key, (operations, purpose, _)) in keys.iter_mut().zip(&cases) {
        key["key_ops"] = operations.clone();
        key["use"] = json!(purpose);
    }
    let env = TestEnv::new("");
    serve_keys(&env, &keys);
    let gateway = env.serve();
    for (signer, case) in signers.iter().zip(cases) {
        assert_eq!(gateway.try_token(&signer.token(json!({}))), case.2, "{case:?}");
    }
}

#[test]
fn a_key_that_could_verify_nothing_is_not_counted_and_the_log_says_why() {
    let env = TestEnv::new("");
    let rsa = Signer::rs256("");
    let short = respelt(&rsa, "short", &["n"], |bytes| encode(&bytes[128..]));
    let even = respelt(&rsa, "even", &["e"], |_| encode([2]));
    let cut = respelt(&Signer::eddsa(""), "cut", &["x"], |bytes| encode(&bytes[1..]));
    serve_keys(&env, &[short, even, cut, env.issuer.signer.jwk()]);
    let gateway = env.serve();
    assert_eq!(gateway.try_token(&env.token(json!({}))), 200);
    assert_eq!(gateway.metric("jwks_keys"), 1.0);
    for (kid, cause) in [
        ("`short`", "2048"),
        ("`even`", "valid key"),
        ("`cut`", "32 bytes"),
    ] {
        let event = await_event(&gateway, kid, |event| event["kid"] == kid);
        assert!(event["cause"].as_str().unwrap().contains(cause), "{event}");
    }
}

#[test]
fn a_jwks_with_no_usable_key_and_no_secret_is_degraded() {
    for keys in [vec![], vec![json!({ "kty": "oct", "k": "c2VjcmV0" })]] {
        let env = TestEnv::new(r#"jwt.jwks_refresh = "1s""#);
        serve_keys(&env, &keys);
        let gateway = env.serve();
        let warnings = || {
            let names_the_secret =
                |event: &Value| event["message"].as_str().unwrap().contains("hs256_secret");
            events(&gateway)
                .into_iter()
                .filter(|event| event["level"] == "warn")
                .filter(names_the_secret)
                .count()
        };
        eventually("the warning", || warnings() == 1);
        assert_eq!(readiness(&gateway), "degraded");
        assert_eq!(gateway.try_token(&env.token(json!({}))), 401);

        env.issuer.publish(&[&env.issuer.signer]);
        eventually("a key", || readiness(&gateway) == "ready");
        serve_keys(&env, &keys);
        eventually("the key to go", || readiness(&gateway) == "degraded");
        eventually("a second warning", || warnings() == 2);

        env.configure(&with_secret());
        eventually("the secret", || readiness(&gateway) == "ready");
        env.configure("");
        eventually("the secret to go", || readiness(&gateway) == "degraded");
    }
}

#[test]
fn a_reload_during_an_outage_keeps_the_last_good_set_of_the_same_address() {
    let (env, gateway) = TestEnv::serving("");
    let token = env.token(json!({}));
    assert_eq!(gateway.try_token(&token), 200);
    env.issuer.answer_with(500, "");
    env.write("ca.pem", Authority::create().pem());
    for changes in [
        r#"jwt.jwks_refresh = "1m""#,
        r#"jwt.jwks_ca_file = "ca.pem""#,
        &with_secret(),
    ] {
        env.configure(changes);
        gateway.reload();
        assert_eq!(gateway.try_token(&token), 200, "{changes}");
        eventually("the outage to show", || readiness(&gateway) == "degraded");
    }

    let other = Issuer::start(None);
    other.answer_with(500, "");
    env.configure(&format!("jwt.jwks_url = \"{}/jwks\"", other.server.url()));
    eventually("another address to start with no keys", || {
        gateway.try_token(&token) == 503
    });
}

#[test]
fn a_key_takes_the_algorithm_that_it_names_or_else_each_of_its_type() {
    let mut rsa = Signer::rs256("named");
    let mut unnamed = rsa.jwk();
    unnamed["kid"] = "unnamed".into();
    unnamed["alg"] = Value::Null;
    rsa.alg = "PS384";
    let p384 = Signer::es384("p384");
    let mut edwards = Signer::eddsa("edwards");
    edwards.alg = "Ed25519";
    let env = TestEnv::new("");
    serve_keys(&env, &[rsa.jwk(), unnamed, p384.jwk(), edwards.jwk()]);
    let gateway = env.serve();
    let status = |signer: &Signer| gateway.try_token(&signer.token(json!({})));

    for alg in ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"] {
        rsa.alg = alg;
        rsa.kid = "unnamed".into();
        assert_eq!(status(&rsa), 200, "{alg}");
        rsa.kid = "named".into();
        assert_eq!(status(&rsa), if alg == "PS384" { 200 } else { 401 }, "{alg}");
    }
    assert_eq!(status(&p384), 200);
    for alg in ["Ed25519", "EdDSA"] {
        edwards.alg = alg;
        assert_eq!(status(&edwards), 200, "{alg}");
    }
    let mut mislabelled = p384;
    mislabelled.alg = "ES256";
    assert_eq!(status(&mislabelled), 401);
}
