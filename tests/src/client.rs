//! An HTTP/1.1 client that sends exactly the bytes that it is given.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpStream};
use std::sync::Arc;

use rustls::{ClientConfig, ClientConnection, StreamOwned};
use serde_json::Value;
use socket2::{Domain, Socket, Type};

use crate::env::Key;
use crate::wait::PATIENCE;
pub use crate::wire::Headers;
use crate::wire::{self, Stream};

#[derive(Clone)]
pub struct Request {
    address: SocketAddr,
    source: IpAddr,
    head: String,
    body: Vec<u8>,
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    pub headers: Headers,
    pub body: Vec<u8>,
}

pub struct Connection {
    stream: BufReader<Box<dyn Stream>>,
    pub socket: TcpStream,
}

impl Request {
    /// `line` is a method and a target.
    pub fn new(address: SocketAddr, line: &str) -> Self {
        let head = format!("{line} HTTP/1.1\r\nHost: gateway.test\r\n");
        Self {
            address,
            source: Ipv4Addr::LOCALHOST.into(),
            head,
            body: Vec::new(),
        }
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.head += &format!("{name}: {value}\r\n");
        self
    }

    pub fn host(mut self, host: &str) -> Self {
        self.head = self.head.replacen("gateway.test", host, 1);
        self
    }

    pub fn key(self, key: &Key) -> Self {
        self.header("X-Agent-Key", &key.secret)
    }

    pub fn token(self, token: &str) -> Self {
        self.header("Authorization", &format!("Bearer {token}"))
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        let head = self.header("Content-Length", &body.len().to_string());
        Self { body, ..head }
    }

    pub fn json(self, body: Value) -> Self {
        self.header("Content-Type", "application/json")
            .body(body.to_string())
    }

    /// Sends from 127.0.0.`host`.
    pub fn from(self, host: u8) -> Self {
        Self {
            source: Ipv4Addr::new(127, 0, 0, host).into(),
            ..self
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        [self.head.as_bytes(), b"\r\n", &self.body].concat()
    }

    pub fn connect(&self) -> io::Result<Connection> {
        Connection::open_from(self.source, self.address)
    }

    /// Sends on a new connection, and leaves the answer to the caller.
    pub fn start(&self) -> Connection {
        let mut connection = self.connect().unwrap();
        connection.write(&self.bytes());
        connection
    }

    pub fn try_send(&self) -> io::Result<Response> {
        self.connect()?.exchange(self)
    }

    #[track_caller]
    pub fn send(&self) -> Response {
        self.try_send().unwrap()
    }

    #[track_caller]
    pub fn status(&self) -> u16 {
        self.send().status
    }
}

impl Response {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body)
            .unwrap_or_else(|_| panic!("{} is no JSON: {}", self.status, self.text()))
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text());
        self
    }

    /// Asserts all that holds of every error that the gateway makes, and returns its message.
    #[track_caller]
    pub fn error(&self, status: u16, code: &str) -> String {
        assert_eq!(self.status, status, "{}", self.text());
        assert_eq!(self.headers.get("content-type"), Some("application/json"));
        assert!(self.headers.get("x-request-id").is_some());
        assert_eq!(self.headers.get("www-authenticate").is_some(), status == 401);
        assert_eq!(
            self.headers.get("retry-after").is_some(),
            matches!(status, 429 | 503)
        );
        let body = self.json();
        assert_eq!(
            (body["error"].as_str(), body.as_object().unwrap().len()),
            (Some(code), 2)
        );
        body["message"].as_str().unwrap().into()
    }
}

impl Connection {
    pub fn open(address: SocketAddr) -> Self {
        Self::open_from(Ipv4Addr::LOCALHOST.into(), address).unwrap()
    }

    fn open_from(source: IpAddr, address: SocketAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        if source != Ipv4Addr::LOCALHOST {
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        socket.connect_timeout(&address.into(), PATIENCE)?;
        let socket = TcpStream::from(socket);
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        Ok(Self {
            stream: BufReader::new(Box::new(socket.try_clone()?)),
            socket,
        })
    }

    pub fn with_tls(self, config: ClientConfig) -> Self {
        let session = ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap()).unwrap();
        Self {
            stream: BufReader::new(Box::new(StreamOwned::new(session, self.stream.into_inner()))),
            ..self
        }
    }

    /// Returns whether it was all sent: a server may answer and close before that.
    pub fn write(&mut self, bytes: &[u8]) -> bool {
        self.stream.get_mut().write_all(bytes).is_ok()
    }

    pub fn exchange(&mut self, request: &Request) -> io::Result<Response> {
        self.write(&request.bytes());
        if request.head.starts_with("HEAD ") {
            return self.head();
        }
        let response = self.response()?;
        // The benchmarks, which are release builds, must not time this.
        if cfg!(debug_assertions) {
            crate::openapi::assert_documented(&request.head, &response);
        }
        Ok(response)
    }

    pub fn head(&mut self) -> io::Result<Response> {
        let (line, headers) = wire::read_head(&mut self.stream)?;
        let status = line.split(' ').nth(1).and_then(|status| status.parse().ok());
        Ok(Response {
            status: status.ok_or(ErrorKind::InvalidData)?,
            headers,
            body: Vec::new(),
        })
    }

    pub fn response(&mut self) -> io::Result<Response> {
        let mut response = self.head()?;
        self.copy_body(&response.headers, &mut response.body)?;
        Ok(response)
    }

    pub fn copy_body(&mut self, headers: &Headers, to: &mut impl Write) -> io::Result<()> {
        wire::copy_body(&mut self.stream, headers, to).map(drop)
    }

    /// The next piece of a chunked body. It is empty at the proper end.
    pub fn chunk(&mut self) -> io::Result<String> {
        let mut chunk = Vec::new();
        wire::copy_chunk(&mut self.stream, &mut chunk)?;
        Ok(String::from_utf8_lossy(&chunk).into())
    }

    /// Asserts that the server closes the connection, and returns what it sent until then.
    #[track_caller]
    pub fn until_closed(&mut self) -> String {
        let started = std::time::Instant::now();
        let mut rest = Vec::new();
        let mut piece = [0; 16 << 10];
        loop {
            assert!(started.elapsed() < PATIENCE, "the connection stayed open");
            match self.stream.read(&mut piece) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Ok(0) | Err(_) => return String::from_utf8_lossy(&rest).into(),
                Ok(length) => rest.extend(&piece[..length]),
            }
        }
    }
}
