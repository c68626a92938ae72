//! A TCP relay on loopback, which plays the network between a client and its server: an address that moves,
//! connections that go silent, and distance.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Passes each connection to its `port` on to a server's port.
pub struct Relay {
    pub port: u16,
    state: Arc<Mutex<State>>,
    acceptor: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct State {
    /// With none, connections are accepted and never answered.
    target: Option<u16>,
    delay: Duration,
    links: Vec<Arc<Link>>,
    is_stopped: bool,
}

/// A client's connection, and the one that was made to the server for it.
struct Link {
    client: TcpStream,
    server: Option<TcpStream>,
    is_silent: AtomicBool,
}

impl Relay {
    pub fn to(target: u16) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let port = listener.local_addr().unwrap().port();
        let state = Arc::new(Mutex::new(State {
            target: Some(target),
            ..State::default()
        }));
        let shared = Arc::clone(&state);
        let acceptor = thread::spawn(move || accept(&listener, &shared));
        Self {
            port,
            state,
            acceptor: Some(acceptor),
        }
    }

    /// New connections go to `target`. Open ones stay with their server, as after a change in DNS.
    pub fn point_at(&self, target: u16) {
        self.state.lock().unwrap().target = Some(target);
    }

    /// New connections are accepted and never answered, until [`Relay::point_at`].
    pub fn point_nowhere(&self) {
        self.state.lock().unwrap().target = None;
    }

    /// Open connections stay open and pass nothing more, not even a close. New ones work.
    pub fn silence(&self) {
        for link in &self.state.lock().unwrap().links {
            link.is_silent.store(true, SeqCst);
        }
    }

    /// Closes every open connection.
    pub fn cut(&self) {
        for link in self.state.lock().unwrap().links.drain(..) {
            link.close();
        }
    }

    /// Closes the connections that have gone silent.
    pub fn cut_silent(&self) {
        let links = &mut self.state.lock().unwrap().links;
        for link in links.extract_if(.., |link| link.is_silent.load(SeqCst)) {
            link.close();
        }
    }

    /// Holds back each piece that the server sends, on every connection.
    pub fn delay(&self, delay: Duration) {
        self.state.lock().unwrap().delay = delay;
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.state.lock().unwrap().is_stopped = true;
        // The acceptor looks at the flag when a connection arrives.
        if TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).is_ok() {
            let _ = self.acceptor.take().map(JoinHandle::join);
        }
        self.cut();
    }
}

impl Link {
    fn close(&self) {
        for socket in self.server.iter().chain([&self.client]) {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }

    /// Copies one direction until it ends. Returns whether that ended the link.
    fn pump(&self, mut from: &TcpStream, mut to: &TcpStream, delay: impl Fn() -> Duration) -> bool {
        let _ = to.set_nodelay(true);
        let mut buffer = [0; 16 << 10];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            thread::sleep(delay());
            if !self.is_silent.load(SeqCst) && to.write_all(&buffer[..count]).is_err() {
                break;
            }
        }
        !self.is_silent.load(SeqCst)
    }
}

fn accept(listener: &TcpListener, shared: &Arc<Mutex<State>>) {
    for client in listener.incoming().flatten() {
        let mut state = shared.lock().unwrap();
        if state.is_stopped {
            return;
        }
        let connected = state
            .target
            .map(|port| TcpStream::connect((Ipv4Addr::LOCALHOST, port)));
        let Ok(server) = connected.transpose() else {
            continue;
        };
        let link = Arc::new(Link {
            client,
            server,
            is_silent: AtomicBool::new(false),
        });
        state.links.push(Arc::clone(&link));
        for is_answer in [false, true] {
            let link = Arc::clone(&link);
            let shared = Arc::clone(shared);
            thread::spawn(move || relay_one_way(&link, is_answer, &shared));
        }
    }
}

fn relay_one_way(link: &Arc<Link>, is_answer: bool, shared: &Mutex<State>) {
    let Some(server) = &link.server else { return };
    let has_ended = if is_answer {
        link.pump(server, &link.client, || shared.lock().unwrap().delay)
    } else {
        link.pump(&link.client, server, || Duration::ZERO)
    };
    if has_ended {
        link.close();
        shared
            .lock()
            .unwrap()
            .links
            .retain(|other| !Arc::ptr_eq(other, link));
    }
}
