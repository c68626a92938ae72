//! What the client receives of an upstream's answer.

use std::process::Command;

use aaf_tests::client::Connection;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::mock::Mock;
use aaf_tests::process::Ran;

use crate::peers::Server;

/// A gateway whose upstream answers each request with that request's body, as raw bytes.
pub fn in_front_of_a_parrot(changes: &str) -> (TestEnv, Gateway, Mock) {
    let parrot = Mock::start(0, None, |seen, to| to.write_all(&seen.body));
    let (env, gateway) = TestEnv::serving(&format!(
        "upstreams.firewall.servers = [\"{}\"]\n{changes}",
        parrot.url()
    ));
    (env, gateway, parrot)
}

fn names(response: &aaf_tests::client::Response) -> Vec<&str> {
    let mut names: Vec<&str> = response.headers.0.iter().map(|(name, _)| name.as_str()).collect();
    names.retain(|name| !["date", "x-request-id"].contains(name));
    names.sort();
    names
}

#[test]
fn headers_of_the_upstream_connection_stay_behind() {
    let (_env, gateway, _parrot) = in_front_of_a_parrot("");
    let hop = "Connection: X-Private, content-length\r\nConnection: x-other\r\nX-Private: 1\r\nX-Other: 1\r\n\
        Keep-Alive: timeout=5\r\nProxy-Connection: keep-alive\r\nProxy-Authenticate: Basic\r\nUpgrade: h2\r\n\
        Trailer: X-Sum\r\nTE: trailers\r\nLink: </a>\r\n";
    let answer =
        format!("HTTP/1.1 103 Early Hints\r\n{hop}\r\nHTTP/1.1 200 OK\r\n{hop}Content-Length: 2\r\n\r\nhi");
    let mut connection = gateway.request("POST /open/a").body(answer).start();
    assert_eq!(names(&connection.head().unwrap().expect(103)), ["link"]);
    let response = connection.response().unwrap();
    assert_eq!(names(&response), ["connection", "content-length", "link"]);
    assert_eq!(
        (response.headers.get("connection"), &*response.text()),
        (Some("keep-alive"), "hi")
    );
}

#[test]
fn only_the_gateway_says_when_a_key_expires() {
    let (env, gateway, _parrot) = in_front_of_a_parrot("");
    let claim = "X-Agent-Key-Expires: 2001-01-01T00:00:00Z\r\n";
    let answer = format!(
        "HTTP/1.1 103 Early Hints\r\n{claim}\r\nHTTP/1.1 200 OK\r\n{claim}{claim}Content-Length: 0\r\n\r\n"
    );
    let lasting = env.agent();
    let issued = env
        .run("keys create --json --org acme --name bot --type agent --expires 1d")
        .json();
    let ending = Key::from(&issued);
    for (line, key, expected) in [
        ("POST /open/a", &lasting, None),
        ("POST /any/a", &lasting, None),
        (
            "POST /any/a",
            &ending,
            Some(issued["expires_at"].as_str().unwrap()),
        ),
    ] {
        let mut connection = gateway.request(line).key(key).body(answer.clone()).start();
        let hints = connection.head().unwrap().expect(103);
        assert_eq!(hints.headers.get("x-agent-key-expires"), None, "{line}");
        let response = connection.response().unwrap().expect(200);
        assert_eq!(
            response.headers.all("x-agent-key-expires"),
            expected.as_slice(),
            "{line}"
        );
    }
}

#[test]
fn an_answer_has_one_framing() {
    let (_env, gateway, _parrot) = in_front_of_a_parrot("");
    let ask = |status: u16, rest: &str| {
        gateway
            .request("POST /open/a")
            .body(format!("HTTP/1.1 {status} X\r\n{rest}"))
            .send()
    };
    let chunks = "\r\n\r\n2\r\nhi\r\n0\r\n\r\n";
    for codings in [
        "chunked\r\nTransfer-Encoding: chunked",
        "chunked, Chunked",
        "chunked\r\nContent-Length: 9",
    ] {
        let response = ask(200, &format!("Transfer-Encoding: {codings}{chunks}"));
        assert_eq!(response.headers.all("transfer-encoding"), ["chunked"]);
        assert_eq!((response.headers.length(), &*response.text()), (None, "hi"));
    }
    for lengths in ["2\r\nContent-Length: 2", "2, 2"] {
        assert_eq!(
            ask(200, &format!("Content-Length: {lengths}\r\n\r\nhi"))
                .headers
                .all("content-length"),
            ["2"]
        );
    }
    for framing in ["Transfer-Encoding: chunked", "Content-Length: 2"] {
        assert_eq!(names(&ask(204, &format!("{framing}\r\n\r\n"))), ["connection"]);
    }
    // The gateway asks for no other coding, and an HTTP/2 client could not be told of one.
    for framing in [
        "Transfer-Encoding: gzip, chunked",
        "Transfer-Encoding: gzip",
        "Content-Length: 2, 3",
    ] {
        ask(200, &format!("{framing}{chunks}")).error(502, "BAD_GATEWAY");
    }
}

#[test]
fn a_location_that_names_the_server_gets_the_address_that_the_client_used() {
    let (_env, gateway, parrot) = in_front_of_a_parrot("server.trusted_proxies = [\"127.0.0.2\"]");
    let server = parrot.address;
    let redirect = |location: &str| {
        format!(
            "HTTP/1.1 307 X\r\nLocation: {location}\r\nContent-Location: {location}\r\nContent-Length: 0\r\n\r\n"
        )
    };
    let seen = |from: u8, location: &str| {
        let request = gateway
            .request("POST /open/a")
            .from(from)
            .header("X-Forwarded-Proto", "https");
        let response = request
            .header("X-Forwarded-Host", "api.test:8443, inner.test")
            .body(redirect(location))
            .send();
        assert_eq!(
            response.headers.get("content-location"),
            response.headers.get("location")
        );
        response.headers.get("location").unwrap().to_owned()
    };
    for start in ["http://", "https://", "HTTP://", "//"] {
        for rest in ["/a/?b=%2F#c", "//other.test/", "?q", ""] {
            assert_eq!(
                seen(1, &format!("{start}{server}{rest}")),
                format!("http://gateway.test{rest}")
            );
            assert_eq!(
                seen(2, &format!("{start}{server}{rest}")),
                format!("https://api.test:8443{rest}")
            );
        }
    }
    for other in [
        "/a".into(),
        "http://127.0.0.1/a".into(),
        format!("http://{server}0/a"),
        format!("http://{server}@other.test/"),
        format!("https://other.test/?next=http://{server}/"),
        format!("ftp://{server}/"),
    ] {
        assert_eq!(seen(1, &other), other);
    }

    let refresh =
        format!("HTTP/1.1 200 OK\r\nRefresh: 0; URL=http://{server}/a\r\nContent-Length: 0\r\n\r\n");
    let response = gateway.request("POST /open/a").body(refresh).send();
    assert_eq!(
        response.headers.get("refresh"),
        Some("0; URL=http://gateway.test/a")
    );

    let mut without_host = Connection::open(gateway.address);
    let body = redirect(&format!("http://{server}//a"));
    without_host.write(
        format!(
            "POST /open/a HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )
        .as_bytes(),
    );
    assert_eq!(
        without_host.head().unwrap().headers.get("location"),
        Some("/.//a")
    );
}

#[test]
fn a_trusted_proxys_port_completes_a_host_that_has_none() {
    let (_env, gateway, parrot) = in_front_of_a_parrot("server.trusted_proxies = [\"127.0.0.2\"]");
    let redirect = format!(
        "HTTP/1.1 307 X\r\nLocation: http://{}/a\r\nContent-Length: 0\r\n\r\n",
        parrot.address
    );
    for (from, host, port, start) in [
        (2, "api.test", "8443", "https://api.test:8443"),
        (2, "api.test, inner.test:81", "8443, 81", "https://api.test:8443"),
        (2, "[2001:db8::1]", "8443", "https://[2001:db8::1]:8443"),
        (2, "api.test:9443", "8443", "https://api.test:9443"),
        (2, "api.test", "443", "https://api.test"),
        (2, "api.test", "80", "https://api.test"),
        (2, "api.test", "0", "https://api.test"),
        (2, "api.test", "65536", "https://api.test"),
        (2, "api.test", "1@other.test", "https://api.test"),
        (1, "api.test", "8443", "http://gateway.test"),
    ] {
        let response = gateway
            .request("POST /open/a")
            .from(from)
            .header("X-Forwarded-Proto", "https")
            .header("X-Forwarded-Host", host)
            .header("X-Forwarded-Port", port)
            .body(redirect.as_str())
            .send();
        assert_eq!(
            response.headers.get("location"),
            Some(format!("{start}/a").as_str()),
            "{host} {port}"
        );
    }
}

#[test]
fn a_client_that_follows_a_redirect_of_fastapi_stays_on_the_gateway() {
    let fastapi = Server::fastapi();
    let (env, gateway, _) = crate::tls::serving(&fastapi.as_upstream());
    let url = format!("https://localhost:{}/open/items", gateway.address.port());
    let mut curl = Command::new("curl");
    curl.args([
        "-sSL",
        "-m",
        "30",
        "--cacert",
        "ca.pem",
        "-w",
        " %{url_effective}",
        &url,
    ])
    .current_dir(&env.folder);
    assert_eq!(Ran::of(&mut curl).assert_success(), format!("[\"found\"] {url}/"));
}

pub const UPGRADE_REQUIRED: &str =
    "HTTP/1.1 426 Upgrade Required\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nContent-Length: 0\r\n\r\n";

#[test]
fn a_426_keeps_its_upgrade() {
    let (_env, gateway, _parrot) = in_front_of_a_parrot("");
    let response = gateway.request("POST /open/a").body(UPGRADE_REQUIRED).send();
    assert_eq!(response.expect(426).headers.get("upgrade"), Some("websocket"));
}
