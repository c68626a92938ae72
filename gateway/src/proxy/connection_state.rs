//! What is known of a client's connection, and holds for each of its requests.

use std::net::IpAddr;

use http::HeaderValue;

/// One of the threads that serve connections, counted from zero.
#[derive(Clone, Copy)]
pub struct WorkerId(pub usize);

/// Where a connection is from, and which worker serves it.
pub(super) struct ConnectionState {
    pub peer: IpAddr,
    /// `peer`, written once for all the connection's requests.
    pub peer_text: HeaderValue,
    pub is_tls: bool,
    pub worker: WorkerId,
}

impl ConnectionState {
    pub fn new(peer: IpAddr, is_tls: bool, worker: WorkerId) -> Self {
        let peer_text =
            HeaderValue::try_from(peer.to_string()).unwrap_or(HeaderValue::from_static("unknown"));
        Self {
            peer,
            peer_text,
            is_tls,
            worker,
        }
    }
}
