//! Works out the client's address from the peer and `X-Forwarded-For`.

use std::net::{IpAddr, SocketAddr};

use http::HeaderMap;
use ipnet::IpNet;

/// Hops that are followed. The furthest of them counts as the client if all are trusted.
const MAX_HOPS: usize = 16;

/// The peers whose forwarding headers are believed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TrustedProxies(pub Vec<IpNet>);

/// Where a request comes from.
#[derive(Debug, PartialEq, Eq)]
pub struct Client {
    pub address: IpAddr,
    /// For the upstream's `X-Forwarded-For`: the client, then each trusted hop. `None` when the peer is
    /// the client.
    pub chain: Option<String>,
}

impl TrustedProxies {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|network| network.contains(&address))
    }

    /// Walks the header from the right for as long as each hop is trusted. What lies further left was
    /// written by the client, and is dropped.
    pub fn client(&self, peer: IpAddr, headers: &HeaderMap) -> Client {
        if !self.contains(peer) {
            return Client {
                address: peer,
                chain: None,
            };
        }
        let lines = headers.get_all("x-forwarded-for").into_iter().rev();
        let entries = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
        let mut hops = vec![peer];
        let mut address = peer;
        for hop in entries.take(MAX_HOPS).map_while(parse_hop) {
            hops.push(hop);
            address = hop;
            if !self.contains(hop) {
                break;
            }
        }
        let chain = hops
            .iter()
            .rev()
            .map(IpAddr::to_string)
            .collect::<Vec<_>>()
            .join(", ");
        Client {
            address,
            chain: (hops.len() > 1).then_some(chain),
        }
    }
}

/// Some load balancers add the port, or brackets.
fn parse_hop(entry: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(entry).ok()?.trim_ascii();
    let bare = text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
        .unwrap_or(text);
    let address = bare
        .parse()
        .or_else(|_| text.parse::<SocketAddr>().map(|socket| socket.ip()));
    address.ok().map(|address: IpAddr| address.to_canonical())
}
