//! Bodies and event streams, which pass as they come and end with their credential.

mod leaving;
mod lost_access;
mod reloads;

use aaf_tests::client::{Connection, Request};
use aaf_tests::env::TestEnv;
use aaf_tests::unix_now;
use aaf_tests::wait::{eventually, sleep_until_unix};
use serde_json::json;

pub fn open(request: Request) -> Connection {
    let mut stream = request.start();
    stream.head().unwrap().expect(200);
    assert_eq!(stream.chunk().unwrap(), "data: 0\n\n");
    stream
}

#[track_caller]
pub fn assert_cut(mut stream: Connection) {
    assert!(
        !stream.until_closed().ends_with("0\r\n\r\n"),
        "a stream that was cut must not look complete"
    );
}

/// Reads past what has queued up, and on for two seconds.
#[track_caller]
fn assert_goes_on(stream: &mut Connection) {
    let started = std::time::Instant::now();
    while started.elapsed().as_secs() < 2 {
        assert!(stream.chunk().unwrap().starts_with("data"));
    }
}

#[test]
fn an_event_arrives_before_the_next_is_sent() {
    let (_env, gateway) = TestEnv::serving("");
    open(
        gateway
            .request("GET /open/events?100000")
            .header("Accept-Encoding", "gzip"),
    );
}

#[test]
fn a_stream_outlives_every_timeout_and_only_idleness_ends_it() {
    let (env, gateway) = TestEnv::serving(
        r#"limits = { header_timeout = "1s", idle_timeout = "1s", body_timeout = "1s", write_timeout = "1s" }
        upstreams.firewall.timeouts = { connect = "1s", read = "2s", write = "1s" }"#,
    );
    let key = env.agent();
    let idle = open(gateway.request("GET /any/events?100000").key(&key));
    let streams = [
        gateway.request("GET /any/events?100"),
        gateway.request("POST /any/events?100").body("{}"),
    ];
    let mut streams = streams.map(|request| open(request.key(&key)));
    for count in 1..45 {
        streams
            .iter_mut()
            .for_each(|stream| assert_eq!(stream.chunk().unwrap(), format!("data: {count}\n\n")));
    }
    assert_cut(idle);
}

#[test]
fn a_stream_ends_when_its_key_or_person_is_revoked() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let other = env.agent();
    let busy = open(gateway.request("GET /any/events?50").key(&key));
    let silent = open(gateway.request("GET /any/events?100000").key(&key));
    let personal = open(gateway.request("GET /any/events?50").token(&env.token(json!({}))));
    let mut bystander = open(gateway.request("GET /any/events?200").key(&other));
    env.revoke(&key);
    env.run("users revoke user-1").assert_success();
    [busy, silent, personal].into_iter().for_each(assert_cut);
    (0..15).for_each(|_| assert!(bystander.chunk().unwrap().starts_with("data")));
}

#[test]
fn a_stream_ends_when_its_credential_expires() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    gateway.await_poll();
    env.expire_soon(&key);
    let by_key = open(gateway.request("GET /any/events?50").key(&key));
    let exp = unix_now() + 3;
    let by_token = open(
        gateway
            .request("GET /any/events?50")
            .token(&env.token(json!({ "exp": exp }))),
    );
    assert_cut(by_key);
    // The leeway is as long as the rig's patience.
    sleep_until_unix(exp + 30);
    assert_cut(by_token);
}

#[test]
fn a_request_goes_upstream_before_its_body_has_ended() {
    let (env, gateway) = TestEnv::serving("");
    let mut connection = gateway
        .request("POST /open/a")
        .header("Transfer-Encoding", "chunked")
        .start();
    connection.write(b"3\r\none\r\n");
    eventually("the request to begin upstream", || env.upstream.count() == 1);
    connection.write(b"3\r\ntwo\r\n0\r\n\r\n");
    connection.response().unwrap().expect(200);
    assert_eq!(env.upstream.last().body, b"onetwo");
}

#[test]
fn a_large_response_arrives_whole() {
    let (_env, gateway) = TestEnv::serving("");
    assert_eq!(
        gateway.request("GET /open/mebibytes?48").send().body.len(),
        48 << 20
    );
}

#[test]
fn only_a_caller_who_is_let_in_is_told_to_continue() {
    let (env, gateway) = TestEnv::serving("");
    let request = gateway
        .request("POST /any/a")
        .header("Expect", "100-continue")
        .header("Content-Length", "2");
    assert_eq!(request.status(), 401);
    let mut connection = request.key(&env.agent()).start();
    assert_eq!(connection.head().unwrap().status, 100);
    connection.write(b"hi");
    connection.response().unwrap().expect(200);
    assert_eq!(env.upstream.last().body, b"hi");
}
