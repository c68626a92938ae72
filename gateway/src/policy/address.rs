//! Clients' addresses, and the networks that they are compared with.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net};

/// The prefix of `::ffff:0:0/96`, under which IPv6 holds the IPv4 addresses.
const MAPPED_PREFIX: u8 = 96;

/// The address that a request comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientAddress {
    Known(IpAddr),
    /// A proxy passed the request on without naming its client, who could be anyone.
    Unknown,
}

impl ClientAddress {
    /// An unknown client is in no network, not even one that holds every address.
    pub fn is_in(self, networks: &[IpNet]) -> bool {
        let Self::Known(address) = self else { return false };
        networks
            .iter()
            .any(|network| network.contains(&address.to_canonical()))
    }

    /// The address for limits and balancing. Unknown clients share one, so that hiding an address gains no quota.
    pub fn counted_as(self) -> IpAddr {
        match self {
            Self::Known(address) => address,
            Self::Unknown => Ipv4Addr::UNSPECIFIED.into(),
        }
    }
}

impl fmt::Display for ClientAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Known(address) => address.fmt(f),
            Self::Unknown => f.write_str("unknown"),
        }
    }
}

/// What limits count by: an IPv4 address, or the /64 that one IPv6 subscriber usually holds whole.
pub fn network_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() & (u128::MAX << 64)).into(),
        v4 => v4,
    }
}

/// Reads a network in CIDR notation, or a single address. Host bits are kept, so that the caller can object to them.
pub fn parse_network(text: &str) -> Option<IpNet> {
    match text.split_once('/') {
        Some((address, prefix)) => IpNet::new(address.parse().ok()?, prefix.parse().ok()?).ok(),
        None => text.parse::<IpAddr>().ok().map(IpNet::from),
    }
}

/// Turns an IPv4 network that is written as IPv6 into IPv4, which is how a client's address is compared.
pub fn canonical_network(network: IpNet) -> IpNet {
    let unmapped = || {
        let IpNet::V6(network) = network else { return None };
        let prefix = network.prefix_len().checked_sub(MAPPED_PREFIX)?;
        Ipv4Net::new(network.addr().to_ipv4_mapped()?, prefix).ok()
    };
    unmapped().map_or(network, IpNet::V4)
}
