//! A connection that closes while the end of a download lies in the sockets' buffers.

use std::thread::sleep;

use aaf_tests::process::Signal;
use aaf_tests::wait::{ms, throughout};

use super::raw::{DATA, END_STREAM, PING, RST_STREAM, RawClient, frame, get, post};
use crate::tls::serving;

const MEBIBYTE: usize = 1 << 20;
const DONE: &str = "requests_total{outcome=\"allowed\"";

/// Reads a mebibyte in a little over six seconds, with a PING for each frame.
fn read_slowly(client: &mut RawClient) {
    let mut length = 0;
    while length < MEBIBYTE {
        let next = client
            .next()
            .unwrap_or_else(|error| panic!("{error} after {length} bytes"));
        if next.kind == DATA {
            length += next.payload.len();
            client.send(&frame(PING, 0, 0, &[0; 8])).unwrap();
            sleep(ms(next.payload.len() as u64 / 160));
        }
    }
}

#[test]
fn a_slow_reader_gets_the_drain_time() {
    let (_env, mut gateway, authority) = serving("server.drain_timeout = \"1h\"");
    let mut client = RawClient::connect(&gateway, &authority);
    client.send(&get(1, "/open/mebibytes?1")).unwrap();
    gateway.await_metric(DONE, 1.0);
    gateway.process.signal(Signal::TERM);
    read_slowly(&mut client);
    drop(client);
    assert!(gateway.process.wait().success());
}

/// The client answers the drain's PING at once, so that only the download keeps the connection open.
#[test]
fn a_download_that_ends_during_the_drain_is_waited_for() {
    let (_env, mut gateway, authority) = serving("server.drain_timeout = \"1h\"");
    let mut client = RawClient::connect(&gateway, &authority);
    client.send(&post(1, "/open/mebibytes?1")).unwrap();
    client.send(&get(3, "/open/a")).unwrap();
    client.answers(1);
    gateway.process.signal(Signal::TERM);
    while client.next().unwrap().kind != PING {}
    client.send(&frame(DATA, END_STREAM, 1, b"")).unwrap();
    throughout(ms(5000), || assert!(!gateway.process.has_ended()));
    read_slowly(&mut client);
    drop(client);
    assert!(gateway.process.wait().success());
}

#[test]
fn a_slow_reader_outlasts_the_idle_timeout() {
    let (_env, gateway, authority) = serving("limits.idle_timeout = \"1s\"");
    let mut client = RawClient::connect(&gateway, &authority);
    client.send(&get(1, "/open/mebibytes?1")).unwrap();
    read_slowly(&mut client);
}

#[test]
fn a_client_that_ignores_its_idle_connection_does_not_hold_up_the_stop() {
    let (_env, mut gateway, authority) = serving("server.drain_timeout = \"1h\"");
    let mut client = RawClient::connect(&gateway, &authority);
    client.send(&get(1, "/open/a")).unwrap();
    client.answers(1);
    gateway.process.signal(Signal::TERM);
    assert!(gateway.process.wait().success());
}

#[test]
fn a_client_that_never_reads_its_download_is_given_up() {
    let (_env, gateway, authority) =
        serving("server.drain_timeout = \"1s\"\nlimits = { idle_timeout = \"1s\", write_timeout = \"1s\" }");
    let mut client = RawClient::connect(&gateway, &authority);
    client.send(&get(1, "/open/mebibytes?1")).unwrap();
    gateway.await_metric(DONE, 1.0);
    gateway.await_metric("connections ", 0.0);
}

#[test]
fn an_event_stream_may_be_left_by_a_reset_or_with_its_connection() {
    let (_env, gateway, authority) = serving("");
    let mut client = RawClient::connect(&gateway, &authority);
    for stream in [1, 3] {
        client.send(&get(stream, "/open/events?20000")).unwrap();
        while client.next().unwrap().kind != DATA {}
    }
    client.send(&frame(RST_STREAM, 0, 1, b"\0\0\0\x08")).unwrap();
    gateway.await_metric(DONE, 1.0);
    drop(client);
    gateway.await_metric(DONE, 2.0);
}
