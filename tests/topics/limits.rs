//! Sizes, deadlines and the cap on connections.

use std::thread::sleep;

use aaf_tests::client::Connection;
use aaf_tests::env::TestEnv;
use aaf_tests::wait::{PATIENCE, eventually, ms};

/// Sends a byte now and then until the server has had enough.
fn drip(connection: &mut Connection) {
    for _ in 0..PATIENCE.as_millis() / 100 {
        connection.socket.set_read_timeout(Some(ms(100))).unwrap();
        if !connection.write(b"a") || connection.socket.peek(&mut [0]).is_ok() {
            return connection.socket.set_read_timeout(Some(PATIENCE)).unwrap();
        }
    }
    panic!("the server never gave up");
}

#[test]
fn a_body_may_be_ten_mebibytes_and_no_more() {
    let (env, gateway) = TestEnv::serving("");
    gateway
        .request("POST /open/a")
        .body(vec![b'x'; 10 << 20])
        .send()
        .expect(200);
    let declared = gateway
        .request("POST /open/a")
        .header("Content-Length", &((10 << 20) + 1).to_string());
    assert!(
        declared
            .send()
            .error(413, "PAYLOAD_TOO_LARGE")
            .contains("10485760")
    );
    gateway
        .request("POST /open/a")
        .body(vec![b'x'; 11 << 20])
        .send()
        .error(413, "PAYLOAD_TOO_LARGE");
    assert_eq!(env.upstream.count(), 1);
}

#[test]
fn a_chunked_body_over_the_limit_never_arrives_whole() {
    let (env, gateway) = TestEnv::serving(r#"limits.max_body = "1KiB""#);
    for (length, status) in [(1024, 200), (1025, 413)] {
        let mut connection = gateway
            .request("POST /open/a")
            .header("Transfer-Encoding", "chunked")
            .start();
        connection.write(format!("{}0\r\n\r\n", "1\r\nx\r\n".repeat(length)).as_bytes());
        assert_eq!(connection.response().unwrap().status, status);
    }
    assert_eq!(env.upstream.seen().iter().filter(|seen| seen.is_whole).count(), 1);
}

#[test]
fn headers_and_targets_have_limits() {
    let (env, gateway) = TestEnv::serving("");
    let padded = |length| {
        gateway
            .request("GET /open/a")
            .header("X-Pad", &"a".repeat(length))
    };
    let room = (32 << 10) - padded(0).bytes().len();
    padded(room).send().expect(200);
    assert!(
        padded(room + 1)
            .send()
            .error(431, "HEADERS_TOO_LARGE")
            .contains("32768")
    );
    padded(2 << 20).send().error(431, "HEADERS_TOO_LARGE");
    (0..300)
        .fold(padded(1), |request, _| request.header("A", "b"))
        .send()
        .error(431, "HEADERS_TOO_LARGE");
    let long = gateway.request(&format!("GET /open/a?{}", "q".repeat(8 << 10)));
    assert!(long.send().error(400, "BAD_REQUEST").contains("8192"));
    assert_eq!(env.upstream.count(), 1);
}

#[test]
fn the_header_deadline_is_total_on_the_first_and_on_later_requests() {
    let (_env, gateway) = TestEnv::serving(r#"limits.header_timeout = "1s""#);
    for earlier_requests in [0, 2] {
        let mut connection = Connection::open(gateway.address);
        for _ in 0..earlier_requests {
            connection
                .exchange(&gateway.request("GET /open/a"))
                .unwrap()
                .expect(200);
            sleep(ms(1200));
        }
        connection.write(b"GET /open/a HTTP/1.1\r\nX-Slow: ");
        drip(&mut connection);
        connection.until_closed();
    }
    Connection::open(gateway.address).until_closed();
    gateway.await_metric("connections_dropped_total{reason=\"header_timeout\"}", 3.0);
}

#[test]
fn an_idle_connection_is_closed() {
    let (_env, gateway) = TestEnv::serving(r#"limits.idle_timeout = "1s""#);
    let mut connection = gateway.request("GET /open/a").start();
    connection.response().unwrap().expect(200);
    assert_eq!(connection.until_closed(), "");
}

#[test]
fn a_stalled_or_dripping_body_gets_408() {
    let (_env, gateway) = TestEnv::serving(r#"limits.body_timeout = "1s""#);
    let request = gateway.request("POST /open/a").header("Content-Length", "100000");
    request.send().error(408, "REQUEST_TIMEOUT");
    let mut connection = request.start();
    drip(&mut connection);
    connection.response().unwrap().error(408, "REQUEST_TIMEOUT");
}

#[test]
fn a_client_that_does_not_read_is_dropped() {
    let (_env, gateway) = TestEnv::serving(r#"limits.write_timeout = "1s""#);
    let _unread = gateway.request("GET /open/mebibytes?256").start();
    gateway.await_metric("requests_total{outcome=\"aborted\"", 1.0);
    gateway.await_metric("connections", 0.0);
}

#[test]
fn stalled_connections_give_way_to_a_real_request() {
    let (_env, gateway) = TestEnv::serving(
        "limits = { max_connections = 20, header_timeout = \"1h\" }\nserver.trusted_proxies = [\"127.0.0.1\"]",
    );
    let mut stalled: Vec<_> = (0..60).map(|_| Connection::open(gateway.address)).collect();
    for connection in &mut stalled {
        connection.write(b"GET /op");
    }
    eventually("room", || {
        gateway
            .request("GET /open/a")
            .try_send()
            .is_ok_and(|response| response.status == 200)
    });
    assert!(gateway.metric("connections") <= 20.0);
}

#[test]
fn busy_connections_are_capped_for_each_address_and_in_all() {
    let (_env, gateway) =
        TestEnv::serving("limits = { max_connections = 4, max_connections_per_address = 2 }");
    let stream_from = |host| {
        let mut connection = gateway.request("GET /open/events?100").from(host).start();
        (connection.head().map_or(0, |head| head.status), connection)
    };
    let streams = [2, 2, 2, 3, 3, 4].map(stream_from);
    assert_eq!(
        streams.each_ref().map(|(status, _)| *status),
        [200, 200, 503, 200, 200, 503]
    );
    assert_eq!(gateway.admin_page("/healthz").status, 200);
    drop(streams);
    eventually("room again", || stream_from(4).0 == 200);
}

#[test]
fn an_upstream_that_does_not_read_is_not_blamed_on_the_client() {
    let deaf = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (_env, gateway) = TestEnv::serving(&format!(
        r#"limits = {{ body_timeout = "1s", max_body = "64MiB" }}
        upstreams.firewall = {{ servers = ["http://{}"], timeouts = {{ write = "4s", read = "6s" }} }}"#,
        deaf.local_addr().unwrap()
    ));
    gateway
        .request("POST /open/a")
        .body(vec![b'x'; 40 << 20])
        .send()
        .error(504, "GATEWAY_TIMEOUT");
}
