//! Many resets or small frames at once: what is ordinary, and what is a flood.

use aaf_tests::process::Ran;
use serde_json::json;

use super::raw::{DATA, END_STREAM, GOAWAY, RST_STREAM, RawClient, frame, get, post};
use crate::node;
use crate::tls::serving;

const FLOODS: &str = "connections_dropped_total{reason=\"http2_flood\"}";

fn cancelled(streams: &mut impl Iterator<Item = u32>, count: usize) -> Vec<u8> {
    let pair = |stream| {
        [
            get(stream, "/open/slow?20000"),
            frame(RST_STREAM, 0, stream, b"\0\0\0\x08"),
        ]
        .concat()
    };
    streams.take(count).flat_map(pair).collect()
}

#[test]
fn bursts_of_a_hundred_cancelled_streams_end_no_other() {
    let (_env, gateway, authority) = serving("");
    let mut client = RawClient::connect(&gateway, &authority);
    client.send(&post(1, "/open/a")).unwrap();
    let mut streams = (3..).step_by(2);
    for _ in 0..5 {
        let burst = cancelled(&mut streams, 100);
        client
            .send(&[burst, get(streams.next().unwrap(), "/open/a")].concat())
            .unwrap();
        assert_eq!(client.answers(1), "{}");
    }
    client.send(&frame(DATA, END_STREAM, 1, b"hi")).unwrap();
    assert_eq!(client.answers(1), "{}");
    gateway.await_metric("denials_total{reason=\"connection_closed\"}", 500.0);
    assert_eq!(gateway.metric(FLOODS), 0.0);
}

#[test]
fn node_cancels_a_page_of_requests_and_goes_on() {
    let (env, gateway, _) = serving("");
    let input = json!({ "url": format!("https://localhost:{}", gateway.address.port()), "pid": gateway.process.id() });
    Ran::of(node::command("http2-cancel.js", &input).env("NODE_EXTRA_CA_CERTS", env.path("ca.pem")))
        .assert_success();
}

#[test]
fn a_reset_flood_is_cut_off_in_one_burst_or_in_many() {
    let (_env, gateway, authority) = serving("log.access = false");
    for (floods, burst) in [(1.0, 5000), (2.0, 20)] {
        let mut client = RawClient::connect(&gateway, &authority);
        let mut streams = (1..).step_by(2);
        let goaway = (0..20_000 / burst).find_map(|_| {
            let frames = [
                cancelled(&mut streams, burst),
                get(streams.next().unwrap(), "/unrouted"),
            ];
            client.send(&frames.concat()).unwrap();
            let mut replies = std::iter::repeat_with(|| client.next().unwrap());
            replies
                .find(|reply| matches!(reply.kind, DATA | GOAWAY))
                .filter(|reply| reply.kind == GOAWAY)
        });
        let enhance_your_calm = [0, 0, 0, 11];
        assert_eq!(goaway.expect("a GOAWAY").payload[4..8], enhance_your_calm);
        gateway.await_metric(FLOODS, floods);
    }
}

#[test]
fn bodies_in_tiny_frames_are_read_whole() {
    let (env, gateway, authority) = serving("");
    let mut client = RawClient::connect(&gateway, &authority);
    for (streams, length) in [(&[1][..], 9_000), (&[3], 100_000), (&[5, 7, 9], 20_000)] {
        let body: Vec<u8> = (0..=250).cycle().take(length).collect();
        let mut burst: Vec<u8> = streams
            .iter()
            .flat_map(|stream| post(*stream, "/open/a"))
            .collect();
        for byte in &body {
            burst.extend(
                streams
                    .iter()
                    .flat_map(|stream| frame(DATA, 0, *stream, &[*byte])),
            );
        }
        burst.extend(
            streams
                .iter()
                .flat_map(|stream| frame(DATA, END_STREAM, *stream, b"")),
        );
        client.send(&burst).unwrap();
        assert_eq!(client.answers(streams.len()), "{}".repeat(streams.len()));
        let seen = env.upstream.seen();
        assert!(
            seen.iter()
                .rev()
                .take(streams.len())
                .all(|seen| seen.body == body)
        );
    }
}
