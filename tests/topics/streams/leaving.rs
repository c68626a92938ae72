//! How a stream that its client leaves is counted.

use aaf_tests::env::TestEnv;
use aaf_tests::wait::wait_for;
use serde_json::json;

use super::open;
use crate::forwarding::RawUpstream;
use crate::node;
use crate::peers::Server;

const ABORTED: &str = "requests_total{outcome=\"aborted\"";

#[test]
fn an_mcp_client_that_closes_its_get_stream_aborts_nothing() {
    let server = Server::mcp();
    let (_env, gateway) = TestEnv::serving(&format!("upstreams.firewall.servers = [\"{}\"]", server.url()));
    node::run(
        "mcp-listen.js",
        json!({ "url": format!("http://{}/open/mcp", gateway.address) }),
    );
    let line = wait_for("the stream's line", || {
        gateway
            .access_log()
            .into_iter()
            .find(|line| line["method"] == "GET")
    });
    assert_eq!((&line["status"], &line["reason"]), (&json!(200), &json!("ok")));
}

#[test]
fn leaving_the_events_that_answer_a_post_is_an_abort() {
    let (_env, gateway) = TestEnv::serving("");
    drop(open(gateway.request("POST /open/events?100")));
    gateway.await_metric(ABORTED, 1.0);
}

#[test]
fn a_subscriber_that_stops_reading_is_aborted() {
    let upstream = RawUpstream::listen();
    let (_env, gateway) = TestEnv::serving(&(upstream.as_upstream() + "limits.write_timeout = \"1s\""));
    let _unread = gateway.request("GET /open/a").start();
    let mut server = upstream.accept();
    server.head();
    server.write("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n");
    let mut events = std::io::Read::take(std::io::repeat(b'\n'), 256 << 20);
    std::io::copy(&mut events, &mut server.socket).unwrap_err();
    gateway.await_metric(ABORTED, 1.0);
}
