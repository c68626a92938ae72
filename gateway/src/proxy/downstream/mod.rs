//! From an accepted socket to requests that pingora can take.
//!
//! pingora's own connection loop has no deadline for a header, no cap on connections, and no way to end a
//! response from outside. This one has. Each request still runs through pingora's `ProxyHttp`.

mod batching;
mod frames;
pub mod head;
mod http1;
mod http2;
mod stream;
mod tls;

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pingora::proxy::{HttpProxy, http_proxy};
use pingora::server::configuration::ServerConf;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, Sleep, timeout, timeout_at};
use tokio_rustls::TlsAcceptor;

use self::stream::{ClientStream, Transport};
use super::Gateway;
use super::connection_state::ConnectionState;
use super::context::{REQUEST_ID, new_request_id};
use super::hooks::Hooks;
use crate::limits::ConnectionLimit;
use crate::policy::{Denial, Reason};
use crate::services::reply;
use crate::telemetry::metrics::METRICS;

/// How often a connection looks up from its work. It bounds how long a stream outlives its credential.
const TICK: Duration = Duration::from_millis(500);
/// How long a closing connection is still read from.
const LINGER: Duration = Duration::from_secs(2);
/// Connections over the cap that are being told so. Any more are just closed.
const MAX_BEING_REFUSED: usize = 64;
const MAX_ATTEMPTS: usize = 8;

/// The public listener's side of the gateway.
pub struct DownstreamServer {
    gateway: Arc<Gateway>,
    proxy: Arc<HttpProxy<Hooks>>,
    pub connections: Arc<ConnectionLimit>,
    tls: Option<TlsAcceptor>,
    refusals: Semaphore,
    /// pingora wants one. It never changes: draining goes by the gateway's own flag.
    shutdown: watch::Receiver<bool>,
}

impl DownstreamServer {
    pub fn new(gateway: &Arc<Gateway>, threads: usize, max_connections: usize) -> Result<Arc<Self>, String> {
        // pingora multiplies the pool's size by the threads.
        let upstream_keepalive_pool_size = max_connections.clamp(128, 4096).div_ceil(threads);
        let conf = ServerConf {
            threads,
            upstream_keepalive_pool_size,
            max_retries: MAX_ATTEMPTS,
            ..super::upstream::base_conf()
        };
        Ok(Arc::new(Self {
            proxy: Arc::new(http_proxy(&Arc::new(conf), Hooks(Arc::clone(gateway)))),
            gateway: Arc::clone(gateway),
            connections: ConnectionLimit::new(max_connections),
            tls: tls::acceptor(gateway)?,
            refusals: Semaphore::new(MAX_BEING_REFUSED),
            shutdown: watch::channel(false).1,
        }))
    }

    pub async fn serve(self: Arc<Self>, socket: TcpStream, peer: IpAddr) {
        let (config, peer) = (self.gateway.config(), peer.to_canonical());
        let (limits, is_trusted) = (config.limits, config.server.trusted_proxies.contains(peer));
        drop(config);
        let first_deadline = Instant::now() + limits.header_timeout;
        let share = limits
            .max_connections_per_address
            .unwrap_or_else(|| self.connections.default_share());
        let Some(_permit) = self
            .connections
            .acquire(peer, if is_trusted { usize::MAX } else { share })
            .await
        else {
            return Box::pin(self.reject(socket)).await;
        };
        let _ = socket.set_nodelay(true);
        let (transport, is_http2): (Box<dyn Transport>, bool) = match &self.tls {
            None => (Box::new(socket), false),
            Some(acceptor) => match Box::pin(self.tls_handshake(acceptor, socket, first_deadline)).await {
                Some(secured) => secured,
                None => return,
            },
        };
        let connection = ConnectionState::new(peer, self.tls.is_some());
        let (stream, returned) = ClientStream::new(transport, limits.write_timeout);
        if is_http2 {
            Box::pin(http2::serve(&self, stream, &connection, first_deadline)).await;
        } else if !http1::serve(&self, stream, Arc::clone(&connection), first_deadline).await {
            return;
        }
        let Ok(transport) = returned.await else { return };
        if connection.close_ends_answer.load(Relaxed) {
            // Only a reset tells the client that the answer was cut short.
            let _ = socket2::SockRef::from(transport.socket()).set_linger(Some(Duration::ZERO));
            return;
        }
        Box::pin(timeout(LINGER, linger(transport))).await.ok();
    }

    async fn tls_handshake(
        &self,
        acceptor: &TlsAcceptor,
        socket: TcpStream,
        deadline: Instant,
    ) -> Option<(Box<dyn Transport>, bool)> {
        let outcome = tokio::select! {
            outcome = timeout_at(deadline, acceptor.accept(socket)) => outcome,
            () = async { tokio::time::sleep(TICK).await; self.close_requested().await } => return None,
        };
        let Ok(Ok(secured)) = outcome else {
            METRICS
                .connections_dropped
                .with_label_values(&["tls_handshake"])
                .inc();
            return None;
        };
        let is_http2 = secured.get_ref().1.alpn_protocol() == Some(b"h2");
        Some((Box::new(secured), is_http2))
    }

    /// Over TLS a refusal would cost a handshake, which is what an overloaded gateway can least afford.
    async fn reject(&self, mut socket: TcpStream) {
        let Some(_permit) = self.refusals.try_acquire().ok().filter(|_| self.tls.is_none()) else {
            return;
        };
        let mut refusal = reply::denial(&Denial::from(Reason::ConnectionLimit));
        refusal.headers_mut().insert(REQUEST_ID, new_request_id());
        let tell = async {
            socket.write_all(&reply::to_wire(&refusal, true)).await.ok()?;
            linger(Box::new(socket)).await
        };
        let _ = timeout(TICK, tell).await;
    }

    /// For a connection that has had no request for a tick.
    async fn close_requested(&self) {
        tokio::select! {
            () = self.gateway.draining() => {}
            () = self.connections.shed_requested() => {}
        }
    }

    /// Runs a request under watch. `None` when it was cut off.
    async fn watched<T>(
        &self,
        connection: &ConnectionState,
        mut tick: Pin<&mut Sleep>,
        request: impl Future<Output = T>,
    ) -> Option<T> {
        let watch = async {
            // The first tick may come at any moment, so it only starts the count.
            let mut is_long = false;
            loop {
                tick.as_mut().await;
                tick.as_mut().reset(Instant::now() + TICK);
                if std::mem::replace(&mut is_long, true)
                    && Box::pin(connection.must_be_cut(&self.gateway)).await
                {
                    return;
                }
            }
        };
        tokio::select! {
            biased;
            outcome = request => Some(outcome),
            () = watch => None,
        }
    }
}

/// Closing a socket with unread data resets it, and the client may then lose the answer that it was sent.
async fn linger(mut transport: Box<dyn Transport>) -> Option<()> {
    transport.shutdown().await.ok()?;
    let mut waste = vec![0; 8 << 10];
    while transport.read(&mut waste).await.ok()? > 0 {}
    Some(())
}
