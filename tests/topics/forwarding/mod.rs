//! The safeguards of forwarding. Here the test itself plays the upstream, byte by byte.
//!
//! The gateway does its own forwarding, so it must provide each of these. Some of the tests are in other topics.
//!
//! - Hop-by-hop headers are removed in both directions: `forwarding::headers_of_the_client`,
//!   `answers::headers_of_the_upstream`.
//! - A client's `Connection` header cannot strip the headers that a proxy adds: `forwarding::a_connection_header`,
//!   `headers::the_connection_header`.
//! - The upstream receives the target that was authorized, and exactly one `Host`: `routes::no_spelling`,
//!   `upstreams::a_host_name_is_resolved_and`.
//! - Each message has exactly one framing, of a kind that its receiver understands: `answers::an_answer_has_one`,
//!   `http2::a_post_that_ends`, `forwarding::an_answer_that_ends_by`.
//! - An empty chunk or frame does not end a body early: `forwarding::a_piece_with_no_data`,
//!   `http2::a_body_that_an_empty`.
//! - A truncated message never looks complete: `matrix::each_cell`, `http2::a_stream_that_is_reset`,
//!   `forwarding::a_reset_during`, `forwarding::an_answer_that_a_stop`.
//! - Pipelined bytes are treated as the next request, but an unread body never is:
//!   `forwarding::requests_that_are_sent_together`, `framing::a_body_stays`.
//! - Neither direction waits for the other: `forwarding::an_answer_flows`, `forwarding::a_body_flows`.
//! - A slow reader applies back-pressure to the writer: `forwarding::a_slow_reader`,
//!   `http2::a_client_that_grants_no_more`.
//! - An answer that starts before the upload has ended reaches the client: `forwarding::an_early_refusal`,
//!   `forwarding::an_early_success`, `forwarding::curl_gets`.
//! - A side's timeout runs only while the gateway is waiting for that side: `forwarding::a_pause_in_the_body`,
//!   `forwarding::a_client_that_pauses`, `limits::an_upstream_that_does_not_read`.
//! - 1xx answers go only to HTTP/1.1 clients, and neither an unrequested 101 nor a CONNECT opens a tunnel:
//!   `forwarding::an_interim_answer`, `framing::an_upgrade`, `http2::connect_opens`.
//! - When a client disconnects, its upstream request is cancelled: `forwarding::a_client_that_leaves`,
//!   `http2::a_reset_is_noticed`.
//! - If connecting fails, a request of any method may move to another server: `upstreams::a_failed_connect`.
//! - An HTTPS server's certificate is verified against the server's name: `upstreams::https_servers`.
//! - A request that has been sent is retried only if its method is safe, its answer has not begun, its body is at most
//!   64 KiB, and the failure was not a timeout: `forwarding::only_a_safe_request`, `upstreams::a_request_that_may`.
//! - A connection returns to the pool only if both the request and the answer ended cleanly:
//!   `forwarding::a_connection_is_closed_after`, `forwarding::a_connection_is_closed_when`.
//! - A pooled connection is not used if it has closed, has unread bytes or has expired:
//!   `forwarding::an_idle_connection_that`, `forwarding::an_idle_connection_is_closed`.

mod bodies;
mod messages;
mod pool;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::wait::{PATIENCE, wait_for};

pub use self::bodies::assert_held_back;

const OK: &str = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";

/// A listening socket that the gateway has as its upstream.
pub struct RawUpstream(TcpListener);

/// One of the gateway's connections to a [`RawUpstream`].
pub struct Accepted {
    reader: BufReader<TcpStream>,
    pub socket: TcpStream,
}

/// With one thread, so that every client shares one pool.
fn serving(changes: &str) -> (TestEnv, Gateway, RawUpstream) {
    let upstream = RawUpstream::listen();
    let (env, gateway) = TestEnv::serving(&format!(
        "{}server.threads = 1\n{changes}",
        upstream.as_upstream()
    ));
    (env, gateway, upstream)
}

impl RawUpstream {
    pub fn listen() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    pub fn as_upstream(&self) -> String {
        format!(
            "upstreams.firewall.servers = [\"http://{}\"]\n",
            self.0.local_addr().unwrap()
        )
    }

    #[track_caller]
    pub fn accept(&self) -> Accepted {
        let (socket, _) = wait_for("a new connection from the gateway", || self.0.accept().ok());
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        Accepted {
            reader: BufReader::new(socket.try_clone().unwrap()),
            socket,
        }
    }
}

impl Accepted {
    /// A request's header, in lower case.
    #[track_caller]
    pub fn head(&mut self) -> String {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            assert!(
                self.reader.read_line(&mut head).unwrap() > 0,
                "closed after {head:?}"
            );
        }
        head.to_lowercase()
    }

    #[track_caller]
    fn read(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.reader.read_exact(&mut bytes).unwrap();
        bytes
    }

    #[track_caller]
    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.socket.write_all(bytes.as_ref()).unwrap();
    }

    /// Asserts that the gateway closes the connection, and returns what it sent until then.
    #[track_caller]
    pub fn until_closed(&mut self) -> String {
        let mut rest = Vec::new();
        if let Err(error) = self.reader.read_to_end(&mut rest) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
        }
        String::from_utf8_lossy(&rest).into()
    }
}
