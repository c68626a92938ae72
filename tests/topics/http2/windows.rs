//! Uploads that stall, beside others on the same connection.

use std::future::poll_fn;

use aaf_tests::process::{Ran, free_port};
use aaf_tests::wait::{PATIENCE, ms};
use bytes::Bytes;
use h2::SendStream;
use serde_json::json;
use tokio::time::timeout;

use super::{Client, status};
use crate::forwarding::RawUpstream;
use crate::node;
use crate::tls::serving;

const PATIENT: &str = "limits = { max_body = \"1GiB\", body_timeout = \"1h\" }\n";

/// Sends until the gateway grants nothing for a while, and returns how much that was.
async fn fill(upload: &mut SendStream<Bytes>) -> usize {
    let mut sent = 0;
    loop {
        upload.reserve_capacity(1 << 20);
        let Ok(granted) = timeout(ms(1000), poll_fn(|context| upload.poll_capacity(context))).await else {
            return sent;
        };
        let granted = granted.unwrap().unwrap();
        upload.send_data(vec![0; granted].into(), false).unwrap();
        sent += granted;
    }
}

/// The service never finishes a TLS handshake, so all that is sent to it stays in the gateway.
#[tokio::test(flavor = "multi_thread")]
async fn stalled_uploads_leave_room_for_another_stream_and_hold_a_bounded_amount() {
    let silent = RawUpstream::listen();
    let server = silent
        .as_upstream()
        .replace("firewall", "silent")
        .replace("http:", "https:");
    let (env, gateway, authority) = serving(&format!(
        r#"{PATIENT}{server}upstreams.silent.timeouts.connect = "1h"
        routes = [{{ path = "/stalled", upstream = "silent", public = true }}]"#
    ));
    for count in [2, 3, 99] {
        let client = Client::connect(&gateway, &authority).await;
        let mut filling = tokio::task::JoinSet::new();
        for _ in 0..count {
            let (response, mut upload) = client.start("POST /stalled", &[]).await;
            filling.spawn(async move { (fill(&mut upload).await, response, upload) });
        }
        let stalled = timeout(PATIENCE, filling.join_all()).await.unwrap();
        let held: usize = stalled.iter().map(|(sent, ..)| sent).sum();
        assert!(
            held <= (4 << 20) + count * (64 << 10),
            "{count} uploads hold {held}"
        );

        let (response, mut upload) = client.start("POST /open/a", &[]).await;
        upload.send_data(vec![b'x'; 300_000].into(), true).unwrap();
        assert_eq!(status(response).await, 200, "beside {count} uploads");
        assert_eq!(env.upstream.last().body.len(), 300_000);
    }
}

#[test]
fn node_goes_on_beside_stalled_uploads_and_finishes_them() {
    let port = free_port();
    let (env, gateway, _) = serving(&format!(
        "{PATIENT}upstreams.firewall = {{ servers = [\"http://127.0.0.1:{port}\"], timeouts.write = \"1h\" }}"
    ));
    let input = json!({ "url": format!("https://localhost:{}", gateway.address.port()), "port": port });
    Ran::of(node::command("http2-stalled-uploads.js", &input).env("NODE_EXTRA_CA_CERTS", env.path("ca.pem")))
        .assert_success();
}
