//! Sends calls over HTTP/1.1 and HTTP/2, many at once, and checks each status.

use std::net::SocketAddr;
use std::sync::Arc;

use aaf_tests::certs::Authority;
use aaf_tests::client::{Connection, Request};
use aaf_tests::wait::PATIENCE;
use bytes::Bytes;
use h2::client::SendRequest;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio_rustls::TlsConnector;

use crate::calls::Call;

/// How many calls are under way at once.
const CALLERS: usize = 24;
const HTTP2_CONNECTIONS: usize = 3;
const CALLS_ON_AN_HTTP1_CONNECTION: usize = 100;

pub fn http1(address: SocketAddr, authority: Option<&Authority>, calls: &[Call]) {
    let caller = |share: &[Call]| {
        for calls in share.chunks(CALLS_ON_AN_HTTP1_CONNECTION) {
            let mut connection = match authority {
                Some(authority) => Connection::open(address).with_tls(authority.client()),
                None => Connection::open(address),
            };
            for call in calls {
                connection
                    .exchange(&http1_request(address, call))
                    .unwrap()
                    .expect(call.status);
            }
        }
    };
    std::thread::scope(|scope| {
        for share in calls.chunks(calls.len().div_ceil(CALLERS)) {
            scope.spawn(|| caller(share));
        }
    });
}

fn http1_request(address: SocketAddr, call: &Call) -> Request {
    let mut request = Request::new(address, &format!("{} {}", call.method, call.target));
    for (name, value) in &call.headers {
        request = request.header(&title_case(name), value);
    }
    if call.body.is_empty() {
        request
    } else {
        request.body(call.body.clone())
    }
}

/// As most HTTP/1.1 clients write a header's name.
fn title_case(name: &str) -> String {
    let words: Vec<String> = name
        .split('-')
        .map(|word| word[..1].to_uppercase() + &word[1..])
        .collect();
    words.join("-")
}

#[tokio::main(flavor = "current_thread")]
pub async fn http2(address: SocketAddr, authority: &Authority, calls: &[Call]) {
    let mut senders = Vec::new();
    for _ in 0..HTTP2_CONNECTIONS {
        senders.push(http2_connect(address, authority).await);
    }
    let mut callers = JoinSet::new();
    for (share, sender) in calls
        .chunks(calls.len().div_ceil(CALLERS))
        .zip(senders.iter().cycle())
    {
        let share = share.to_vec();
        let sender = sender.clone();
        callers.spawn(async move {
            for call in share {
                let exchange = http2_exchange(sender.clone(), call);
                tokio::time::timeout(PATIENCE, exchange).await.unwrap();
            }
        });
    }
    callers.join_all().await;
}

async fn http2_connect(address: SocketAddr, authority: &Authority) -> SendRequest<Bytes> {
    let mut config = authority.client();
    config.alpn_protocols = vec![b"h2".to_vec()];
    let socket = TcpStream::connect(address).await.unwrap();
    socket.set_nodelay(true).unwrap();
    let connector = TlsConnector::from(Arc::new(config));
    let stream = connector
        .connect("localhost".try_into().unwrap(), socket)
        .await
        .unwrap();
    let mut builder = h2::client::Builder::new();
    builder
        .initial_window_size(1 << 20)
        .initial_connection_window_size(8 << 20);
    let (sender, connection) = builder.handshake(stream).await.unwrap();
    tokio::spawn(connection);
    sender
}

async fn http2_exchange(sender: SendRequest<Bytes>, call: Call) {
    let has_body = !call.body.is_empty();
    let mut request = http::Request::builder()
        .method(call.method)
        .uri(format!("https://localhost{}", call.target));
    for (name, value) in call.headers {
        request = request.header(name, value);
    }
    if has_body {
        request = request.header("content-length", call.body.len());
    }
    let mut sender = sender.ready().await.unwrap();
    let (response, mut upload) = sender.send_request(request.body(()).unwrap(), !has_body).unwrap();
    if has_body {
        upload.send_data(call.body.into(), true).unwrap();
    }
    let response = response.await.unwrap();
    assert_eq!(response.status(), call.status, "{}", call.target);
    let mut body = response.into_body();
    while let Some(piece) = body.data().await {
        body.flow_control()
            .release_capacity(piece.unwrap().len())
            .unwrap();
    }
}
