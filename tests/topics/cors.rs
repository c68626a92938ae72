//! Calls from the dashboard's origin.

use aaf_tests::site::Site;

const APP: &str = "https://app.example.com";
const CORS: &str = r#"cors.origins = ["https://app.example.com"]"#;

#[test]
fn a_preflight_is_answered_without_a_credential_and_never_forwarded() {
    let (site, gateway) = Site::serving(CORS);
    let preflight = |origin| {
        let request = gateway.request("OPTIONS /v1/policies/7").header("Origin", origin);
        request
            .header("Access-Control-Request-Method", "PUT")
            .header("Access-Control-Request-Headers", "authorization")
            .send()
    };
    let granted = preflight(APP).expect(204).headers;
    assert_eq!(granted.get("access-control-allow-origin"), Some(APP));
    assert!(granted.get("access-control-allow-methods").unwrap().contains("PUT"));
    assert!(granted.get("access-control-allow-headers").unwrap().contains("authorization"));
    for origin in ["https://app.example.com.evil.test", "http://app.example.com", "null"] {
        assert_eq!(preflight(origin).expect(403).headers.get("access-control-allow-origin"), None);
    }
    assert_eq!(gateway.request("OPTIONS /any/a").header("Origin", APP).status(), 401);
    assert_eq!(site.upstream.count(), 0);
}

#[test]
fn answers_and_denials_carry_the_headers_for_listed_origins_only() {
    let (site, gateway) = Site::serving(CORS);
    let key = site.agent();
    for (line, status) in [
        ("GET /any/any-origin", 200),
        ("GET /admin/a", 401),
        ("GET /v1/audit", 403),
        ("GET /x", 404),
        ("GET /open/die", 502),
    ] {
        for (origin, allowed) in [(APP, Some(APP)), ("https://evil.test", None)] {
            let headers =
                gateway.request(line).key(&key).header("Origin", origin).send().expect(status).headers;
            assert_eq!(headers.get("access-control-allow-origin"), allowed, "{line}");
            assert!(headers.all("vary").concat().to_lowercase().contains("origin"));
        }
    }
}
