//! When an upstream connection is used again, and when a request is.

use std::net::Shutdown;

use aaf_tests::client::Connection;
use aaf_tests::env::TestEnv;
use aaf_tests::process::free_port;
use serde_json::json;

use super::{OK, RawUpstream, serving};
use crate::node;

/// So that a connection closes only because the gateway will not use it again.
const KEPT_LONG: &str = "upstreams.firewall.idle_timeout = \"1h\"";

#[test]
fn a_connection_is_used_again_after_each_clean_end() {
    let (_env, gateway, upstream) = serving(KEPT_LONG);
    let mut kept = None;
    for answer in [
        OK,
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nX-Sum: 1\r\n\r\n",
        "HTTP/1.1 204 No Content\r\n\r\n",
        "HTTP/1.1 204 No Content\r\nKeep-Alive: max=1, timeout=60\r\n\r\n",
        "HTTP/1.1 422 Invalid\r\nContent-Length: 0\r\n\r\n",
        "HTTP/1.0 200 OK\r\nConnection: keep-alive\r\nContent-Length: 0\r\n\r\n",
        OK,
    ] {
        let mut client = gateway.request("POST /open/a").body("hi").start();
        let kept = kept.get_or_insert_with(|| upstream.accept());
        kept.head();
        assert_eq!(kept.read(2), b"hi");
        kept.write(answer);
        assert!(client.response().unwrap().status < 500);
    }
}

#[test]
fn a_connection_is_closed_after_an_answer_that_leaves_it_in_doubt() {
    let (_env, gateway, upstream) = serving(KEPT_LONG);
    for answer in [
        "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nokHTTP/1.1 500 Stray\r\n\r\n",
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n0\r\n\r\n",
        "HTTP/1.1 204 No Content\r\nContent-Length: 2\r\n\r\nok",
        "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n",
        "HTTP/1.1 200 OK\r\nConnection: x\r\nConnection: close\r\nContent-Length: 0\r\n\r\n",
        "HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n",
    ] {
        let mut client = gateway.request("GET /open/a").start();
        let mut server = upstream.accept();
        server.head();
        server.write(answer);
        assert!(client.response().unwrap().status < 300, "{answer}");
        assert_eq!(server.until_closed(), "", "{answer}");
    }
}

/// A server that has not read a body may take it for the next request, or close without a word.
#[test]
fn a_connection_is_closed_when_the_server_may_not_have_read_the_body() {
    let (_env, gateway, upstream) = serving(KEPT_LONG);
    for (line, length, status) in [
        ("GET /open/a", 2, 200),
        ("DELETE /open/a", 2, 200),
        ("POST /open/a", 2, 404),
        ("PUT /open/a", 2, 307),
        ("POST /open/a", 20_000, 403),
    ] {
        let mut client = gateway.request(line).body(vec![b'x'; length]).start();
        let mut server = upstream.accept();
        server.head();
        server.read(length);
        server.write(format!("HTTP/1.1 {status} X\r\nContent-Length: 0\r\n\r\n"));
        client.response().unwrap().expect(status);
        assert_eq!(server.until_closed(), "");
    }
}

#[test]
fn an_idle_connection_that_the_server_closed_or_wrote_to_gets_no_request() {
    let (_env, gateway, upstream) = serving(KEPT_LONG);
    let mut client = Connection::open(gateway.address);
    let mut spoilt = Vec::new();
    for round in 0..10 {
        client.write(&gateway.request("POST /open/a").bytes());
        let mut server = upstream.accept();
        server.head();
        server.write(OK);
        client.response().unwrap().expect(200);
        if round % 2 == 0 {
            server.write("HTTP/1.1 408 Timeout\r\nContent-Length: 0\r\n\r\n");
            spoilt.push(server);
        } else {
            // Dropped, it would stay open while a program that another test is starting holds a copy.
            server.socket.shutdown(Shutdown::Both).unwrap();
        }
    }
    for mut server in spoilt {
        assert_eq!(server.until_closed(), "");
    }
}

#[test]
fn an_idle_connection_is_closed_after_its_timeout() {
    let (_env, gateway, upstream) = serving("upstreams.firewall.idle_timeout = \"200ms\"");
    let mut client = gateway.request("GET /open/a").start();
    let mut server = upstream.accept();
    server.head();
    server.write(OK);
    client.response().unwrap().expect(200);
    assert_eq!(server.until_closed(), "");
}

#[test]
fn the_shorter_of_the_servers_hint_and_the_idle_timeout_holds() {
    for (idle_timeout, hint) in [
        ("1h", "timeout=2"),
        ("1h", "max=100, Timeout = \"1\""),
        ("1h", "timeout=0"),
        ("200ms", "timeout=18446744073709551615"),
        ("200ms", "timeout=-1"),
    ] {
        let (_env, gateway, upstream) = serving(&KEPT_LONG.replace("1h", idle_timeout));
        let mut client = gateway.request("GET /open/a").start();
        let mut server = upstream.accept();
        server.head();
        server.write(format!("HTTP/1.1 204 No Content\r\nKeep-Alive: {hint}\r\n\r\n"));
        client.head().unwrap().expect(204);
        assert_eq!(server.until_closed(), "", "{hint}");
    }
}

#[test]
fn the_gateway_closes_an_idle_connection_before_node_does() {
    let port = free_port();
    let (_env, gateway) = TestEnv::serving(&format!(
        "upstreams.firewall.servers = [\"http://127.0.0.1:{port}\"]\n{KEPT_LONG}"
    ));
    let url = format!("http://{}/open/a", gateway.address);
    node::run("keep-alive-hint.js", json!({ "url": url, "port": port }));
}

#[test]
fn only_a_safe_request_with_no_answer_yet_is_sent_again_when_a_kept_connection_dies() {
    let (_env, gateway, upstream) = serving(KEPT_LONG);
    let large = "x".repeat(65 << 10);
    for (method, body, last_words, is_replayed) in [
        ("GET", "", "", true),
        ("GET", "hi", "", true),
        ("GET", large.as_str(), "", false),
        ("GET", "", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n", false),
        ("PUT", "hi", "", false),
        ("POST", "", "", false),
    ] {
        let mut warming = gateway.request("GET /open/warm").start();
        let mut kept = upstream.accept();
        assert!(
            kept.head().starts_with("get /open/warm"),
            "an earlier request was sent again"
        );
        kept.write(OK);
        warming.response().unwrap().expect(200);

        let mut client = gateway.request(&format!("{method} /open/a")).body(body).start();
        kept.head();
        kept.read(body.len());
        kept.write(last_words);
        drop(kept);
        if is_replayed {
            let mut second = upstream.accept();
            second.head();
            assert_eq!(second.read(body.len()), body.as_bytes());
            second.write("HTTP/1.1 201 Again\r\nConnection: close\r\nContent-Length: 0\r\n\r\n");
            client.response().unwrap().expect(201);
        } else if last_words.is_empty() {
            client.response().unwrap().error(502, "BAD_GATEWAY");
        } else {
            assert!(client.response().is_err());
        }
    }
}

#[test]
fn clients_are_spread_over_the_threads_and_each_thread_has_its_own_connections() {
    let upstream = RawUpstream::listen();
    let (_env, gateway) = TestEnv::serving(&format!(
        "{}server.threads = 3\n{KEPT_LONG}",
        upstream.as_upstream()
    ));
    let mut servers = Vec::new();
    let mut clients = Vec::new();
    for number in 0..9 {
        let mut client = gateway.request("GET /open/a").start();
        if number < 3 {
            servers.push(upstream.accept());
        }
        servers[number % 3].head();
        servers[number % 3].write(OK);
        client.response().unwrap().expect(200);
        clients.push(client);
    }
}
