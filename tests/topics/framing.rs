//! Where one request ends and the next begins, in raw bytes.

use aaf_tests::client::Connection;
use aaf_tests::env::TestEnv;
use aaf_tests::wait::eventually;

const HIDDEN: &str = "GET /v1/policies HTTP/1.1\r\nHost: a\r\n\r\n";

#[test]
fn ambiguous_framing_is_refused_and_nothing_goes_upstream() {
    let (env, gateway) = TestEnv::serving("");
    for headers in [
        "Content-Length: 5\r\nTransfer-Encoding: chunked",
        "Transfer-Encoding: chunked\r\nContent-Length: 99",
        "Content-Length: 5\r\nContent-Length: 99",
        "Content-Length: 5, 99",
        "Content-Length: +5",
        "Content-Length: -1",
        "Content-Length: 0x5",
        "Content-Length: 99999999999999999999999",
        "Content-Length : 5",
        "Transfer-Encoding : chunked",
        "Transfer-Encoding: xchunked",
        "Transfer-Encoding: chunked, identity",
        "Transfer-Encoding: chunked\r\nTransfer-Encoding: identity",
        "Transfer-Encoding:\r\n chunked",
        "Transfer-Encoding: \x0bchunked",
        "X: a\rTransfer-Encoding: chunked",
        "Host: second",
    ] {
        let mut connection = Connection::open(gateway.address);
        connection.write(
            format!("POST /open/a HTTP/1.1\r\nHost: a\r\n{headers}\r\n\r\n0\r\n\r\n{HIDDEN}").as_bytes(),
        );
        println!("{headers:?}");
        connection.response().unwrap().error(400, "BAD_REQUEST");
        assert_eq!(connection.until_closed(), "");
    }
    assert_eq!(env.upstream.count(), 0);
}

#[test]
fn broken_chunks_never_make_a_whole_request_or_a_second_one() {
    let (env, gateway) = TestEnv::serving("");
    for body in [
        "2\r\nhiXX0\r\n\r\n",
        "2\nhi\n0\n\n",
        "2;\nxx\r\n0\r\n\r\n",
        "-2\r\nhi\r\n0\r\n\r\n",
        "10000000000000002\r\nhi\r\n0\r\n\r\n",
    ] {
        let mut connection = gateway
            .request("POST /open/a")
            .header("Transfer-Encoding", "chunked")
            .start();
        connection.write(format!("{body}{HIDDEN}").as_bytes());
        let answer = connection.until_closed();
        assert!(
            answer.starts_with("HTTP/1.1 400") && answer.matches("HTTP/1.1").count() == 1,
            "{body:?}: {answer}"
        );
    }
    assert!(
        env.upstream
            .seen()
            .iter()
            .all(|seen| !seen.is_whole && seen.target == "/open/a")
    );
}

#[test]
fn a_body_stays_a_body() {
    let (env, gateway) = TestEnv::serving("");
    for request in [
        gateway.request("GET /open/a"),
        gateway
            .request("POST /open/a")
            .header("Connection", "Content-Length"),
    ] {
        let status = request.body(HIDDEN).status();
        assert!(status == 400 || env.upstream.last().body == HIDDEN.as_bytes());
    }
    let mut connection = gateway
        .request("POST /v1/actions")
        .body("GET /open/hidden HTTP/1.1\r\nHost: a\r\n\r\n")
        .start();
    connection.response().unwrap().expect(401);
    connection.write(
        &gateway
            .request("GET /open/a")
            .header("Connection", "close")
            .bytes(),
    );
    connection.until_closed();
    assert!(env.upstream.seen().iter().all(|seen| seen.target == "/open/a"));
}

#[test]
fn an_upgrade_opens_no_tunnel() {
    let (env, gateway) = TestEnv::serving("");
    for protocol in ["websocket", "h2c"] {
        let upgrade = |line| {
            gateway
                .request(line)
                .header("Connection", "Upgrade")
                .header("Upgrade", protocol)
        };
        upgrade("GET /open/a").send().expect(200);
        assert_eq!(env.upstream.last().headers.get("upgrade"), None);
        let mut connection = upgrade("GET /open/switch").start();
        connection.response().unwrap().error(502, "BAD_GATEWAY");
        connection.write(HIDDEN.as_bytes());
        assert_eq!(connection.until_closed(), "");
    }
    gateway
        .request(&format!("CONNECT {}", env.upstream.address))
        .send()
        .error(400, "BAD_REQUEST");
    assert!(
        env.upstream
            .seen()
            .iter()
            .all(|seen| seen.target.starts_with("/open/"))
    );
}

#[test]
fn each_request_on_a_connection_is_checked_by_itself() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let mut connection = Connection::open(gateway.address);
    let request = || gateway.request("POST /any/a").body("{}");
    for (request, status) in [
        (request().key(&key), 200),
        (request(), 401),
        (request().key(&key), 200),
    ] {
        assert_eq!(connection.exchange(&request).unwrap().status, status);
    }
    assert_eq!(
        connection
            .exchange(&gateway.request("HEAD /any/a"))
            .unwrap()
            .status,
        401
    );
    assert_eq!(
        connection
            .exchange(&gateway.request("GET /open/a"))
            .unwrap()
            .status,
        200
    );
}

#[test]
fn http_1_0_works_and_noise_gets_400() {
    let (_env, gateway) = TestEnv::serving("");
    for (bytes, status) in [
        (&b"GET /open/a HTTP/1.0\r\n\r\n"[..], 200),
        (b"\x16\x03\x01\x02\x00\r\n\r\n", 400),
        (b"GET /open/a\r\n\r\n", 400),
    ] {
        let mut connection = Connection::open(gateway.address);
        connection.write(bytes);
        assert_eq!(connection.response().unwrap().status, status);
    }
}

#[test]
fn a_request_that_comes_before_the_last_answer_waits_its_turn() {
    let (env, gateway) = TestEnv::serving("");
    for first in [
        gateway.request("GET /open/slow?700"),
        gateway.request("POST /open/slow?700").body("{}"),
    ] {
        let before = env.upstream.count();
        let mut connection = first.start();
        eventually("the first to arrive", || env.upstream.count() > before);
        connection.write(HIDDEN.as_bytes());
        assert_eq!(connection.response().unwrap().expect(200).text(), "{}");
        connection.response().unwrap().error(401, "UNAUTHORIZED");
    }
}

#[test]
fn an_absolute_target_is_judged_by_its_path() {
    let (env, gateway) = TestEnv::serving("");
    for (target, forwarded) in [
        ("http://gateway.test/open/x?a=//b", "/open/x?a=//b"),
        ("HTTPS://Gateway.Test/open/%61", "/open/a"),
        ("http://gateway.test:80/open/y", "/open/y"),
    ] {
        gateway
            .request(&format!("POST {target}"))
            .body("hi")
            .send()
            .expect(200);
        assert_eq!(
            (&*env.upstream.last().target, &*env.upstream.last().body),
            (forwarded, &b"hi"[..])
        );
    }
    for (target, status) in [
        ("http://gateway.test/v1/policies", 401),
        ("http://gateway.test", 404),
        ("http://gateway.test?/open/x", 404),
        ("http://gateway.test/open/../v1/policies", 400),
        ("http://gateway.test#/open/x", 400),
        ("http://gateway.test\\/open/x", 400),
        ("http://other.test/open/x", 400),
        ("http://gateway.test:81/open/x", 400),
        ("http://me@gateway.test/open/x", 400),
        ("ftp://gateway.test/open/x", 400),
        ("http:///open/x", 400),
    ] {
        let response = gateway.request(&format!("GET {target}")).send();
        assert_eq!(response.status, status, "{target}");
        assert!(response.json()["message"].is_string());
    }
    assert_eq!(env.upstream.count(), 3);
}

#[test]
fn the_access_log_says_that_an_upgrade_was_dropped() {
    let (_env, gateway) = TestEnv::serving("");
    let upgrade = gateway
        .request("GET /open/a")
        .header("Connection", "Upgrade")
        .header("Upgrade", "websocket");
    assert_eq!(gateway.logged(&upgrade.send())["upgrade_dropped"], "websocket");
    assert_eq!(
        gateway
            .logged(&gateway.request("GET /open/a").send())
            .get("upgrade_dropped"),
        None
    );
}

#[test]
fn an_empty_line_after_a_body_starts_no_request() {
    let (_env, gateway) = TestEnv::serving("limits.idle_timeout = \"2s\"");
    let post = gateway.request("POST /open/a").body("hi").bytes();
    let connections = [("\r\n", ""), ("", "\r\n"), ("\r", "\n\n")].map(|(with_body, later)| {
        let mut connection = Connection::open(gateway.address);
        for _ in 0..2 {
            connection.write(&[&post, with_body.as_bytes()].concat());
            connection.response().unwrap().expect(200);
            connection.write(later.as_bytes());
        }
        connection
    });
    for mut connection in connections {
        assert_eq!(connection.until_closed(), "");
    }
}

#[test]
fn close_is_honoured_wherever_it_stands_in_connection() {
    let (_env, gateway) = TestEnv::serving("");
    for line in ["GET /open/a", "GET /unrouted"] {
        for options in [
            &["keep-alive", "close"][..],
            &["TE", "x, Close"],
            &["keep-alive, close"],
        ] {
            let request = options.iter().fold(gateway.request(line), |request, option| {
                request.header("Connection", option)
            });
            let mut connection = request.start();
            let response = connection.response().unwrap();
            assert_eq!(response.headers.get("connection"), Some("close"), "{options:?}");
            assert_eq!(connection.until_closed(), "");
        }
    }
}
