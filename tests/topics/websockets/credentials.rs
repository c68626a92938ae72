//! `websocket_credentials = true`: a key or a token among a handshake's subprotocols.

use aaf_tests::client::{Request, Response};
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::issuer::encode;
use aaf_tests::wait::eventually;
use serde_json::json;

use super::handshake;

const PROTOCOL: &str = "Sec-WebSocket-Protocol";
const ROUTES: &str = r#"routes = [
    { path = "/both/{*rest}", upstream = "firewall", auth = ["api_key", "jwt"], websocket = true, websocket_credentials = true, forward_credentials = true },
    { path = "/keys/{*rest}", upstream = "firewall", auth = ["api_key"], websocket = true, websocket_credentials = true },
    { path = "/staff/{*rest}", upstream = "firewall", auth = ["jwt"], scopes = ["audit:read"], websocket = true, websocket_credentials = true },
    { path = "/headers/{*rest}", upstream = "firewall", auth = ["api_key", "jwt"], websocket = true },
    { path = "/all/{*rest}", upstream = "firewall", public = true, websocket = true },
]"#;

fn entry(credential: &str) -> String {
    format!("aaf.auth.{}", encode(credential))
}

fn offering(gateway: &Gateway, route: &str, credential: &str) -> Request {
    handshake(gateway, &format!("GET /{route}/switch"))
        .header(PROTOCOL, &format!("chat, {}", entry(credential)))
}

fn answer(request: Request) -> Response {
    request.start().head().unwrap()
}

#[test]
fn a_key_or_a_token_in_a_subprotocol_is_judged_like_one_in_a_header() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    let key = env.agent();
    let token = env.token(json!({}));
    for (credential, kind) in [(&key.secret, "api_key"), (&token, "jwt")] {
        answer(offering(&gateway, "both", credential)).expect(101);
        assert_eq!(env.upstream.last().headers.get("x-auth-type"), Some(kind));
    }
    let expired = env.token(json!({ "exp": 1 }));
    for (route, credential, status, reason) in [
        ("both", "aaf_unknown", 401, "key_unknown"),
        ("both", &expired, 401, "token_expired"),
        ("both", "", 401, "token_malformed"),
        ("keys", &token, 401, "credential_missing"),
        ("staff", &key.secret, 401, "credential_missing"),
        ("staff", &token, 403, "scope_missing"),
    ] {
        let refused = offering(&gateway, route, credential).send().expect(status);
        assert_eq!(gateway.logged(&refused)["reason"], reason);
    }
    assert_eq!(env.upstream.count(), 2);
}

#[test]
fn it_counts_only_on_a_handshake_to_a_route_that_opts_in() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    for credential in [env.agent().secret, env.token(json!({}))] {
        assert_eq!(offering(&gateway, "headers", &credential).status(), 401);
        for plain in [
            gateway.request("GET /both/a"),
            handshake(&gateway, "POST /both/a"),
        ] {
            assert_eq!(plain.header(PROTOCOL, &entry(&credential)).status(), 401);
        }
    }
    assert_eq!(env.upstream.count(), 0);
}

#[test]
fn the_entry_never_reaches_the_upstream_the_answer_or_the_log() {
    let (env, gateway) = TestEnv::serving(&format!("log.level = \"debug\"\n{ROUTES}"));
    let key = env.agent();
    let secret = entry(&key.secret);
    let encoded = encode(&key.secret);
    let shouted = format!("AAF.AUTH.{encoded}");
    let cases = [
        (vec![format!("a,{secret} ,b")], vec!["a, b"]),
        (vec![shouted, "a,b".into()], vec!["a,b"]),
        (vec![secret], vec![]),
    ];
    for route in ["both", "headers", "all", "any"] {
        for (lines, expected) in &cases {
            let mut request = handshake(&gateway, &format!("GET /{route}/switch"));
            if route != "both" {
                request = request.key(&key);
            }
            let response = answer(
                lines
                    .iter()
                    .fold(request, |request, line| request.header(PROTOCOL, line)),
            );
            let seen = env.upstream.last().headers;
            let offered = seen
                .0
                .iter()
                .filter(|(name, _)| name.eq_ignore_ascii_case(PROTOCOL));
            assert_eq!(
                offered.map(|(_, line)| line).collect::<Vec<_>>(),
                *expected,
                "{route}"
            );
            let crossed = format!("{seen:?} {:?}", response.headers);
            assert!(
                !crossed.contains(&encoded) && !crossed.contains(&key.secret),
                "{crossed}"
            );
        }
    }
    assert_eq!(env.upstream.count(), 12);
    eventually("every line", || gateway.access_log().len() == 12);
    let logs = gateway.process.stdout() + &gateway.process.stderr();
    assert!(!logs.contains(&encoded) && !logs.contains(&key.secret));
}

#[test]
fn a_misplaced_entry_is_neither_forwarded_nor_logged() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    for credential in [env.agent().secret, env.token(json!({}))] {
        let (secret, encoded) = (entry(&credential), encode(&credential));
        for line in [format!("chat {secret}"), format!("chat, \"{secret}\"")] {
            let to = |route| handshake(&gateway, &format!("GET /{route}/switch")).header(PROTOCOL, &line);
            answer(to("all")).expect(101);
            assert!(!format!("{:?}", env.upstream.last().headers).contains(&encoded));
            assert!(
                to("both")
                    .send()
                    .error(400, "BAD_REQUEST")
                    .contains("between commas")
            );
        }
        for text in [
            secret,
            format!("AAF.AUTH.{encoded}"),
            format!("aaf%2Eauth.{encoded}"),
        ] {
            let in_path = gateway.request(&format!("GET /keys/{text}"));
            let in_id = gateway.request("GET /keys/a").header("X-Request-Id", &text);
            for request in [in_path, in_id] {
                let line = gateway.logged(&request.send()).to_string();
                assert!(!line.contains(&encoded[..24]), "{line}");
            }
        }
    }
}

#[test]
fn credentials_that_disagree_or_cannot_be_decoded_are_refused() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    let (key, other_key) = (env.agent(), env.admin("acme", "admin:*"));
    let (token, other_token) = (env.token(json!({})), env.token(json!({ "sub": "other" })));
    let with = |credential: &str| offering(&gateway, "both", credential);
    let written = |line: &str| handshake(&gateway, "GET /both/switch").header(PROTOCOL, line);
    for (request, cause) in [
        (with(&key.secret).key(&other_key), "different keys"),
        (with(&token).token(&other_token), "different tokens"),
        (
            with(&token).header(PROTOCOL, &entry(&key.secret)),
            "more than one",
        ),
        (written(&format!("aaf.auth.{token}")), "base64url"),
        (written("aaf.auth.YQ=="), "no padding"),
    ] {
        let message = request.send().error(400, "BAD_REQUEST");
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(with("aaf_unknown").token(&token).status(), 401);
    assert_eq!(env.upstream.count(), 0);

    answer(with(&key.secret).key(&key)).expect(101);
    // Of what is in the headers, a route forwards only what was checked.
    for request in [
        with(&token).header("Authorization", "Basic YTpi"),
        with(&key.secret).token(&token),
    ] {
        answer(request).expect(101);
        assert_eq!(env.upstream.last().headers.get("authorization"), None);
    }
}

#[test]
fn check_names_the_line_of_a_field_that_could_do_nothing() {
    for (fields, cause) in [
        (r#"auth = ["jwt"]"#, "needs `websocket = true`"),
        ("public = true, websocket = true", "a public route checks nothing"),
    ] {
        let route = format!(
            r#"routes = [{{ path = "/a", upstream = "firewall", websocket_credentials = true, {fields} }}]"#
        );
        let printed = TestEnv::new(&route).run("check").fails(cause);
        assert!(printed.contains("websocket_credentials = true"), "{printed}");
    }
}

#[test]
fn diff_and_routes_show_the_field() {
    let env = TestEnv::new(ROUTES);
    env.write(
        "old.toml",
        env.config_with(&ROUTES.replace("websocket_credentials = true", "websocket_credentials = false")),
    );
    assert!(
        env.run("diff old.toml gateway.toml")
            .stdout
            .contains("also as a WebSocket subprotocol")
    );
    let listed = env.run("routes --json").json().to_string();
    assert_eq!(listed.matches("\"websocket_credentials\":true").count(), 3);
}
