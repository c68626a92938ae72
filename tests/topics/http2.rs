//! Every rule holds on HTTP/2 as well.

mod bursts;
mod closing;
mod raw;
mod windows;

use std::sync::Arc;

use aaf_tests::certs::Authority;
use aaf_tests::client::Connection;
use aaf_tests::gateway::Gateway;
use aaf_tests::wait::{PATIENCE, ms};
use bytes::Bytes;
use h2::client::{ResponseFuture, SendRequest};
use h2::{RecvStream, SendStream};
use tokio::time::timeout;

use crate::forwarding::{RawUpstream, assert_held_back};
use crate::tls::serving;

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

struct Client(SendRequest<Bytes>);

fn offering_h2(authority: &Authority) -> rustls::ClientConfig {
    let mut config = authority.client();
    config.alpn_protocols = vec![b"h2".to_vec()];
    config
}

impl Client {
    async fn connect(gateway: &Gateway, authority: &Authority) -> Self {
        let socket = tokio::net::TcpStream::connect(gateway.address).await.unwrap();
        let connector = tokio_rustls::TlsConnector::from(Arc::new(offering_h2(authority)));
        let stream = connector
            .connect("localhost".try_into().unwrap(), socket)
            .await
            .unwrap();
        let (sender, connection) = h2::client::Builder::new()
            .max_send_buffer_size(64 << 20)
            .handshake(stream)
            .await
            .unwrap();
        tokio::spawn(connection);
        Self(sender)
    }

    async fn start(&self, line: &str, headers: &[(&str, &str)]) -> (ResponseFuture, SendStream<Bytes>) {
        let (method, path) = line.split_once(' ').unwrap();
        let request = http::Request::builder()
            .method(method)
            .uri(format!("https://gateway.test{path}"));
        let request = headers
            .iter()
            .fold(request, |request, (name, value)| request.header(*name, *value));
        self.0
            .clone()
            .ready()
            .await
            .unwrap()
            .send_request(request.body(()).unwrap(), method == "GET")
            .unwrap()
    }

    async fn status(&self, line: &str, headers: &[(&str, &str)]) -> u16 {
        status(self.start(line, headers).await.0).await
    }
}

/// 0 for a stream that was reset.
async fn status(response: ResponseFuture) -> u16 {
    timeout(PATIENCE, response)
        .await
        .unwrap()
        .map_or(0, |response| response.status().as_u16())
}

async fn is_cut(mut body: RecvStream) -> bool {
    let ending = async {
        while let Some(piece) = body.data().await {
            if piece.is_err() {
                return true;
            }
        }
        false
    };
    timeout(PATIENCE, ending).await.unwrap()
}

#[tokio::test]
async fn paths_credentials_and_sizes_are_checked() {
    let (env, gateway, authority) = serving("");
    let client = Client::connect(&gateway, &authority).await;
    let secret = env.agent().secret;
    let key = ("x-agent-key", secret.as_str());
    let long = format!("/open/{}", "a".repeat(9000));
    for path in [
        "/open/../v1/policies",
        "//v1/policies",
        "/v1/x%2F..%2Fpolicies",
        "/open/..;/x",
        "/v1/Policies",
        &long,
    ] {
        assert_eq!(client.status(&format!("GET {path}"), &[key]).await, 400, "{path}");
    }
    assert_eq!(client.status("GET /v1/%70olicies", &[key]).await, 403);
    assert_eq!(client.status("GET /v1/actions", &[]).await, 401);
    assert_eq!(client.status("GET /v1/actions", &[key, key]).await, 400);
    assert_eq!(
        client
            .status("POST /open/a", &[("content-length", "99999999")])
            .await,
        413
    );
    assert_eq!(
        client
            .status("GET /open/a", &[("x-pad", &"a".repeat(33 << 10))])
            .await,
        431
    );
    assert_eq!(env.upstream.count(), 0);
}

#[tokio::test]
async fn the_upstream_gets_the_same_headers() {
    let (env, gateway, authority) = serving("");
    let client = Client::connect(&gateway, &authority).await;
    let key = env.agent();
    let mut headers = [
        "x-auth-org-id",
        "x_auth_email",
        "x-real-ip",
        "x-forwarded-for",
        "x-original-url",
    ]
    .map(|name| (name, "forged"))
    .to_vec();
    headers.extend([
        ("x-agent-key", key.secret.as_str()),
        ("cookie", "a=1"),
        ("cookie", "b=2"),
    ]);
    assert_eq!(client.status("GET /%61ny/a?q=%41", &headers).await, 200);
    let seen = env.upstream.last();
    assert!(!format!("{seen:?}").contains("forged") && !format!("{seen:?}").contains(&key.secret));
    assert_eq!(
        ["x-auth-org-id", "cookie", "x-forwarded-host"].map(|name| seen.headers.get(name).unwrap()),
        ["acme", "a=1; b=2", "gateway.test"]
    );
    assert_eq!(seen.target, "/any/a?q=%41");
}

#[tokio::test]
async fn a_body_is_bounded_and_never_becomes_a_second_request() {
    let (env, gateway, authority) = serving("limits = { max_body = \"1KiB\", body_timeout = \"1s\" }");
    let client = Client::connect(&gateway, &authority).await;
    let hidden = "0\r\n\r\nGET /v1/policies HTTP/1.1\r\nHost: a\r\n\r\n";
    for (headers, body, statuses) in [
        (&[][..], Some(hidden.to_owned()), &[200][..]),
        (&[], Some("x".repeat(2000)), &[413]),
        (&[("content-length", "3")], Some(hidden.into()), &[0, 400]),
        (&[("content-length", "300")], Some(hidden.into()), &[0, 400]),
        (&[], None, &[0, 408]),
    ] {
        let (response, mut upload) = client.start("POST /open/a", headers).await;
        body.map(|body| upload.send_data(body.into(), true));
        let status = status(response).await;
        assert!(statuses.contains(&status), "{headers:?}: {status}");
    }
    let whole: Vec<_> = env
        .upstream
        .seen()
        .into_iter()
        .filter(|seen| seen.is_whole)
        .map(|seen| seen.body)
        .collect();
    assert_eq!(whole, [hidden.as_bytes()]);
}

#[tokio::test]
async fn a_revocation_ends_its_own_stream_and_no_other() {
    let (env, gateway, authority) = serving("");
    let client = Client::connect(&gateway, &authority).await;
    let key = env.agent();
    let doomed = client
        .start("GET /any/events?100", &[("x-agent-key", &key.secret)])
        .await
        .0
        .await
        .unwrap();
    let mut other = client
        .start("GET /open/events?100", &[])
        .await
        .0
        .await
        .unwrap()
        .into_body();
    env.revoke(&key);
    assert!(is_cut(doomed.into_body()).await);
    gateway.await_metric("denials_total{reason=\"key_revoked\"}", 1.0);
    for _ in 0..40 {
        other.data().await.unwrap().unwrap();
    }
    assert_eq!(
        gateway.metric("requests_total"),
        1.0,
        "the other stream is still open"
    );
}

#[tokio::test]
async fn a_response_that_is_left_unread_is_dropped() {
    let (_env, gateway, authority) = serving("limits.write_timeout = \"1s\"");
    let client = Client::connect(&gateway, &authority).await;
    assert!(
        is_cut(
            client
                .start("GET /open/mebibytes?8", &[])
                .await
                .0
                .await
                .unwrap()
                .into_body()
        )
        .await
    );
}

#[tokio::test]
async fn a_caller_who_expects_100_continue_is_served() {
    let (env, gateway, authority) = serving("");
    let client = Client::connect(&gateway, &authority).await;
    let (response, mut upload) = client.start("POST /open/a", &[("expect", "100-continue")]).await;
    tokio::time::sleep(ms(200)).await;
    upload.send_data("hi".into(), true).unwrap();
    assert_eq!(
        (status(response).await, env.upstream.last().body),
        (200, b"hi".to_vec())
    );
}

#[test]
fn a_header_that_never_ends_and_a_connection_that_idles_are_closed() {
    // GET https /open/a, as one HEADERS frame. Flag 1 ends the stream, and flag 4 the header.
    let headers = |flags: u8, stream: u8| {
        [
            &[0, 0, 14, 1, flags, 0, 0, 0, stream][..],
            b"\x82\x87\x04\x07/open/a\x01\x01a",
        ]
        .concat()
    };
    for (limits, frames) in [
        ("header_timeout = \"1s\", idle_timeout = \"1h\"", headers(1, 1)),
        (
            "header_timeout = \"1s\", idle_timeout = \"1h\"",
            [headers(5, 1), headers(1, 3)].concat(),
        ),
        ("header_timeout = \"1h\", idle_timeout = \"1s\"", headers(5, 1)),
    ] {
        let (_env, gateway, authority) = serving(&format!("limits = {{ {limits} }}"));
        let mut connection = Connection::open(gateway.address).with_tls(offering_h2(&authority));
        connection.write(&[PREFACE, &frames].concat());
        assert_eq!(
            connection.until_closed().contains("{}"),
            frames[4] == 5,
            "{limits}"
        );
    }
}

#[test]
fn a_client_that_grants_no_window_cannot_keep_a_refusal_waiting() {
    let (_env, gateway, authority) = serving("limits = { write_timeout = \"1s\", idle_timeout = \"1s\" }");
    let no_window = b"\0\0\x06\x04\0\0\0\0\0\0\x04\0\0\0\0";
    let get_unrouted = b"\0\0\x09\x01\x05\0\0\0\x01\x82\x87\x04\x02/x\x01\x01a";
    let mut connection = Connection::open(gateway.address).with_tls(offering_h2(&authority));
    connection.write(&[PREFACE, no_window, get_unrouted].concat());
    assert!(!connection.until_closed().contains("NOT_FOUND"));
    assert_eq!(gateway.metric("denials_total{reason=\"no_route\"}"), 1.0);
}

#[tokio::test]
async fn a_post_that_ends_with_its_header_has_a_length_of_zero() {
    let (env, gateway, authority) = serving("");
    let client = Client::connect(&gateway, &authority).await;
    for (method, length) in [
        ("POST", Some("0")),
        ("PUT", Some("0")),
        ("PATCH", Some("0")),
        ("GET", None),
    ] {
        let request = http::Request::builder()
            .method(method)
            .uri("https://gateway.test/open/a")
            .body(())
            .unwrap();
        let (response, _) = client
            .0
            .clone()
            .ready()
            .await
            .unwrap()
            .send_request(request, true)
            .unwrap();
        assert_eq!(status(response).await, 200);
        assert_eq!(
            env.upstream.last().headers.get("content-length"),
            length,
            "{method}"
        );
    }
}

/// A client sends one window in each round trip, so the window sets the speed of an upload from afar.
#[tokio::test]
async fn the_window_for_an_upload_is_two_mebibytes() {
    let (_env, gateway, authority) = serving("");
    let client = Client::connect(&gateway, &authority).await;
    assert_eq!(client.status("GET /open/a", &[]).await, 200);
    let (_response, mut upload) = client.start("POST /open/a", &[]).await;
    upload.reserve_capacity(64 << 20);
    let granted = timeout(
        PATIENCE,
        std::future::poll_fn(|context| upload.poll_capacity(context)),
    )
    .await;
    assert_eq!(granted.unwrap().unwrap().unwrap(), 2 << 20);
}

#[tokio::test]
async fn a_body_that_an_empty_frame_ends_gets_one_terminator() {
    let (env, gateway, authority) = serving("server.threads = 1");
    let client = Client::connect(&gateway, &authority).await;
    for pieces in [&["hi", ""][..], &["", "h", "", "i", ""], &[""]] {
        let before = env.upstream.count();
        let (response, mut upload) = client.start("POST /open/a", &[]).await;
        while env.upstream.count() == before {
            tokio::time::sleep(ms(5)).await;
        }
        for (index, piece) in pieces.iter().enumerate() {
            upload
                .send_data((*piece).into(), index + 1 == pieces.len())
                .unwrap();
        }
        assert_eq!(status(response).await, 200);
        assert_eq!(client.status("GET /open/b", &[]).await, 200);
        let seen: Vec<_> = env
            .upstream
            .seen()
            .drain(before..)
            .map(|seen| (seen.target, seen.body))
            .collect();
        assert_eq!(
            seen,
            [
                ("/open/a".into(), pieces.concat().into()),
                ("/open/b".into(), Vec::new())
            ]
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_that_is_reset_takes_its_upstream_connection_with_it() {
    let upstream = RawUpstream::listen();
    let (_env, gateway, authority) =
        serving(&(upstream.as_upstream() + "upstreams.firewall.timeouts.read = \"1h\""));
    let client = Client::connect(&gateway, &authority).await;
    for (line, reason) in [
        ("GET /open/a", h2::Reason::CANCEL),
        ("POST /open/a", h2::Reason::CANCEL),
        ("POST /open/a", h2::Reason::NO_ERROR),
    ] {
        let (_response, mut upload) = client.start(line, &[]).await;
        let mut server = upstream.accept();
        server.head();
        upload.send_reset(reason);
        assert_eq!(
            server.until_closed(),
            "",
            "a body that was not whole must not look so"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_grants_no_more_window_holds_the_upstream_back() {
    let upstream = RawUpstream::listen();
    let (_env, gateway, authority) = serving(&upstream.as_upstream());
    let client = Client::connect(&gateway, &authority).await;
    let _unread = client.start("GET /open/a", &[]).await;
    let mut server = upstream.accept();
    server.head();
    server.write("HTTP/1.1 200 OK\r\n\r\n");
    assert_held_back(&server.socket);
}

#[tokio::test]
async fn connect_opens_no_tunnel() {
    let (env, gateway, authority) = serving("");
    let client = Client::connect(&gateway, &authority).await;
    let request = http::Request::connect("gateway.test:443").body(()).unwrap();
    let (response, _upload) = client
        .0
        .clone()
        .ready()
        .await
        .unwrap()
        .send_request(request, false)
        .unwrap();
    assert_eq!((status(response).await, env.upstream.count()), (400, 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reset_is_noticed_after_trailers_and_while_the_body_is_held_up() {
    let upstream = RawUpstream::listen();
    let (_env, gateway, authority) = serving(&format!(
        "{}upstreams.firewall.timeouts = {{ read = \"1h\", write = \"1h\" }}\nlimits.max_body = \"1GiB\"",
        upstream.as_upstream()
    ));
    let client = Client::connect(&gateway, &authority).await;
    for (count, length) in [(1.0, 2), (2.0, 48 << 20)] {
        let (_response, mut upload) = client.start("POST /open/a", &[]).await;
        upload.send_data(vec![b'x'; length].into(), false).unwrap();
        upload.send_trailers(http::HeaderMap::new()).unwrap();
        let _unread = upstream.accept();
        // Time for the buffers on the way to fill.
        tokio::time::sleep(ms(1000)).await;
        upload.send_reset(h2::Reason::CANCEL);
        gateway.await_metric("denials_total{reason=\"connection_closed\"}", count);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_authority_chooses_the_routes_and_host_must_agree() {
    let (env, gateway, authority) = serving(
        r#"routes = [{ hosts = ["gateway.test"], path = "/page", upstream = "firewall", public = true }]"#,
    );
    let client = Client::connect(&gateway, &authority).await;
    assert_eq!(client.status("GET /open/x", &[]).await, 404);
    assert_ne!(client.status("GET /page", &[("host", "other.test")]).await, 200);
    assert_eq!(env.upstream.count(), 0);
    assert_eq!(client.status("GET /page", &[]).await, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_426_arrives_without_the_upgrade_that_http2_forbids() {
    let upstream = RawUpstream::listen();
    let (_env, gateway, authority) = serving(&upstream.as_upstream());
    let client = Client::connect(&gateway, &authority).await;
    let (response, _upload) = client.start("GET /open/a", &[]).await;
    let mut server = upstream.accept();
    server.head();
    server.write(crate::answers::UPGRADE_REQUIRED);
    let response = response.await.unwrap();
    assert_eq!(response.status(), 426);
    assert!(!response.headers().contains_key("upgrade"));
}
