//! How each issuer's keys are found, and that one issuer's trouble is no other's.

use std::sync::{Arc, Mutex};

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::issuer::{DISCOVERY, Issuer, Signer};
use aaf_tests::mock::{Mock, reply};
use aaf_tests::process::{Ran, free_port};
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use super::Site;

/// `fields` complete an issuer named `k8s`, whose people may call `/k8s`.
fn lone_issuer(fields: &str) -> String {
    format!(
        r#"routes = [{{ path = "/k8s", upstream = "firewall", auth = ["k8s"] }}]
        issuers.k8s = {{ audience = "api", max_scopes = [], {fields} }}"#
    )
}

/// Serves whatever OpenID configuration the test puts in.
fn discovery_server() -> (Mock, Arc<Mutex<Value>>) {
    let configuration = Arc::new(Mutex::new(Value::Null));
    let shared = Arc::clone(&configuration);
    let server = Mock::start(0, None, move |_, to| {
        reply(to, 200, &shared.lock().unwrap().to_string())
    });
    (server, configuration)
}

#[test]
fn an_issuer_that_is_down_gives_503_for_its_own_tokens_only() {
    let mut site = Site::new();
    site.okta.answer_with(500, "");
    let gone = format!(
        "issuers.gone = {{ issuer = 'http://127.0.0.1:{}', audience = 'api', max_scopes = [] }}",
        free_port()
    );
    site.env.configure(&site.config(&gone));
    site.gateway = site.env.serve();
    let person = site.okta.token(json!({}));
    assert_eq!(site.reason("GET /all/x", &person), "jwks_unavailable");
    assert_eq!(site.reason("GET /any/x", &person), "token_issuer");
    site.send(&site.job(json!({}))).expect(200);
    site.send(&site.env.token(json!({}))).expect(200);

    let readiness = site.gateway.admin_page("/readyz").expect(200).json();
    assert_eq!(
        (&readiness["status"], &readiness["jwks"]),
        (&json!("degraded"), &json!("up"))
    );
    assert_eq!(
        readiness["issuers"],
        json!({ "github": "up", "gone": "down", "okta": "down" })
    );
    assert_eq!(site.gateway.metric(r#"issuer_up{issuer="okta"}"#), 0.0);
    assert_eq!(site.gateway.metric(r#"issuer_keys{issuer="github"}"#), 1.0);
    assert!(
        site.gateway
            .metric(r#"issuer_fetches_total{issuer="okta",result="error"}"#)
            >= 1.0
    );
    assert_eq!(site.gateway.metric(r#"jwks_fetches_total{result="error"}"#), 0.0);

    site.okta.publish(&[&site.okta.signer]);
    eventually("the issuer to be back", || site.send(&person).status == 200);
}

#[test]
fn a_flood_of_unknown_kids_does_not_keep_out_another_issuers_new_key() {
    let mut site = Site::new();
    site.send(&site.job(json!({}))).expect(200);
    let fetches = site.github.server.count();
    for number in 0..30 {
        site.okta.signer.kid = format!("unknown-{number}");
        site.send(&site.okta.token(json!({}))).expect(401);
    }
    assert_eq!(site.github.server.count(), fetches);
    site.github.signer = Signer::es256("rotated");
    site.github.publish(&[&site.github.signer]);
    site.send(&site.job(json!({}))).expect(200);
}

#[test]
fn nothing_is_fetched_for_an_unknown_iss_or_from_a_tokens_header() {
    let site = Site::new();
    for token in [
        site.okta.token(json!({})),
        site.job(json!({})),
        site.env.token(json!({})),
    ] {
        site.send(&token).expect(200);
    }
    let stranger = Issuer::start(None);
    let servers = [&site.okta, &site.github, &site.env.issuer, &stranger];
    let counts = || servers.map(|issuer| issuer.server.count());
    let before = counts();
    let keys = format!("{}/jwks", stranger.server.url());
    for (iss, kid) in [(stranger.server.url(), "new"), (site.okta.server.url(), "first")] {
        let header =
            json!({ "alg": "ES256", "kid": kid, "jku": keys, "x5u": keys, "jwk": stranger.signer.jwk() });
        let claims = json!({ "iss": iss, "aud": "api", "sub": "x", "exp": aaf_tests::unix_now() + 60 });
        site.send(&stranger.signer.sign(&header, &claims)).expect(401);
    }
    assert_eq!(counts(), before);
}

#[test]
fn discovery_must_name_the_configured_issuer_and_keys_on_https() {
    let keys = Issuer::start(None);
    let (server, configuration) = discovery_server();
    let issuer = format!("{}/tenant/", server.url());
    let env = TestEnv::new(&lone_issuer(&format!("issuer = '{issuer}'")));
    let token = keys.token(json!({ "iss": issuer }));
    let explain = |named: &str, jwks_uri: &str| {
        *configuration.lock().unwrap() = json!({ "issuer": named, "jwks_uri": jwks_uri });
        Ran::with_input(&mut env.command("explain GET /k8s --stdin"), &token).assert_success()
    };
    let said = explain(issuer.trim_end_matches('/'), &keys.server.url());
    assert!(
        said.contains("Answer: 503") && said.contains("and the config's is"),
        "{said}"
    );
    let said = explain(&issuer, "http://keys.invalid/jwks");
    assert!(said.contains("its `jwks_uri` is not HTTPS"), "{said}");
    assert_eq!(keys.server.count(), 0);
    assert!(explain(&issuer, &keys.server.url()).contains("Answer: allowed"));
    assert_eq!(server.last().target, format!("/tenant{DISCOVERY}"));
}

#[test]
fn the_token_file_is_read_for_each_fetch_from_a_private_authority() {
    let authority = Authority::create();
    let mut cluster = Issuer::start(Some(authority.server("localhost", false)));
    let env = TestEnv::new(&lone_issuer(&format!(
        "issuer = '{}', ca_file = 'ca.crt', token_file = 'token'",
        cluster.server.url()
    )));
    env.write("ca.crt", authority.pem());
    env.write("token", "\u{FEFF}token-one\r\n");
    let gateway = env.serve();
    let status = |cluster: &Issuer| {
        gateway
            .request("GET /k8s")
            .token(&cluster.token(json!({})))
            .status()
    };
    assert_eq!(status(&cluster), 200);
    env.write("token", "token-two");
    cluster.signer = Signer::es256("rotated");
    cluster.publish(&[&cluster.signer]);
    assert_eq!(status(&cluster), 200);
    let sent: Vec<String> = cluster
        .server
        .seen()
        .iter()
        .map(|seen| seen.headers.get("authorization").unwrap().into())
        .collect();
    assert_eq!(
        sent,
        ["one", "one", "two", "two"].map(|word| format!("Bearer token-{word}"))
    );
    assert!(!gateway.process.stderr().contains("token-one"));
}

#[test]
fn the_token_file_does_not_go_to_a_discovered_server() {
    let keys = Issuer::start(None);
    let (server, configuration) = discovery_server();
    *configuration.lock().unwrap() = json!({ "issuer": server.url(), "jwks_uri": keys.server.url() });
    let env = TestEnv::new(&lone_issuer(&format!(
        "issuer = '{}', token_file = 'token'",
        server.url()
    )));
    env.write("token", "private");
    let token = keys.token(json!({ "iss": server.url() }));
    assert_eq!(env.serve().request("GET /k8s").token(&token).status(), 200);
    assert_eq!(server.last().headers.get("authorization"), Some("Bearer private"));
    assert_eq!(keys.server.last().headers.get("authorization"), None);
}

#[test]
fn keys_in_a_file_are_read_as_it_is_saved_and_again_when_it_changes() {
    let (old, new) = (Signer::es256("old"), Signer::es256("new"));
    let env = TestEnv::new(&lone_issuer(
        "issuer = 'https://cluster.example', jwks_file = 'keys.json'",
    ));
    let document =
        |signer: &Signer| format!("\u{FEFF}{:#}", json!({ "keys": [signer.jwk()] })).replace('\n', "\r\n");
    env.write("keys.json", document(&old));
    let gateway = env.serve();
    let tokens = [&old, &new].map(|signer| {
        signer.plain_token(json!({ "iss": "https://cluster.example", "aud": "api", "sub": "x" }))
    });
    let statuses = || {
        tokens
            .each_ref()
            .map(|token| gateway.request("GET /k8s").token(token).status())
    };
    assert_eq!(statuses(), [200, 401]);
    env.write(
        "keys.json",
        Vec::from_iter(document(&new).encode_utf16().flat_map(u16::to_le_bytes)),
    );
    eventually("the new file", || statuses() == [401, 200]);

    for (text, cause) in [
        ("-----BEGIN PUBLIC KEY-----", "no JWKS: it is not JSON"),
        (r#"{"keys":[]}"#, "no usable key"),
    ] {
        env.write("keys.json", text);
        env.run("check").fails(cause);
    }
}
