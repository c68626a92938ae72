//! What the upstream receives.

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::mock::Seen;
use aaf_tests::process::Ran;
use serde_json::{Value, json};

fn identity(seen: &Seen) -> Value {
    let own = seen
        .headers
        .0
        .iter()
        .filter_map(|(name, _)| Some((name.strip_prefix("x-auth-")?, seen.headers.get(name))));
    own.collect()
}

#[test]
fn a_key_becomes_identity_headers() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let response = gateway
        .request("POST /v1/actions")
        .key(&key)
        .header("X-Agent-Id", "Other Bot")
        .body("hello")
        .send();
    let seen = env.upstream.last();
    let expected = json!({
        "type": "api_key", "subject": key.id, "org-id": "acme", "scopes": "actions:read actions:write",
        "agent": "bot", "key-type": "agent",
    });
    assert_eq!((identity(&seen), &*seen.body), (expected, &b"hello"[..]));
    let names = [
        "x-agent-id",
        "x-forwarded-for",
        "x-forwarded-proto",
        "x-forwarded-host",
    ];
    assert_eq!(
        names.map(|name| seen.headers.get(name).unwrap()),
        ["Other Bot", "127.0.0.1", "http", "gateway.test"]
    );
    assert_eq!(
        seen.headers.get("x-request-id").unwrap(),
        response.headers.get("x-request-id").unwrap()
    );
}

#[test]
fn a_token_becomes_identity_headers_for_the_claims_that_it_has() {
    let (env, gateway) = TestEnv::serving("");
    gateway.try_token(&env.person("admin", "aal2"));
    let expected = json!({
        "type": "jwt", "subject": "user-1", "org-id": "acme", "scopes": "admin:*", "aal": "aal2",
        "session-id": "session-1", "email": "user-1@example.com",
    });
    assert_eq!(identity(&env.upstream.last()), expected);
    gateway.try_token(
        &env.token(json!({ "app_metadata": null, "aal": null, "session_id": null, "email": null })),
    );
    assert_eq!(
        identity(&env.upstream.last()),
        json!({ "type": "jwt", "subject": "user-1", "scopes": "" })
    );
}

#[test]
fn values_stay_text() {
    let (env, gateway) = TestEnv::serving("");
    let issued = Ran::of(
        env.command("keys create --json --org acme --type agent --name")
            .arg("<b>\"é\" 100%"),
    )
    .json();
    gateway.try_key(&Key::from(&issued));
    assert_eq!(identity(&env.upstream.last())["agent"], "<b>\"%C3%A9\" 100%25");
    gateway.try_token(&env.token(json!({ "email": "a\r\nX-Auth-Org-Id: other" })));
    let seen = identity(&env.upstream.last());
    assert_eq!(
        [&seen["email"], &seen["org-id"]],
        ["a%0D%0AX-Auth-Org-Id: other", "acme"]
    );
}

#[test]
fn no_spelling_of_an_identity_header_gets_through() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let long = format!("X-Auth-{}", "n".repeat(100));
    for name in [
        "X-Auth-Org-Id",
        "x-AUTH-email",
        "X_Auth_Org_Id",
        "X.Auth.Org.Id",
        "X~Auth+Aal",
        "X-Auth-Assertion",
        &long,
    ] {
        for path in ["/open/a", "/any/a"] {
            gateway
                .request(&format!("GET {path}"))
                .key(&key)
                .header(name, "forged")
                .header(name, "forged")
                .send()
                .expect(200);
            assert!(
                !format!("{:?}", env.upstream.last()).contains("forged"),
                "{name} on {path}"
            );
        }
    }
    gateway
        .request("GET /open/a")
        .key(&key)
        .header("X-Author", "kept")
        .send();
    let seen = env.upstream.last();
    assert_eq!(
        (identity(&seen), seen.headers.get("x-author")),
        (json!({}), Some("kept"))
    );
}

#[test]
fn trailers_cannot_carry_an_identity() {
    let (env, gateway) = TestEnv::serving("");
    let mut connection = gateway
        .request("POST /open/a")
        .header("Transfer-Encoding", "chunked")
        .start();
    connection.write(b"2\r\nhi\r\n0\r\nX-Auth-Org-Id: forged\r\n\r\n");
    connection.response().unwrap().expect(200);
    assert!(!format!("{:?}", env.upstream.last()).contains("forged"));
}

#[test]
fn the_connection_header_cannot_remove_the_true_identity() {
    let (env, gateway) = TestEnv::serving("");
    let named = "X-Auth-Org-Id, x-auth-scopes, X-Request-Id";
    gateway
        .request("GET /any/a")
        .key(&env.agent())
        .header("Connection", named)
        .send()
        .expect(200);
    let seen = env.upstream.last();
    assert_eq!(identity(&seen)["org-id"], "acme");
    assert!(seen.headers.get("x-request-id").is_some());
    assert!(
        !seen
            .headers
            .get("connection")
            .unwrap_or_default()
            .to_lowercase()
            .contains("x-auth")
    );
}

#[test]
fn credentials_go_on_only_when_the_route_says_so_and_only_the_checked_one() {
    let route = r#"routes = [{ path = "/raw", upstream = "firewall", auth = ["api_key", "jwt"], forward_credentials = true }]"#;
    let (env, gateway) = TestEnv::serving(route);
    let key = env.agent();
    let token = env.token(json!({}));
    let passed =
        || ["x-agent-key", "authorization"].map(|name| env.upstream.last().headers.get(name).is_some());
    for (path, expected) in [
        ("/any/a", [false, false]),
        ("/open/a", [false, false]),
        ("/raw", [true, false]),
    ] {
        gateway
            .request(&format!("GET {path}"))
            .key(&key)
            .token(&token)
            .send()
            .expect(200);
        assert_eq!(passed(), expected, "{path}");
    }
    gateway.request("GET /raw").token(&token).send();
    assert_eq!(passed(), [false, true]);
}

#[test]
fn forwarded_headers_are_believed_only_from_trusted_proxies() {
    let (env, gateway) = TestEnv::serving(r#"server.trusted_proxies = ["127.0.0.2", "10.0.0.0/8"]"#);
    let mut request = gateway
        .request("GET /open/a")
        .header("X-Forwarded-For", "6.6.6.6, 203.0.113.9, 10.1.1.1");
    for name in [
        "Forwarded",
        "X-Real-IP",
        "X_Real_IP",
        "True-Client-IP",
        "X-Forwarded-Host",
        "X-Forwarded-Port",
        "X-Request-Id",
    ] {
        request = request.header(name, "told");
    }
    request = request.header("X-Forwarded-Proto", "https");

    let response = request.send();
    let seen = env.upstream.last().headers;
    assert!(!format!("{seen:?}").contains("told"), "{seen:?}");
    assert_eq!(
        [seen.get("x-forwarded-for"), seen.get("x-forwarded-proto")],
        [Some("127.0.0.1"), Some("http")]
    );
    assert_eq!(gateway.logged(&response)["client"], "127.0.0.1");

    let response = request.from(2).send();
    let seen = env.upstream.last().headers;
    assert_eq!(
        seen.get("x-forwarded-for"),
        Some("203.0.113.9, 10.1.1.1, 127.0.0.2")
    );
    assert_eq!(
        [seen.get("x-forwarded-host"), seen.get("x-forwarded-proto")],
        [Some("told"), Some("https")]
    );
    assert_eq!(gateway.logged(&response)["client"], "203.0.113.9");
}

#[test]
fn headers_that_change_the_method_or_path_never_arrive() {
    let (env, gateway) = TestEnv::serving(r#"server.trusted_proxies = ["127.0.0.0/8"]"#);
    let names = "X-HTTP-Method-Override X_HTTP_Method_Override X-HTTP-Method X-Method-Override X-Original-URL \
        X-Original-URI X-Rewrite-URL X-Forwarded-Prefix X-Forwarded-Uri X-Middleware-Subrequest Proxy \
        SCRIPT_NAME PATH_INFO X-Script-Name Remote-User X_Forwarded_Port X_Real_IP";
    names
        .split(' ')
        .fold(gateway.request("POST /open/a"), |request, name| {
            request.header(name, "forged")
        })
        .send()
        .expect(200);
    assert!(!format!("{:?}", env.upstream.last()).contains("forged"));
}

#[test]
fn the_first_scheme_in_a_list_from_a_trusted_proxy_is_the_clients() {
    let (env, gateway) = TestEnv::serving(r#"server.trusted_proxies = ["127.0.0.1"]"#);
    for (told, scheme) in [
        ("https, https", "https"),
        ("https,http", "https"),
        ("HTTPS", "https"),
        ("http, https", "http"),
        ("wss", "https"),
        ("ws, https", "http"),
        ("x", "http"),
    ] {
        gateway
            .request("GET /open/a")
            .header("X-Forwarded-Proto", told)
            .send();
        assert_eq!(
            env.upstream.last().headers.get("x-forwarded-proto"),
            Some(scheme),
            "{told}"
        );
    }
}
