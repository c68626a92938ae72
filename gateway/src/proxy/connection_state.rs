//! What is known of a client's connection, and holds for each of its requests.

use std::net::IpAddr;

use http::HeaderValue;

use crate::config::Config;

/// One of the threads that serve connections, counted from zero.
#[derive(Clone, Copy)]
pub struct WorkerId(pub usize);

/// Who is at the other end of a connection.
#[derive(Clone, Copy)]
pub(super) enum Peer {
    /// The socket's own peer, which sent no PROXY preamble.
    Direct(IpAddr),
    /// The source in a balancer's preamble.
    Named(IpAddr),
    /// The preamble of the balancer at this address named no source, so it could be anyone.
    HiddenBehind(IpAddr),
}

/// One client's connection, as its requests see it.
pub(super) struct ConnectionState {
    pub peer: IpAddr,
    learned_as: Peer,
    /// `peer`, written once for all the connection's requests.
    pub peer_text: HeaderValue,
    pub is_tls: bool,
    pub worker: WorkerId,
}

impl ConnectionState {
    pub fn new(learned_as: Peer, is_tls: bool, worker: WorkerId) -> Self {
        let (Peer::Direct(peer) | Peer::Named(peer) | Peer::HiddenBehind(peer)) = learned_as;
        let peer_text =
            HeaderValue::try_from(peer.to_string()).unwrap_or(HeaderValue::from_static("unknown"));
        Self {
            peer,
            learned_as,
            peer_text,
            is_tls,
            worker,
        }
    }

    /// Whether `peer` is a TCP balancer that has not said whose connection this is.
    pub fn hides_client(&self, config: &Config) -> bool {
        let server = &config.server;
        match self.learned_as {
            Peer::Direct(peer) => server.proxy_protocol && server.trusted_proxies.contains(peer),
            Peer::Named(_) => false,
            Peer::HiddenBehind(_) => true,
        }
    }

    /// Whether its forwarding headers are believed.
    pub fn is_trusted(&self, config: &Config) -> bool {
        let server = &config.server;
        match self.learned_as {
            // A balancer's connection from before a reload has no preamble, and carries its client's own headers.
            Peer::Direct(peer) => !server.proxy_protocol && server.trusted_proxies.contains(peer),
            Peer::Named(source) => server.trusted_proxies.contains(source),
            Peer::HiddenBehind(_) => false,
        }
    }
}
