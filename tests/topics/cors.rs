//! Calls from the dashboard's origin.

use aaf_tests::env::TestEnv;

const APP: &str = "https://app.example.com";
const CORS: &str = r#"cors.origins = ["https://app.example.com"]"#;

#[test]
fn a_preflight_is_answered_without_a_credential_and_never_forwarded() {
    let (env, gateway) = TestEnv::serving(CORS);
    let preflight = |origin| {
        let request = gateway.request("OPTIONS /v1/policies/7").header("Origin", origin);
        request
            .header("Access-Control-Request-Method", "PUT")
            .header("Access-Control-Request-Headers", "authorization")
            .send()
    };
    let granted = preflight(APP).expect(204).headers;
    assert_eq!(granted.get("access-control-allow-origin"), Some(APP));
    assert!(
        granted
            .get("access-control-allow-methods")
            .unwrap()
            .contains("PUT")
    );
    assert!(
        granted
            .get("access-control-allow-headers")
            .unwrap()
            .contains("authorization")
    );
    for origin in [
        "https://app.example.com.evil.test",
        "http://app.example.com",
        "null",
    ] {
        assert_eq!(
            preflight(origin)
                .expect(403)
                .headers
                .get("access-control-allow-origin"),
            None
        );
    }
    assert_eq!(
        gateway.request("OPTIONS /any/a").header("Origin", APP).status(),
        401
    );
    assert_eq!(env.upstream.count(), 0);
}

#[test]
fn answers_and_denials_carry_the_headers_for_listed_origins_only() {
    let (env, gateway) = TestEnv::serving(CORS);
    let key = env.agent();
    for (line, status) in [
        ("GET /any/any-origin", 200),
        ("GET /admin/a", 401),
        ("GET /v1/audit", 403),
        ("GET /x", 404),
        ("GET /open/die", 502),
    ] {
        for (origin, allowed) in [(APP, Some(APP)), ("https://evil.test", None)] {
            let headers = gateway
                .request(line)
                .key(&key)
                .header("Origin", origin)
                .send()
                .expect(status)
                .headers;
            assert_eq!(headers.get("access-control-allow-origin"), allowed, "{line}");
            assert!(headers.all("vary").concat().to_lowercase().contains("origin"));
        }
    }
}

#[test]
fn apps_and_extensions_have_origins_of_their_own_schemes() {
    let (env, gateway) = TestEnv::serving(
        r#"cors.origins = ["capacitor://localhost", "tauri://localhost/", "chrome-extension://abcdef",
            "safari-web-extension://3F2A-BC", "ionic://localhost:8100"]"#,
    );
    assert_eq!(env.run("check --json").json()["warnings"], serde_json::json!([]));
    for (origin, is_allowed) in [
        ("capacitor://localhost", true),
        ("tauri://localhost", true),
        ("chrome-extension://abcdef", true),
        ("safari-web-extension://3F2A-BC", true),
        ("safari-web-extension://3f2a-bc", true),
        ("ionic://localhost:8100", true),
        ("ionic://localhost", false),
        ("chrome-extension://abcdefg", false),
        ("http://localhost", false),
        ("null", false),
    ] {
        let request = gateway.request("OPTIONS /v1/actions").header("Origin", origin);
        let response = request.header("Access-Control-Request-Method", "POST").send();
        assert_eq!(
            response.headers.get("access-control-allow-origin"),
            is_allowed.then_some(origin)
        );
    }
}

#[test]
fn what_is_not_one_exact_origin_is_refused() {
    let env = TestEnv::new("");
    for origin in [
        "null",
        "file://",
        "file://host",
        "localhost:3000",
        "app://",
        "app://*",
        "app://a/b",
        "app://u@a",
        "app://a?b",
    ] {
        env.configure(&format!("cors.origins = [\"{origin}\"]"));
        env.run("check").fails("write an exact origin");
    }
    env.configure(r#"cors.origins = ["htps://app.example.com"]"#);
    assert_eq!(
        env.run("check --json").json()["warnings"][0]["help"],
        "did you mean `https`?"
    );
}

#[test]
fn allow_credentials_and_expose_headers_reach_listed_origins_only() {
    let own = "x-request-id, retry-after, www-authenticate, ratelimit, ratelimit-policy, x-agent-key-expires";
    let more = format!("{own}, x-total-count");
    for (changes, credentials, exposed) in [
        ("", None, own),
        (
            "cors.allow_credentials = true\ncors.expose_headers = [\"X-Total-Count\"]",
            Some("true"),
            &more,
        ),
    ] {
        let (_env, gateway) = TestEnv::serving(&format!("{CORS}\n{changes}"));
        let preflight = gateway
            .request("OPTIONS /any/a")
            .header("Access-Control-Request-Method", "GET");
        for request in [
            gateway.request("GET /open/a"),
            gateway.request("GET /any/a"),
            preflight,
        ] {
            let listed = request.clone().header("Origin", APP).send().headers;
            assert_eq!(listed.get("access-control-allow-credentials"), credentials);
            assert_eq!(listed.get("access-control-expose-headers"), Some(exposed));
            let other = request.header("Origin", "https://other.test").send().headers;
            assert_eq!(other.get("access-control-allow-credentials"), None);
            assert_eq!(other.get("access-control-expose-headers"), None);
        }
    }
}

#[test]
fn a_wildcard_stays_within_one_label() {
    let (env, gateway) =
        TestEnv::serving(r#"cors.origins = ["https://PR-*-web.example.com/", "http://*.dev.test:3000"]"#);
    let is_allowed = |origin: &str| {
        let answer = gateway.request("GET /open/x").header("Origin", origin).send();
        answer.headers.get("access-control-allow-origin") == Some(origin)
    };
    assert!(is_allowed("https://pr-12-a-web.example.com") && is_allowed("http://a.dev.test:3000"));
    for origin in [
        "https://pr-1.other.test-web.example.com",
        "https://pr-1/-web.example.com",
        "https://pr-*-web.example.com",
        "https://pr--web.example.com",
        "https://pr-web.example.com",
        "https://pr-1-web.example.com.other.test",
        "https://pr-1-web.example.com:8443",
        "http://pr-1-web.example.com",
        "http://dev.test:3000",
        "http://a.b.dev.test:3000",
    ] {
        assert!(!is_allowed(origin), "{origin}");
    }
    for origin in [
        "https://*",
        "https://*.com",
        "https://*.com.",
        "https://*example.com",
        "https://a.*.example.com",
        "https://*-*.example.com",
        "*://a.example.com",
        "app://*.a.b",
        "https://*@a.example.com",
    ] {
        env.configure(&format!("cors.origins = [\"{origin}\"]"));
        env.run("check").fails("write an exact origin");
    }
}
