//! From an accepted socket to requests.
//!
//! pingora's own connection loop has no deadline for a header and no cap on connections. This one has both.

pub(crate) mod frames;
pub mod head;
mod header_clock;
mod http1;
mod http1_client;
mod http2;
mod http2_client;
mod http2_delivery;
mod http2_stream;
mod http2_window;
pub(crate) mod proxy_protocol;
mod tally;
mod tls;

use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout_at};
use tokio_rustls::server::TlsStream;

use self::proxy_protocol::PreambleError;
use super::connection_state::{ConnectionState, Peer};
use super::context::{REQUEST_ID, new_request_id};
use super::session_io::SocketHandle;
use super::socket::Socket;
use super::{Gateway, TICK, WorkerId};
use crate::limits::{ConnectionLimit, ConnectionPermit};
use crate::policy::Reason;
use crate::services::reply;
use crate::telemetry::metrics::METRICS;
use crate::telemetry::throttled_error::ThrottledError;

/// How long a closing connection is still read from.
const LINGER: Duration = Duration::from_secs(2);
/// Connections over the cap that are being told so. Any more are just closed.
const MAX_BEING_REFUSED: usize = 64;
/// A client that leaves this many TCP keep-alive probes unanswered has gone.
const KEEPALIVE_PROBES: u32 = 3;

/// The public listener's side of the gateway.
pub struct DownstreamServer {
    gateway: Arc<Gateway>,
    pub connections: Arc<ConnectionLimit>,
    tls: Option<tls::Acceptor>,
    refusals: Semaphore,
    bad_preambles: ThrottledError,
}

/// How a connection ends.
enum Closing {
    /// The client has no answer left to read.
    Plain,
    /// The client may still have an answer to read.
    Lingering,
    /// An answer was cut short, and a proper close would make it look whole.
    Reset,
}

impl DownstreamServer {
    pub fn new(gateway: &Arc<Gateway>, max_connections: usize) -> Result<Arc<Self>, String> {
        Ok(Arc::new(Self {
            gateway: Arc::clone(gateway),
            connections: ConnectionLimit::new(max_connections),
            tls: tls::Acceptor::new(gateway).map_err(|error| format!("cannot set up TLS: {error}"))?,
            refusals: Semaphore::new(MAX_BEING_REFUSED),
            bad_preambles: ThrottledError::default(),
        }))
    }

    /// Serves a connection until it ends. An idle one holds this future, so whatever is rare or brief is boxed.
    pub async fn serve(self: Arc<Self>, mut tcp: TcpStream, address: IpAddr, worker: WorkerId) {
        let address = address.to_canonical();
        let first_deadline = Instant::now() + self.gateway.config().limits.header_timeout;
        let mut peer = Peer::Direct(address);
        let Some(mut permit) = self.connections.acquire(address, self.share_of(address)).await else {
            return Box::pin(self.reject(tcp)).await;
        };
        if self.expects_preamble(address) {
            match Box::pin(self.read_preamble(&mut tcp, address, first_deadline)).await {
                Some(named) => peer = named,
                None => return,
            }
            if !self.count_against(peer, &mut permit) {
                drop(permit);
                return Box::pin(self.reject(tcp)).await;
            }
        }
        self.set_options(&tcp);
        let mut is_http2 = false;
        let socket = SocketHandle::new(match &self.tls {
            None => Socket::new(tcp),
            Some(acceptor) => match Box::pin(self.tls_handshake(acceptor, tcp, first_deadline)).await {
                Some(secured) => {
                    is_http2 = secured.get_ref().1.alpn_protocol() == Some(b"h2");
                    Socket::new(secured)
                }
                None => return,
            },
        });
        let connection = ConnectionState::new(peer, self.tls.is_some(), worker);
        let closing = if is_http2 {
            Box::pin(http2::serve(&self, &socket, connection, first_deadline)).await
        } else {
            http1::serve(&self, &socket, &connection, first_deadline).await
        };
        match closing {
            Closing::Plain => {}
            Closing::Lingering => Box::pin(linger(&socket, sleep(LINGER))).await,
            Closing::Reset => socket.lock().reset_on_close(),
        }
    }

    fn expects_preamble(&self, address: IpAddr) -> bool {
        let server = &self.gateway.config().server;
        server.proxy_protocol && server.trusted_proxies.contains(address)
    }

    /// `None` if the connection must close. Without a preamble its client would be trusted as the balancer is.
    async fn read_preamble(&self, tcp: &mut TcpStream, balancer: IpAddr, deadline: Instant) -> Option<Peer> {
        let outcome = tokio::select! {
            outcome = timeout_at(deadline, proxy_protocol::read_source(tcp)) => outcome,
            () = async { sleep(TICK).await; self.close_requested().await } => return None,
        };
        match outcome.unwrap_or(Err(PreambleError::Late)) {
            Ok(source) => Some(source.map_or(Peer::HiddenBehind(balancer), Peer::Named)),
            Err(PreambleError::Closed(_)) => None,
            Err(error) => {
                METRICS
                    .connections_dropped
                    .with_label_values(&["proxy_protocol"])
                    .inc();
                if self.bad_preambles.record() {
                    log::warn!(peer:% = balancer, cause:% = error; "a trusted proxy sent no usable PROXY preamble");
                }
                None
            }
        }
    }

    /// Moves a connection from the balancer's count to its client's. False if the client has too many.
    fn count_against(&self, peer: Peer, permit: &mut ConnectionPermit) -> bool {
        match peer {
            Peer::Named(source) => permit.transfer(source, self.share_of(source)),
            Peer::Direct(_) | Peer::HiddenBehind(_) => true,
        }
    }

    fn set_options(&self, tcp: &TcpStream) {
        let _ = tcp.set_nodelay(true);
        if let Some(silence) = self.gateway.config().server.tcp_keepalive {
            let probes = TcpKeepalive::new()
                .with_time(silence)
                .with_interval(silence)
                .with_retries(KEEPALIVE_PROBES);
            let _ = SockRef::from(tcp).set_tcp_keepalive(&probes);
        }
    }

    /// How many connections this address may have.
    fn share_of(&self, peer: IpAddr) -> usize {
        let config = self.gateway.config();
        if config.server.trusted_proxies.contains(peer) {
            return usize::MAX;
        }
        config
            .limits
            .max_connections_per_address
            .unwrap_or_else(|| self.connections.default_share())
    }

    async fn tls_handshake(
        &self,
        acceptor: &tls::Acceptor,
        tcp: TcpStream,
        deadline: Instant,
    ) -> Option<TlsStream<TcpStream>> {
        let outcome = tokio::select! {
            outcome = timeout_at(deadline, acceptor.accept(tcp)) => outcome,
            () = async { sleep(TICK).await; self.close_requested().await } => return None,
        };
        let Ok(Ok(secured)) = outcome else {
            METRICS
                .connections_dropped
                .with_label_values(&["tls_handshake"])
                .inc();
            return None;
        };
        Some(secured)
    }

    /// Tells a client that there is no room. Over TLS that would cost a handshake, which is what an overloaded
    /// gateway can least afford.
    async fn reject(&self, tcp: TcpStream) {
        if self.tls.is_some() {
            return;
        }
        let Ok(_permit) = self.refusals.try_acquire() else {
            return;
        };
        let mut refusal = reply::denial(&Reason::ConnectionLimit.into());
        refusal.headers_mut().insert(REQUEST_ID, new_request_id());
        let socket = SocketHandle::new(Socket::new(tcp));
        socket.lock().enqueue(&reply::to_wire(&refusal, true));
        linger(&socket, sleep(TICK)).await;
    }

    /// For a connection that has had no request for a tick.
    async fn close_requested(&self) {
        tokio::select! {
            () = self.gateway.draining() => {}
            () = self.connections.shed_requested() => {}
        }
    }
}

/// Sends what is queued, and then reads and drops what the client still sends. Closing a socket with unread data
/// resets it, and the client may then lose the answer that it was sent.
async fn linger(socket: &SocketHandle, time_is_up: impl Future<Output = ()>) {
    let mut time_is_up = pin!(time_is_up);
    let is_shut_down = tokio::select! {
        biased;
        outcome = poll_fn(|cx| socket.lock().poll_shutdown(cx)) => outcome.is_ok(),
        () = &mut time_is_up => false,
    };
    if !is_shut_down {
        return socket.lock().reset_on_close();
    }
    let drain = async { while poll_fn(|cx| socket.lock().poll_append(cx, &mut BytesMut::new())).await {} };
    tokio::select! {
        () = drain => {}
        () = time_is_up => {}
    }
}
