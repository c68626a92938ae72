//! What is known of a client's connection, and holds for each of its requests.

use std::net::IpAddr;

use http::HeaderValue;

use crate::policy::TrustedProxies;

/// One of the threads that serve connections, counted from zero.
#[derive(Clone, Copy)]
pub struct WorkerId(pub usize);

/// Where a connection is from, and which worker serves it.
/// Who is at the other end of a connection.
#[derive(Clone, Copy)]
pub(super) enum Peer {
    /// The socket's own peer, or the source in a balancer's PROXY preamble.
    Known(IpAddr),
    /// The preamble of the balancer at this address named no source, so it could be anyone.
    HiddenBehind(IpAddr),
}

/// One client's connection, as its requests see it.
pub(super) struct ConnectionState {
    pub peer: IpAddr,
    is_peer_known: bool,
    /// `peer`, written once for all the connection's requests.
    pub peer_text: HeaderValue,
    pub is_tls: bool,
    pub worker: WorkerId,
}

impl ConnectionState {
    pub fn new(peer: Peer, is_tls: bool, worker: WorkerId) -> Self {
        let is_peer_known = matches!(peer, Peer::Known(_));
        let (Peer::Known(peer) | Peer::HiddenBehind(peer)) = peer;
        let peer_text =
            HeaderValue::try_from(peer.to_string()).unwrap_or(HeaderValue::from_static("unknown"));
        Self {
            peer,
            is_peer_known,
            peer_text,
            is_tls,
            worker,
        }
    }

    /// Whether its forwarding headers are believed.
    pub fn is_from(&self, proxies: &TrustedProxies) -> bool {
        self.is_peer_known && proxies.contains(self.peer)
    }
}
