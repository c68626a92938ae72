//! A stream ends when a reload leaves its token unacceptable, and only then.

use aaf_tests::client::Connection;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::issuer::{Issuer, Signer};
use serde_json::json;

use super::{assert_cut, assert_goes_on, open};

const LEAKED: &str = "a-secret-of-enough-length-that-has-leaked";

fn stream(gateway: &Gateway, token: &str) -> Connection {
    open(gateway.request("GET /any/events?100").token(token))
}

#[test]
fn replacing_or_removing_the_secret_ends_its_streams() {
    for next in ["a-fresh-secret-that-is-just-as-long-as-the-old", "unset"] {
        let (env, gateway) = TestEnv::serving(&format!("jwt.hs256_secret = \"{LEAKED}\""));
        let by_secret = stream(&gateway, &Signer::hs256("", LEAKED.as_bytes()).token(json!({})));
        let mut by_public_key = stream(&gateway, &env.token(json!({})));
        env.configure(&format!("jwt.hs256_secret = \"{next}\""));
        gateway.reload();
        assert_cut(by_secret);
        assert_goes_on(&mut by_public_key);
    }
}

#[test]
fn a_change_of_the_jwks_address_ends_the_streams_of_keys_that_it_lacks() {
    let env = TestEnv::new("");
    let kept = Signer::es256("kept");
    env.issuer.publish(&[&env.issuer.signer, &kept]);
    let gateway = env.serve();
    let by_lost_key = stream(&gateway, &env.token(json!({})));
    let mut by_kept_key = stream(&gateway, &kept.token(json!({})));
    let other = Issuer::start(None);
    other.publish(&[&kept]);
    env.configure(&format!("jwt.jwks_url = \"{}/jwks\"", other.server.url()));
    gateway.reload();
    assert_cut(by_lost_key);
    assert_goes_on(&mut by_kept_key);
}

#[test]
fn stricter_claims_end_the_streams_that_fail_them() {
    let secret = format!("jwt.hs256_secret = \"{LEAKED}\"\n");
    let lenient = r#"jwt.allow_anonymous = true
        jwt.allow_missing_issuer = true
        jwt.oauth_clients = ["app"]"#;
    let (env, gateway) = TestEnv::serving(&format!("{secret}{lenient}"));
    let signer = Signer::hs256("", LEAKED.as_bytes());
    let claims = [
        json!({ "is_anonymous": true }),
        json!({ "iss": null }),
        json!({ "client_id": "app" }),
    ];
    let refused = claims.map(|claims| stream(&gateway, &signer.token(claims)));
    let mut plain = stream(&gateway, &signer.token(json!({})));
    env.configure(&secret);
    gateway.reload();
    refused.into_iter().for_each(assert_cut);
    assert_goes_on(&mut plain);
    env.configure(&format!("{secret}jwt.audience = \"other\""));
    gateway.reload();
    assert_cut(plain);
}

#[test]
fn a_slow_request_cannot_make_a_key_once_its_secret_is_replaced() {
    let (env, gateway) = TestEnv::serving(&format!("jwt.hs256_secret = \"{LEAKED}\""));
    let claims = json!({ "aal": "aal2", "app_metadata": { "role": "admin" } });
    let body = json!({ "name": "kept", "type": "agent" }).to_string();
    let request = gateway
        .request("POST /v1/keys")
        .token(&Signer::hs256("", LEAKED.as_bytes()).token(claims));
    let request = request
        .header("Expect", "100-continue")
        .header("Content-Type", "application/json");
    let mut connection = request.header("Content-Length", &body.len().to_string()).start();
    connection.head().unwrap().expect(100);
    env.configure("");
    gateway.reload();
    connection.write(body.as_bytes());
    connection.response().unwrap().error(401, "UNAUTHORIZED");
    assert_eq!(env.run("keys list --json").json(), json!([]));
}
