//! An HTTP/2 client that sends exactly the frames that it is given, and reads only when it is told to.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use aaf_tests::certs::Authority;
use aaf_tests::client::Connection;
use aaf_tests::gateway::Gateway;
use rustls::{ClientConnection, StreamOwned};

use super::{PREFACE, offering_h2};

pub const DATA: u8 = 0;
pub const HEADERS: u8 = 1;
pub const RST_STREAM: u8 = 3;
pub const PING: u8 = 6;
pub const GOAWAY: u8 = 7;
pub const END_STREAM: u8 = 1;
pub const END_HEADERS: u8 = 4;
const SETTINGS: u8 = 4;
const WINDOW_UPDATE: u8 = 8;
const ACK: u8 = 1;

pub struct RawClient(StreamOwned<ClientConnection, TcpStream>);

pub struct Frame {
    pub kind: u8,
    pub flags: u8,
    pub stream: u32,
    pub payload: Vec<u8>,
}

pub fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    let length = u32::try_from(payload.len()).unwrap().to_be_bytes();
    [&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

pub fn get(stream: u32, path: &str) -> Vec<u8> {
    frame(HEADERS, END_HEADERS | END_STREAM, stream, &header(0x82, path))
}

pub fn post(stream: u32, path: &str) -> Vec<u8> {
    frame(HEADERS, END_HEADERS, stream, &header(0x83, path))
}

/// `method` is its index in HPACK's static table.
fn header(method: u8, path: &str) -> Vec<u8> {
    let length = u8::try_from(path.len()).unwrap();
    [&[method, 0x87, 0x04, length], path.as_bytes(), b"\x01\x01a"].concat()
}

impl RawClient {
    /// Grants windows of 16 MiB, and waits for the gateway's settings.
    pub fn connect(gateway: &Gateway, authority: &Authority) -> Self {
        let config = Arc::new(offering_h2(authority));
        let session = ClientConnection::new(config, "localhost".try_into().unwrap()).unwrap();
        let mut client = Self(StreamOwned::new(
            session,
            Connection::open(gateway.address).socket,
        ));
        let stream_window = frame(SETTINGS, 0, 0, b"\0\x04\x01\0\0\0");
        let connection_window = frame(WINDOW_UPDATE, 0, 0, b"\x01\0\0\0");
        client
            .send(&[PREFACE, &stream_window, &connection_window].concat())
            .unwrap();
        while client.next().unwrap().kind != WINDOW_UPDATE {}
        client
    }

    pub fn send(&mut self, frames: &[u8]) -> io::Result<()> {
        self.0.write_all(frames)?;
        self.0.flush()
    }

    /// Acknowledges settings and pings, as every client does.
    pub fn next(&mut self) -> io::Result<Frame> {
        let mut head = [0; 9];
        self.0.read_exact(&mut head)?;
        let [high, middle, low, kind, flags, stream @ ..] = head;
        let mut payload = vec![0; u32::from_be_bytes([0, high, middle, low]) as usize];
        self.0.read_exact(&mut payload)?;
        match (kind, flags) {
            (SETTINGS, 0) => self.send(&frame(SETTINGS, ACK, 0, b""))?,
            (PING, 0) => self.send(&frame(PING, ACK, 0, &payload))?,
            _ => {}
        }
        Ok(Frame {
            kind,
            flags,
            stream: u32::from_be_bytes(stream),
            payload,
        })
    }

    /// Reads until `count` answers have ended, and returns their bodies as one.
    #[track_caller]
    pub fn answers(&mut self, mut count: usize) -> String {
        let mut bodies = Vec::new();
        while count > 0 {
            let frame = self.next().unwrap();
            assert_ne!(frame.kind, GOAWAY, "{}", frame.payload.escape_ascii());
            assert_ne!(frame.kind, RST_STREAM, "stream {}", frame.stream);
            if frame.kind == DATA {
                count -= usize::from(frame.flags & END_STREAM != 0);
                bodies.extend(frame.payload);
            }
        }
        String::from_utf8(bodies).unwrap()
    }
}
