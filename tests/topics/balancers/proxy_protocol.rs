//! The PROXY protocol, with preambles written byte by byte.

use aaf_tests::client::{Connection, Request};
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::wait::{eventually, ms};

pub const PROXIED: &str =
    "server.proxy_protocol = true\nserver.trusted_proxies = [\"127.0.0.1\", \"10.0.0.0/8\"]\n";

const LOCAL: u8 = 0x20;
const PROXY: u8 = 0x21;
const TCP4: u8 = 0x11;
/// From 192.0.2.7 to 192.0.2.1, and two ports.
const ADDRESSES: [u8; 12] = [192, 0, 2, 7, 192, 0, 2, 1, 4, 0, 1, 187];

fn v1(source: &str) -> Vec<u8> {
    format!("PROXY TCP4 {source} 192.0.2.1 1024 443\r\n").into()
}

fn v2(command: u8, family: u8, rest: &[u8]) -> Vec<u8> {
    let length = (rest.len() as u16).to_be_bytes();
    [
        b"\r\n\r\n\0\r\nQUIT\n".as_slice(),
        &[command, family],
        &length,
        rest,
    ]
    .concat()
}

/// Sends the preamble and the request in one piece.
fn start(preamble: &[u8], request: &Request) -> Connection {
    let mut connection = request.connect().unwrap();
    connection.write(&[preamble, &request.bytes()].concat());
    connection
}

fn claiming_an_address(gateway: &Gateway) -> Request {
    gateway
        .request("GET /open/a")
        .header("X-Forwarded-For", "198.51.100.9")
        .header("X-Forwarded-Proto", "https")
}

#[test]
fn the_source_stands_for_the_peer_and_no_source_trusts_no_header() {
    let (env, gateway) = TestEnv::serving(PROXIED);
    let with_padding = [ADDRESSES.as_slice(), &[0x04, 0x10, 0], &[0; 4096]].concat();
    for (preamble, chain, scheme) in [
        (v1("192.0.2.7"), "192.0.2.7", "http"),
        (
            b"PROXY TCP6 2001:db8::7 2001:db8::1 1024 443\r\n".into(),
            "2001:db8::7",
            "http",
        ),
        (
            b"PROXY TCP6 ::ffff:192.0.2.7 ::1 1024 443\r\n".into(),
            "192.0.2.7",
            "http",
        ),
        (v2(PROXY, TCP4, &ADDRESSES), "192.0.2.7", "http"),
        (v2(PROXY, TCP4, &with_padding), "192.0.2.7", "http"),
        (v1("10.0.0.5"), "198.51.100.9, 10.0.0.5", "https"),
        (b"PROXY UNKNOWN\r\n".into(), "unknown, 127.0.0.1", "http"),
        (v2(LOCAL, 0, &[]), "unknown, 127.0.0.1", "http"),
        (v2(LOCAL, TCP4, &ADDRESSES), "unknown, 127.0.0.1", "http"),
        (v2(PROXY, 0, &[]), "unknown, 127.0.0.1", "http"),
    ] {
        let response = start(&preamble, &claiming_an_address(&gateway))
            .response()
            .unwrap()
            .expect(200);
        let seen = env.upstream.last().headers;
        assert_eq!(seen.get("x-forwarded-for"), Some(chain));
        assert_eq!(seen.get("x-forwarded-proto"), Some(scheme), "{chain}");
        assert_eq!(
            gateway.logged(&response)["client"],
            chain.split(',').next().unwrap()
        );
    }
}

#[test]
fn a_preamble_may_arrive_in_pieces() {
    let (env, gateway) = TestEnv::serving(PROXIED);
    for preamble in [v1("192.0.2.7"), v2(PROXY, TCP4, &ADDRESSES)] {
        let mut connection = Connection::open(gateway.address);
        for byte in preamble {
            connection.write(&[byte]);
            std::thread::sleep(ms(2));
        }
        connection
            .exchange(&gateway.request("GET /open/a"))
            .unwrap()
            .expect(200);
        assert_eq!(
            env.upstream.last().headers.get("x-forwarded-for"),
            Some("192.0.2.7")
        );
    }
}

#[test]
fn only_a_trusted_proxy_is_believed_and_only_once() {
    let (env, gateway) = TestEnv::serving(PROXIED);
    let request = gateway.request("GET /open/a");
    let stranger = gateway.request("GET /open/a").from(2);
    for preamble in [v1("10.0.0.5"), v2(PROXY, TCP4, &ADDRESSES)] {
        assert_eq!(start(&preamble, &stranger).response().unwrap().status, 400);
        let twice = [v1("10.0.0.6"), preamble].concat();
        assert_eq!(start(&twice, &request).response().unwrap().status, 400);
    }
    assert_eq!(env.upstream.count(), 0);
    assert_eq!(stranger.status(), 200);

    let (_env, without) = TestEnv::serving("server.trusted_proxies = [\"127.0.0.1\"]");
    let mut unasked = start(&v1("192.0.2.7"), &without.request("GET /open/a"));
    assert_eq!(unasked.response().unwrap().status, 400);
    TestEnv::new("server.proxy_protocol = true")
        .run("check")
        .fails("needs `trusted_proxies`");
}

#[test]
fn a_missing_broken_or_late_preamble_closes_the_connection() {
    let (env, gateway) = TestEnv::serving(&format!("{PROXIED}limits.header_timeout = \"1s\""));
    let broken = [
        Vec::new(),
        v1("192.0.2"),
        b"PROXY TCP4 192.0.2.7 192.0.2.1 1024 443\n".into(),
        [b"PROXY ".as_slice(), &[b'x'; 500]].concat(),
        v2(0x31, TCP4, &ADDRESSES),
        v2(PROXY, TCP4, &ADDRESSES[..5]),
    ];
    for preamble in &broken {
        assert_eq!(start(preamble, &claiming_an_address(&gateway)).until_closed(), "");
    }
    let mut late = Connection::open(gateway.address);
    late.write(b"PROXY TCP4 ");
    assert_eq!(late.until_closed(), "");
    assert_eq!(env.upstream.count(), 0);
    gateway.await_metric(
        "connections_dropped_total{reason=\"proxy_protocol\"}",
        broken.len() as f64 + 1.0,
    );
    gateway.await_log("turn the PROXY protocol on in the balancer");
}

#[test]
fn limits_count_by_the_source() {
    let route = r#"routes = [{ path = "/once", upstream = "firewall", public = true, rate_limit = { requests = 1, per = "1h" } }]"#;
    let (_env, gateway) = TestEnv::serving(&format!("{PROXIED}{route}"));
    let status = |source| {
        start(&v1(source), &gateway.request("GET /once"))
            .response()
            .unwrap()
            .status
    };
    assert_eq!(
        ["192.0.2.7", "192.0.2.8", "192.0.2.7"].map(status),
        [200, 200, 429]
    );

    let (_env, gateway) = TestEnv::serving(&format!("{PROXIED}limits.max_connections_per_address = 1"));
    let request = gateway.request("GET /open/a");
    let status = |source| start(&v1(source), &request).response().unwrap().status;
    let mut held = start(&v1("192.0.2.7"), &request);
    held.response().unwrap().expect(200);
    assert_eq!(["192.0.2.7", "192.0.2.8"].map(status), [503, 200]);
    drop(held);
    eventually("the place to be free", || status("192.0.2.7") == 200);
}

#[test]
fn a_connection_with_no_preamble_gains_no_trust_from_a_reload() {
    let (env, gateway) = TestEnv::serving("");
    let request = claiming_an_address(&gateway);
    let mut kept = Connection::open(gateway.address);
    kept.exchange(&request).unwrap().expect(200);
    env.configure(PROXIED);
    gateway.reload();

    start(&v1("192.0.2.7"), &request).response().unwrap().expect(200);
    let response = kept.exchange(&request).unwrap().expect(200);
    assert_eq!(gateway.logged(&response)["client"], "unknown");
    assert_eq!(env.upstream.last().headers.get("x-forwarded-proto"), Some("http"));
}

#[test]
fn a_client_that_a_preamble_leaves_out_is_on_no_allowlist() {
    let env = TestEnv::new(PROXIED);
    let key = env.agent();
    env.run("orgs set acme --allow-from 127.0.0.0/8").assert_success();
    let gateway = env.serve();
    let request = gateway.request("GET /any/a").key(&key);
    let preambles = [v1("127.0.0.7"), b"PROXY UNKNOWN\r\n".into(), v2(LOCAL, 0, &[])];
    let statuses = preambles.map(|preamble| start(&preamble, &request).response().unwrap().status);
    assert_eq!(statuses, [200, 403, 403]);
}
