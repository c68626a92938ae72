//! The parsers of what a peer sends around and after a request's head.

use std::net::IpAddr;

use aaf_gateway::parsers::{
    Http2Frames, Http2Stage, PublicUrl, Redirects, WebSocketFrames, v1_source, v2_source,
};
use aaf_gateway::policy::subprotocols;
use http::header::{HOST, LOCATION, REFRESH, SEC_WEBSOCKET_PROTOCOL};
use http::{HeaderMap, HeaderValue, Request};

use crate::CONFIG;

/// Each says whether its parser found anything in the bytes.
pub const WIRE: [fn(&[u8]) -> bool; 6] = [
    preamble_v1,
    preamble_v2,
    websocket_frames,
    http2_frames,
    subprotocol,
    redirect,
];

/// Gives the input to each of [`WIRE`].
pub fn wire(bytes: &[u8]) {
    for property in WIRE {
        property(bytes);
    }
}

/// The client is the first address of the line.
fn preamble_v1(bytes: &[u8]) -> bool {
    let Ok(Some(source)) = v1_source(bytes) else {
        return false;
    };
    let line = String::from_utf8_lossy(bytes);
    assert_eq!(line.split([' ', '\r']).nth(2).map(str::parse), Some(Ok(source)));
    true
}

/// Only a PROXY command for TCP names a client, whose address follows the fixed part.
fn preamble_v2(bytes: &[u8]) -> bool {
    let Ok(Some(source)) = v2_source(bytes) else {
        return false;
    };
    let (family, address) = match source {
        IpAddr::V4(address) => (0x11, address.octets().to_vec()),
        IpAddr::V6(address) => (0x21, address.octets().to_vec()),
    };
    assert_eq!(bytes[12..14], [0x21, family]);
    assert!(bytes[16..].starts_with(&address));
    true
}

/// A Close frame is added only between two frames, in whatever pieces they arrive.
fn websocket_frames(bytes: &[u8]) -> bool {
    let expected = are_whole_frames_with_no_close(bytes);
    for size in [1, 3, usize::MAX] {
        let mut frames = WebSocketFrames::default();
        bytes.chunks(size).for_each(|piece| frames.follow(piece));
        assert_eq!(frames.can_close(), expected);
    }
    expected
}

/// A second reader of RFC 6455, 5.2, which shares no code with the gateway's.
fn are_whole_frames_with_no_close(mut bytes: &[u8]) -> bool {
    while let [first, second, rest @ ..] = bytes {
        let (length_bytes, short_length) = match second & 0x7f {
            126 => (2, 0),
            127 => (8, 0),
            length => (0, u128::from(length)),
        };
        let Some((extended, rest)) = rest.split_at_checked(length_bytes) else {
            return false;
        };
        let length = extended
            .iter()
            .fold(short_length, |length, byte| (length << 8) | u128::from(*byte));
        let mask_and_payload = length + u128::from(second >> 7) * 4;
        if first & 0x0f == 0x8 || mask_and_payload > rest.len() as u128 {
            return false;
        }
        bytes = &rest[mask_and_payload as usize..];
    }
    bytes.is_empty()
}

/// The same frames are found in whatever pieces they arrive.
fn http2_frames(bytes: &[u8]) -> bool {
    let [whole, in_bytes, in_fives] = [usize::MAX, 1, 5].map(|size| {
        let mut frames = Http2Frames::default();
        let mut found = Vec::new();
        for piece in bytes.chunks(size) {
            frames.follow(piece, |frame, stage| {
                let increment = (stage == Http2Stage::Whole).then(|| frame.connection_increment());
                found.push((
                    frame.starts_header(),
                    frame.ends_header(),
                    frame.data_length(),
                    increment,
                ));
            });
        }
        found
    });
    assert_eq!([&in_bytes, &in_fives], [&whole; 2]);
    whole.len() > 1
}

/// No credential is left in the subprotocols that go upstream, and a list that has none goes as it is.
fn subprotocol(bytes: &[u8]) -> bool {
    let Ok(line) = HeaderValue::from_bytes(bytes) else {
        return false;
    };
    let credential_in = |line: Option<HeaderValue>| {
        subprotocols::credential(&HeaderMap::from_iter(
            line.map(|line| (SEC_WEBSOCKET_PROTOCOL, line)),
        ))
    };
    let passed_on = subprotocols::without_credential(&line);
    assert_eq!(credential_in(passed_on.clone()), Ok(None));
    let offered = credential_in(Some(line.clone()));
    assert_eq!(offered == Ok(None), passed_on == Some(line));
    matches!(offered, Ok(Some(_)))
}

/// The input is an upstream's `Location`, and each header in which a proxy describes the client's URL. A redirect that
/// is rewritten leads to the gateway, whatever a stranger has said in those.
fn redirect(bytes: &[u8]) -> bool {
    let Ok(value) = HeaderValue::from_bytes(bytes) else {
        return false;
    };
    let mut request = Request::get("/").header(HOST, "gateway.test");
    for name in ["x-forwarded-proto", "x-forwarded-host", "x-forwarded-port"] {
        request = request.header(name, &value);
    }
    let (request, ()) = request.body(()).unwrap().into_parts();
    let [from_stranger, _from_proxy] = [false, true].map(|is_trusted| {
        let mut headers = HeaderMap::from_iter([LOCATION, REFRESH].map(|name| (name, value.clone())));
        let url = PublicUrl::of(&request, false, is_trusted, &CONFIG.policy.routes);
        let redirects = Redirects {
            public_url: &url,
            is_upstream: &|_, _| true,
            base_path: "/a",
            strip_prefix: "",
        };
        redirects.rewrite(&mut headers);
        headers[LOCATION].clone()
    });
    if from_stranger == value {
        return false;
    }
    match from_stranger.as_bytes().strip_prefix(b"http://gateway.test") {
        Some(rest) => assert!(matches!(rest, [] | [b'/' | b'?' | b'#', ..])),
        None => {
            // A browser drops tabs from a URL, and reads a backslash as a slash.
            let mut path = from_stranger.as_bytes().iter().filter(|byte| **byte != b'\t');
            assert!(path.next() == Some(&b'/') && !matches!(path.next(), Some(b'/' | b'\\')));
        }
    }
    true
}
