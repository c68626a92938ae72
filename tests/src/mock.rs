//! An HTTP/1.1 server that records what it is sent, and answers as a test tells it to.

use std::collections::HashMap;
use std::io::{self, BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use rustls::{ServerConfig, ServerConnection, StreamOwned};
use socket2::SockRef;

use crate::wait::PATIENCE;
use crate::wire::{self, Headers, Stream};

/// Later requests are counted and not kept.
const KEPT: usize = 5000;

/// Writes a whole response. An error closes the connection.
type Answer = dyn Fn(&Seen, &mut dyn Write) -> io::Result<()> + Send + Sync;

pub struct Mock {
    pub address: SocketAddr,
    state: Arc<State>,
    listener: TcpListener,
    acceptor: Option<JoinHandle<()>>,
}

#[derive(Clone, Debug, Default)]
pub struct Seen {
    pub method: String,
    pub target: String,
    pub headers: Headers,
    pub body: Vec<u8>,
    pub trailers: Vec<String>,
    /// Whether the body came to its proper end.
    pub is_whole: bool,
}

struct State {
    answer: Box<Answer>,
    tls: Option<Arc<ServerConfig>>,
    seen: Mutex<Vec<Seen>>,
    begun: AtomicUsize,
    open: Mutex<HashMap<usize, TcpStream>>,
    is_stopped: AtomicBool,
}

impl Mock {
    pub fn start(
        port: u16,
        tls: Option<ServerConfig>,
        answer: impl Fn(&Seen, &mut dyn Write) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
        let state = Arc::new(State {
            answer: Box::new(answer),
            tls: tls.map(Arc::new),
            seen: Mutex::default(),
            begun: AtomicUsize::new(0),
            open: Mutex::default(),
            is_stopped: AtomicBool::new(false),
        });
        let address = listener.local_addr().unwrap();
        let shared = Arc::clone(&state);
        Self {
            address,
            state,
            listener: listener.try_clone().unwrap(),
            acceptor: Some(thread::spawn(move || accept(&listener, &shared))),
        }
    }

    pub fn url(&self) -> String {
        match self.state.tls {
            Some(_) => format!("https://localhost:{}", self.address.port()),
            None => format!("http://{}", self.address),
        }
    }

    /// Requests whose header has arrived.
    pub fn count(&self) -> usize {
        self.state.begun.load(SeqCst)
    }

    pub fn seen(&self) -> Vec<Seen> {
        self.state.seen.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn last(&self) -> Seen {
        self.state
            .seen
            .lock()
            .unwrap()
            .last()
            .expect("no request has arrived")
            .clone()
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.state.is_stopped.store(true, SeqCst);
        // This wakes the acceptor, and frees the port even while a program that is being started holds a copy of the socket.
        let _ = SockRef::from(&self.listener).shutdown(Shutdown::Both);
        let _ = self.acceptor.take().map(JoinHandle::join);
        for socket in self.state.open.lock().unwrap().values() {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }
}

pub fn reply(to: &mut dyn Write, status: u16, body: &str) -> io::Result<()> {
    let length = body.len();
    let head = format!(
        "HTTP/1.1 {status} Mock\r\nContent-Type: application/json\r\nContent-Length: {length}\r\n\r\n"
    );
    to.write_all((head + body).as_bytes())
}

fn accept(listener: &TcpListener, state: &Arc<State>) {
    let sockets = listener.incoming().take_while(|_| !state.is_stopped.load(SeqCst));
    for (number, socket) in sockets.flatten().enumerate() {
        let state = Arc::clone(state);
        state
            .open
            .lock()
            .unwrap()
            .insert(number, socket.try_clone().unwrap());
        thread::spawn(move || {
            let _ = serve(socket, &state);
            state.open.lock().unwrap().remove(&number);
        });
    }
}

fn serve(socket: TcpStream, state: &State) -> io::Result<()> {
    socket.set_nodelay(true)?;
    socket.set_write_timeout(Some(PATIENCE * 2))?;
    let mut stream: BufReader<Box<dyn Stream>> = BufReader::new(match &state.tls {
        Some(tls) => Box::new(StreamOwned::new(
            ServerConnection::new(Arc::clone(tls)).unwrap(),
            socket,
        )),
        None => Box::new(socket),
    });
    loop {
        let (line, headers) = wire::read_head(&mut stream)?;
        let mut words = line.split(' ').map(String::from);
        let method = words.next().unwrap_or_default();
        let target = words.next().unwrap_or_default();
        let mut seen = Seen {
            method,
            target,
            headers,
            ..Seen::default()
        };
        let number = state.begun.fetch_add(1, SeqCst);
        let ending = wire::copy_body(&mut stream, &seen.headers, &mut seen.body);
        seen.is_whole = ending.is_ok();
        seen.trailers = ending.as_ref().cloned().unwrap_or_default();
        if number < KEPT {
            state.seen.lock().unwrap().push(seen.clone());
        }
        ending?;
        (state.answer)(&seen, stream.get_mut())?;
    }
}
