//! The two listening sockets.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::admin::Admin;
use super::descriptors::Descriptors;
use super::workers::Workers;
use crate::backoff::Backoff;
use crate::config::Server;
use crate::proxy::Gateway;
use crate::proxy::downstream::DownstreamServer;
use crate::tasks::Tasks;

/// The kernel lowers it to `net.core.somaxconn`.
const BACKLOG: i32 = 65_535;
/// After a failure to accept, which most often means that the process is out of file descriptors.
const ACCEPT_BACKOFF: Backoff = Backoff::constant(Duration::from_millis(20));

/// The public and the admin socket, which an upgrade passes on.
pub(super) struct Listeners {
    pub public: TcpListener,
    pub admin: TcpListener,
    pub public_address: SocketAddr,
    pub admin_address: SocketAddr,
}

impl Listeners {
    /// Finds a port that is taken before anything else has been started. It does not listen.
    pub fn ensure_free(server: &Server) -> Result<(), String> {
        [
            ("server.listen", server.listen),
            ("server.admin_listen", server.admin_listen),
        ]
        .into_iter()
        .try_for_each(|(setting, address)| {
            bind(address)
                .map(drop)
                .map_err(|error| cannot_listen(setting, address, &error))
        })
    }

    /// `inherited` is the public and the admin socket of the process before, each used if it still fits.
    pub fn open(server: &Server, inherited: Vec<TcpListener>) -> Result<Self, String> {
        let mut inherited = inherited.into_iter();
        let mut open = |setting: &str, wanted: SocketAddr| {
            let fits = |has: SocketAddr| has == wanted || (wanted.port() == 0 && has.ip() == wanted.ip());
            let held = inherited
                .next()
                .and_then(|listener| Some((listener.local_addr().ok()?, listener)));
            match held {
                Some((has, listener)) if fits(has) => Ok((has, listener)),
                _ => listen_anew(setting, wanted, held.map(|(has, _)| has)),
            }
        };
        let (public_address, public) = open("server.listen", server.listen)?;
        let (admin_address, admin) = open("server.admin_listen", server.admin_listen)?;
        Ok(Self {
            public,
            admin,
            public_address,
            admin_address,
        })
    }

    /// Returns the tasks that accept on the public and on the admin socket.
    pub fn accept(
        &self,
        gateway: &Arc<Gateway>,
        downstream: &Arc<DownstreamServer>,
        workers: Workers,
        descriptors: Descriptors,
    ) -> Result<(Tasks, Tasks), String> {
        let admin = Admin::new(gateway, &downstream.connections);
        let downstream = Arc::clone(downstream);
        let most_open = descriptors.clients + descriptors.waiting;
        let public = accept(&self.public, most_open, move |socket, peer, place| {
            let downstream = Arc::clone(&downstream);
            // The socket leaves this runtime for the worker's.
            let Ok(socket) = socket.into_std() else { return };
            workers.spawn(async move |worker| {
                if let Ok(socket) = TcpStream::from_std(socket) {
                    downstream.serve(socket, peer.ip(), worker).await;
                }
                drop(place);
            });
        });
        // It closes a connection past its own limit at once.
        let admin = accept(&self.admin, 1, move |socket, _, _| admin.take(socket));
        public
            .and_then(|public| Ok((public, admin?)))
            .map_err(|error| format!("cannot accept connections: {error}"))
    }
}

/// `held` is where the process before listens, which it does until this one has taken over.
fn listen_anew(
    setting: &str,
    wanted: SocketAddr,
    held: Option<SocketAddr>,
) -> Result<(SocketAddr, TcpListener), String> {
    let opened = listen(wanted).and_then(|listener| Ok((listener.local_addr()?, listener)));
    opened.map_err(|error| {
        let message = cannot_listen(setting, wanted, &error);
        match held {
            Some(held) if held.port() == wanted.port() && error.kind() == io::ErrorKind::AddrInUse => {
                format!("{message}; the running process holds {held}, so this change needs a restart")
            }
            _ => message,
        }
    })
}

fn cannot_listen(setting: &str, address: SocketAddr, error: &io::Error) -> String {
    format!("cannot listen on {address} ({setting}): {error}")
}

fn bind(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = bind(address)?;
    socket.listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    Ok(socket.into())
}

/// `take` gets each socket with one of `places`. While it holds them all, new connections wait in the kernel.
fn accept(
    listener: &TcpListener,
    places: usize,
    take: impl Fn(TcpStream, SocketAddr, OwnedSemaphorePermit) + Send + 'static,
) -> io::Result<Tasks> {
    let listener = tokio::net::TcpListener::from_std(listener.try_clone()?)?;
    let tasks = Tasks::default();
    tasks.spawn(async move {
        let mut backoff = ACCEPT_BACKOFF;
        let mut is_failing = false;
        let places = Arc::new(Semaphore::new(places));
        while let Ok(place) = Arc::clone(&places).acquire_owned().await {
            match listener.accept().await {
                Ok((socket, peer)) => {
                    is_failing = false;
                    take(socket, peer, place);
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !std::mem::replace(&mut is_failing, true) {
                        log::error!(cause:% = error; "cannot accept a connection");
                    }
                    backoff.wait().await;
                }
            }
        }
    });
    Ok(tasks)
}
