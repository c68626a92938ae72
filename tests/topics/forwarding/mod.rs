//! The safeguards of forwarding. Here the test itself plays the upstream, byte by byte.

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
