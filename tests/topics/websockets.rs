//! `websocket = true`, with an upstream that the test drives byte by byte.

mod browser;
mod credentials;
mod origins;
mod ws;

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};

use aaf_tests::client::{Connection, Request};
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::Postgres;
use aaf_tests::wait::{PATIENCE, ms, throughout, wait_for};
use serde_json::Value;

const ROUTES: &str = r#"routes = [
    { path = "/ws/{*rest}", upstream = "firewall", auth = ["api_key", "jwt"], websocket = true },
    { path = "/staff", upstream = "firewall", auth = ["api_key"], scopes = ["audit:read"], websocket = true },
]"#;
const SWITCH: &str = "HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: WebSocket\r\n\r\n";
/// A text frame with the payload `hi`.
const FRAME: &[u8] = b"\x81\x02hi";

struct Rig {
    env: TestEnv,
    gateway: Gateway,
    key: Key,
    listener: TcpListener,
}

impl Rig {
    fn start(changes: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let servers = format!(
            "upstreams.firewall.servers = [\"http://{}\"]",
            listener.local_addr().unwrap()
        );
        let (env, gateway) = TestEnv::serving(&format!("{servers}\n{changes}\n{ROUTES}"));
        let key = env.agent();
        Self {
            env,
            gateway,
            key,
            listener,
        }
    }

    fn handshake(&self) -> Request {
        handshake(&self.gateway, "GET /ws/a").key(&self.key)
    }

    /// The upstream's end of the next connection, with its header read.
    fn accept(&self) -> TcpStream {
        let (mut socket, _) = wait_for("a connection", || self.listener.accept().ok());
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            head.extend(take(&mut socket, 1));
        }
        socket
    }

    /// The client's end and the upstream's.
    fn open(&self) -> (Connection, TcpStream) {
        let mut client = self.handshake().start();
        let mut upstream = self.accept();
        upstream.write_all(SWITCH.as_bytes()).unwrap();
        client.head().unwrap().expect(101);
        (client, upstream)
    }
}

fn handshake(gateway: &Gateway, line: &str) -> Request {
    gateway
        .request(line)
        .header("Connection", "keep-alive, Upgrade")
        .header("Upgrade", "h2c, websocket")
}

fn take(socket: &mut TcpStream, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    socket.read_exact(&mut bytes).unwrap();
    bytes
}

fn rest(socket: &mut TcpStream) -> Vec<u8> {
    let mut bytes = Vec::new();
    socket.read_to_end(&mut bytes).unwrap();
    bytes
}

/// The access log's line for a WebSocket that has ended.
fn tunnel_line(gateway: &Gateway) -> Value {
    wait_for("the WebSocket to end", || {
        gateway
            .access_log()
            .into_iter()
            .find(|line| line["status"] == 101)
    })
}

#[test]
fn a_handshake_is_authorized_like_any_request() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    let key = env.agent();
    let refused = handshake(&gateway, "GET /ws/switch").send().expect(401);
    assert_eq!(gateway.logged(&refused).get("upgrade_dropped"), None);
    assert_eq!(handshake(&gateway, "GET /staff").key(&key).status(), 403);
    assert_eq!(env.upstream.count(), 0);
    let mut allowed = handshake(&gateway, "GET /ws/switch").key(&key).start();
    let switched = allowed.head().unwrap().expect(101);
    assert!(switched.headers.get("x-request-id").is_some());
    assert_eq!(env.upstream.last().headers.get("upgrade"), Some("websocket"));
}

#[test]
fn anything_but_a_handshake_on_such_a_route_is_a_plain_request() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    let key = env.agent();
    let plain = || gateway.request("GET /ws/switch");
    for request in [
        handshake(&gateway, "GET /any/switch"),
        handshake(&gateway, "POST /ws/switch"),
        handshake(&gateway, "GET /ws/switch").body("x"),
        plain().header("Upgrade", "websocket"),
        plain().header("Upgrade", "h2c").header("Connection", "Upgrade"),
    ] {
        let response = request.key(&key).send().expect(502);
        assert_eq!(env.upstream.last().headers.get("upgrade"), None);
        assert!(gateway.logged(&response)["upgrade_dropped"].is_string());
    }
}

#[test]
fn a_refused_origin_uses_no_quota() {
    let (env, gateway) = TestEnv::serving(&format!(
        "limits.agent_rate = {{ requests = 1, per = \"1h\" }}\n{ROUTES}"
    ));
    let request = handshake(&gateway, "GET /ws/switch").key(&env.agent());
    for _ in 0..2 {
        assert_eq!(
            request.clone().header("Origin", "https://other.example").status(),
            403
        );
    }
    request.start().head().unwrap().expect(101);
}

#[test]
fn a_reload_that_would_refuse_the_handshake_closes_the_websocket() {
    for (old, new, reason) in [
        ("websocket = true", "websocket = false", "websocket_not_allowed"),
        (
            "websocket = true",
            "websocket = true, scopes = [\"audit:read\"]",
            "scope_missing",
        ),
        (
            "https://app.example",
            "https://other.example",
            "origin_not_allowed",
        ),
    ] {
        let rig = Rig::start("cors.origins = [\"https://app.example\"]");
        let mut client = rig.handshake().header("Origin", "https://app.example").start();
        let mut upstream = rig.accept();
        upstream.write_all(SWITCH.as_bytes()).unwrap();
        client.head().unwrap().expect(101);

        let route = r#"routes = [{ path = "/ws/{*rest}", upstream = "firewall", auth = ["api_key"], websocket = true }]"#;
        rig.env
            .configure(&format!("cors.origins = [\"https://app.example\"]\n{route}").replace(old, new));
        rig.gateway.reload();
        assert_eq!(
            rest(&mut client.socket),
            b"\x88\x02\x03\xf0",
            "a Close frame with 1008"
        );
        assert_eq!(tunnel_line(&rig.gateway)["reason"], reason);
    }
}

#[test]
fn an_origin_must_be_the_requests_own_or_listed() {
    let (env, gateway) = TestEnv::serving(&format!("cors.origins = [\"https://app.example.com\"]\n{ROUTES}"));
    let key = env.agent();
    let from = |origin| {
        handshake(&gateway, "GET /ws/switch")
            .key(&key)
            .header("Origin", origin)
    };
    for origin in [
        "https://other.example.com",
        "null",
        "",
        "http://gateway.test:81",
        "https://gateway.test",
        "http://gateway.test.example.com",
    ] {
        let refused = from(origin).send().expect(403);
        assert_eq!(gateway.logged(&refused)["reason"], "origin_not_allowed");
    }
    assert_eq!(from("http://gateway.test").header("Origin", "null").status(), 403);
    assert_eq!(env.upstream.count(), 0);
    for origin in ["http://gateway.test", "https://app.example.com"] {
        from(origin).start().head().unwrap().expect(101);
    }
}

#[test]
fn early_bytes_wait_for_the_101_and_bytes_that_come_with_it_are_kept() {
    let rig = Rig::start("");
    let mut client = Connection::open(rig.gateway.address);
    client.write(&[rig.handshake().bytes().as_slice(), b"first "].concat());
    let mut upstream = rig.accept();
    client.write(b"second");
    upstream.set_read_timeout(Some(ms(700))).unwrap();
    assert_eq!(upstream.read(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);

    upstream.set_read_timeout(Some(PATIENCE)).unwrap();
    let greeting = "hello ".repeat(5000);
    upstream
        .write_all(format!("{SWITCH}{greeting}").as_bytes())
        .unwrap();
    assert_eq!(take(&mut upstream, 12), b"first second");
    drop(upstream);
    client.head().unwrap().expect(101);
    assert_eq!(client.until_closed(), greeting);
}

#[test]
fn a_declined_handshake_tunnels_nothing_and_its_connection_is_not_kept() {
    let rig = Rig::start("upstreams.firewall.idle_timeout = \"10m\"");
    for (answer, status) in [
        ("HTTP/1.1 426 Upgrade Required\r\nContent-Length: 0\r\n\r\n", 426),
        ("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n", 200),
        (
            "HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: h2c\r\n\r\n",
            502,
        ),
        ("HTTP/1.1 101 OK\r\n\r\n", 502),
    ] {
        let mut client = Connection::open(rig.gateway.address);
        client.write(
            &[
                rig.handshake().bytes(),
                rig.gateway.request("GET /admin/a").bytes(),
            ]
            .concat(),
        );
        let mut upstream = rig.accept();
        upstream.write_all(answer.as_bytes()).unwrap();
        client.response().unwrap().expect(status);
        assert_eq!(rest(&mut upstream), b"");
        assert_eq!(client.until_closed(), "");
    }
}

#[test]
fn traffic_either_way_keeps_a_websocket_open_and_silence_ends_it() {
    let rig = Rig::start("upstreams.firewall.timeouts.read = \"2s\"");
    let (mut client, mut upstream) = rig.open();
    throughout(ms(2700), || {
        client.write(FRAME);
        assert_eq!(take(&mut upstream, FRAME.len()), FRAME);
    });
    throughout(ms(2700), || {
        upstream.write_all(FRAME).unwrap();
        assert_eq!(take(&mut client.socket, FRAME.len()), FRAME);
    });
    assert_eq!(rest(&mut client.socket), b"\x88\x02\x03\xe9");
    assert_eq!(tunnel_line(&rig.gateway)["reason"], "websocket_idle");
}

#[test]
fn an_end_that_does_not_read_holds_the_other_back_and_is_dropped() {
    for (is_client_sending, reason) in [(true, "upstream_timeout"), (false, "connection_closed")] {
        let rig = Rig::start("limits.write_timeout = \"6s\"\nupstreams.firewall.timeouts.write = \"6s\"");
        let (client, upstream) = rig.open();
        let mut sender = if is_client_sending {
            &client.socket
        } else {
            &upstream
        };
        // Well under the gateway's timeouts, after which it reads and drops what a client sends.
        sender.set_write_timeout(Some(ms(1000))).unwrap();
        // The header of a frame of 4 GiB.
        sender.write_all(&[0x82, 127, 0, 0, 0, 1, 0, 0, 0, 0]).unwrap();
        let mebibyte = vec![0; 1 << 20];
        let taken = (0..128)
            .take_while(|_| sender.write_all(&mebibyte).is_ok())
            .count();
        assert!(taken < 64, "{taken} MiB");
        assert_eq!(tunnel_line(&rig.gateway)["reason"], reason);
    }
}

#[test]
fn a_busy_websocket_ends_on_revocation_too() {
    let rig = Rig::start("");
    let (mut client, mut upstream) = rig.open();
    let started = std::time::Instant::now();
    std::thread::scope(|scope| {
        scope.spawn(|| while started.elapsed() < PATIENCE && client.write(&FRAME.repeat(4096)) {});
        scope.spawn(|| std::io::copy(&mut upstream, &mut std::io::sink()));
        rig.env.revoke(&rig.key);
    });
    assert!(started.elapsed() < PATIENCE);
    assert_eq!(tunnel_line(&rig.gateway)["reason"], "key_revoked");
}

#[test]
fn a_101_that_comes_after_a_revocation_opens_no_tunnel() {
    let rig = Rig::start("");
    let mut client = rig.handshake().start();
    let mut upstream = rig.accept();
    client.write(FRAME);
    rig.env.revoke(&rig.key);
    rig.gateway.await_poll();
    // Long enough for the waiting handshake's credential to be checked again.
    throughout(ms(3000), || assert_eq!(rig.handshake().status(), 401));
    upstream.write_all(SWITCH.as_bytes()).unwrap();
    client.response().unwrap().expect(401);
    assert_eq!(rest(&mut upstream), b"");
}

#[test]
fn a_store_outage_ends_a_websocket_as_going_away() {
    let mut postgres = Postgres::start();
    let rig = Rig::start(&format!(
        "store.url = \"{}\"\nstore.max_stale = \"5s\"",
        postgres.url()
    ));
    let (mut client, _upstream) = rig.open();
    postgres.kill();
    assert_eq!(rest(&mut client.socket), b"\x88\x02\x03\xe9");
    assert_eq!(tunnel_line(&rig.gateway)["reason"], "store_unavailable");
}

#[test]
fn check_refuses_a_websocket_route_that_could_take_no_handshake() {
    for (fields, cause) in [
        (r#"upstream = "builtin:console""#, "take no WebSockets"),
        (r#"upstream = "firewall", methods = ["POST"]"#, "starts with GET"),
    ] {
        let route = format!(r#"routes = [{{ path = "/a", public = true, websocket = true, {fields} }}]"#);
        TestEnv::new(&route).run("check").fails(cause);
    }
}

#[test]
fn diff_and_routes_show_that_a_route_takes_websockets() {
    let env = TestEnv::new(ROUTES);
    env.write(
        "old.toml",
        env.config_with(&ROUTES.replace("websocket = true", "websocket = false")),
    );
    assert!(
        env.run("diff old.toml gateway.toml")
            .stdout
            .contains("takes WebSockets")
    );
    assert_eq!(
        env.run("routes --json")
            .json()
            .to_string()
            .matches("\"websocket\":true")
            .count(),
        2
    );
}
