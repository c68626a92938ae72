//! The scheme and port that the client used, as a balancer reports them.

use aaf_tests::client::Request;
use aaf_tests::env::TestEnv;

use crate::tls;

const SETTINGS: &str = r#"server.trusted_proxies = ["127.0.0.2"]
routes = [{ path = "/live/{*rest}", upstream = "firewall", public = true, websocket = true }]"#;

/// A page's WebSocket handshake, with the headers that a balancer adds.
fn handshake(request: Request, origin: &str, told: &[(&str, &str)]) -> Request {
    let own = [
        ("Connection", "Upgrade"),
        ("Upgrade", "websocket"),
        ("Origin", origin),
    ];
    own.iter()
        .chain(told)
        .fold(request, |request, (name, value)| request.header(name, value))
}

#[test]
fn wss_is_https_and_ws_is_http() {
    let (env, plain) = TestEnv::serving(SETTINGS);
    let status = |from, origin| {
        let request = plain.request("GET /live/switch").from(from);
        let mut connection = handshake(request, origin, &[("X-Forwarded-Proto", "wss")]).start();
        connection.head().unwrap().status
    };
    assert_eq!(status(2, "https://gateway.test"), 101);
    assert_eq!(
        env.upstream.last().headers.get("x-forwarded-proto"),
        Some("https")
    );
    assert_eq!(status(2, "http://gateway.test"), 403);
    assert_eq!(status(1, "https://gateway.test"), 403);

    let (_env, secured, authority) = tls::serving(SETTINGS);
    let request = secured.request("GET /live/switch").from(2);
    let request = handshake(request, "http://gateway.test", &[("X-Forwarded-Proto", "ws")]);
    let mut connection = request.connect().unwrap().with_tls(authority.client());
    connection.write(&request.bytes());
    connection.head().unwrap().expect(101);
}

#[test]
fn a_trusted_proxys_port_is_part_of_the_requests_own_origin() {
    let (_env, gateway) = TestEnv::serving(SETTINGS);
    let status = |from, origin| {
        let request = gateway.request("GET /live/switch").from(from);
        let mut connection = handshake(request, origin, &[("X-Forwarded-Port", "8443")]).start();
        connection.head().unwrap().status
    };
    let origins = ["http://gateway.test:8443", "http://gateway.test"];
    assert_eq!(origins.map(|origin| status(2, origin)), [101, 403]);
    assert_eq!(origins.map(|origin| status(1, origin)), [403, 101]);
}
