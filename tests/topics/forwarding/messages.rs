//! What is changed in a message on its way, and what is left out.

use aaf_tests::client::Connection;
use aaf_tests::env::TestEnv;

use super::{OK, serving};

#[test]
fn headers_of_the_client_connection_stay_behind() {
    let (env, gateway) = TestEnv::serving("");
    let names = "Keep-Alive Proxy-Connection Proxy-Authorization Proxy-Authenticate TE Trailer Upgrade HTTP2-Settings X-Named";
    let request = gateway
        .request("GET /open/a")
        .header("Connection", "keep-alive")
        .header("Connection", "x-NAMED");
    names
        .split(' ')
        .fold(request, |request, name| request.header(name, "hop"))
        .send()
        .expect(200);
    let seen = format!("{:?}", env.upstream.last().headers);
    assert!(!seen.contains("hop") && !seen.contains("connection"), "{seen}");
}

#[test]
fn a_connection_header_that_aims_at_a_proxy_is_refused() {
    let (env, gateway) = TestEnv::serving("");
    for options in [
        "Host",
        "close, X-Forwarded-For",
        "\"X-Auth-Org-Id\"",
        ":authority",
        "a,b,c,d,e,f,g,h,i,j",
    ] {
        gateway
            .request("GET /open/a")
            .header("Connection", options)
            .send()
            .error(400, "BAD_REQUEST");
    }
    assert_eq!(env.upstream.count(), 0);
    gateway
        .request("GET /open/a")
        .header("Connection", "a,b,c,d,e,f,g,h,i,,")
        .send()
        .expect(200);
}

#[test]
fn an_interim_answer_goes_only_to_a_client_that_knows_them() {
    let (_env, gateway, upstream) = serving("");
    for (version, statuses) in [("1.1", &[102, 103, 200][..]), ("1.0", &[200])] {
        let mut client = Connection::open(gateway.address);
        client.write(format!("GET /open/a HTTP/{version}\r\nHost: a\r\n\r\n").as_bytes());
        let mut server = upstream.accept();
        assert!(server.head().starts_with("get /open/a http/1.1\r\n"));
        server.write("HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Hints\r\n\r\nHTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n");
        for status in statuses {
            client.head().unwrap().expect(*status);
        }
    }
}

#[test]
fn an_answer_that_ends_by_closing_leaves_the_client_its_connection() {
    let (_env, gateway, upstream) = serving("");
    let mut client = Connection::open(gateway.address);
    for _ in 0..2 {
        client.write(&gateway.request("GET /open/a").bytes());
        let mut server = upstream.accept();
        server.head();
        server.write("HTTP/1.0 200 OK\r\n\r\nall of it");
        drop(server);
        assert_eq!(client.response().unwrap().text(), "all of it");
    }
}

#[test]
fn a_piece_with_no_data_ends_neither_a_body_nor_an_answer() {
    let (_env, gateway, upstream) = serving("");
    let mut client = gateway
        .request("POST /open/a")
        .header("Transfer-Encoding", "chunked")
        .start();
    let mut server = upstream.accept();
    server.head();
    // Each side stops within the line of a chunk's size, and waits until the chunk before it has arrived.
    client.write(b"1\r\na\r\n1");
    assert_eq!(server.read(6), b"1\r\na\r\n");
    client.write(b"\r\nb\r\n0\r\n\r\n");
    assert_eq!(server.read(11), b"1\r\nb\r\n0\r\n\r\n");
    server.write("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nc\r\n1");
    client.head().unwrap();
    assert_eq!(client.chunk().unwrap(), "c");
    server.write("\r\nd\r\n0\r\n\r\n");
    assert_eq!([client.chunk().unwrap(), client.chunk().unwrap()], ["d", ""]);
}

#[test]
fn requests_that_are_sent_together_are_each_checked_and_answered_in_order() {
    let (_env, gateway, upstream) = serving("");
    let requests = [
        gateway.request("POST /open/first").body("hi"),
        gateway
            .request("POST /v1/actions")
            .body("GET /open/hidden HTTP/1.1\r\nHost: a\r\n\r\n"),
        gateway.request("GET /open/third"),
        gateway.request("GET /open/a#fragment"),
    ];
    let mut client = Connection::open(gateway.address);
    client.write(&requests.map(|request| request.bytes()).concat());
    let mut server = upstream.accept();
    for (start, length) in [("post /open/first", 2), ("get /open/third", 0)] {
        assert!(server.head().starts_with(start));
        server.read(length);
        server.write(OK);
    }
    assert_eq!(
        [(); 4].map(|()| client.response().unwrap().status),
        [200, 401, 200, 400]
    );
}
