//! Works out the client's address from the peer and a trusted proxy's headers.

use std::iter;
use std::net::{IpAddr, SocketAddr};

use http::{HeaderMap, HeaderName};
use ipnet::IpNet;

use super::ClientAddress;

/// Limit (HTTP): Hops that are followed in `X-Forwarded-For`. A client behind more trusted hops is unknown.
const MAX_HOPS: usize = 16;

/// The peers whose forwarding headers are believed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TrustedProxies(pub Vec<IpNet>);

/// Where a request comes from.
#[derive(Debug, PartialEq, Eq)]
pub struct Client {
    pub address: ClientAddress,
    /// For the upstream's `X-Forwarded-For`: the client, then each trusted hop. `None` when the peer is
    /// the client.
    pub chain: Option<String>,
}

impl Client {
    /// `proxies` are those that the request came through, with the nearest to the gateway first.
    pub fn behind(address: ClientAddress, proxies: &[IpAddr]) -> Self {
        let chain = (!proxies.is_empty()).then(|| {
            let hops = proxies.iter().rev().map(IpAddr::to_string);
            iter::once(address.to_string())
                .chain(hops)
                .collect::<Vec<_>>()
                .join(", ")
        });
        Self { address, chain }
    }

    /// The client that the trusted `proxy` names in a header of its own. If that header has more than one value,
    /// the proxy has added to what the client wrote, and neither is believed.
    pub fn named_in(name: &HeaderName, proxy: IpAddr, headers: &HeaderMap) -> Self {
        let mut lines = headers.get_all(name).into_iter();
        let named = match (lines.next(), lines.next()) {
            (Some(only), None) => parse_hop(only.as_bytes()),
            _ => None,
        };
        Self::behind(
            named.map_or(ClientAddress::Unknown, ClientAddress::Known),
            &[proxy],
        )
    }
}

impl TrustedProxies {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|network| network.contains(&address))
    }

    /// Walks the header from the right for as long as each hop is trusted. What lies further left was
    /// written by the client, and is dropped. A trusted hop that forwards for nobody is the client itself.
    pub fn client(&self, peer: IpAddr, headers: &HeaderMap) -> Client {
        let lines = headers.get_all("x-forwarded-for").into_iter().rev();
        let mut entries = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
        let mut proxies = Vec::new();
        let mut sender = peer;
        while self.contains(sender)
            && let Some(entry) = entries.next()
        {
            proxies.push(sender);
            match parse_hop(entry).filter(|_| proxies.len() <= MAX_HOPS) {
                Some(hop) => sender = hop,
                None => return Client::behind(ClientAddress::Unknown, &proxies),
            }
        }
        Client::behind(ClientAddress::Known(sender), &proxies)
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
