//! Finds the addresses of one server's host name.

use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use dns_lookup::{AddrInfoHints, LookupErrorKind, SockType, getaddrinfo};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use crate::config::UpstreamServer;

const TIMEOUT: Duration = Duration::from_secs(3);
/// Limit (Upstreams): Addresses of one host name. The lowest are used, and the log warns of more.
const MAX_ADDRESSES: usize = 64;
/// A name loses its addresses when this many answers in a row say that it has none. One may be a passing fault.
const MISSES_TO_DROP: usize = 3;

/// A server, and what the earlier lookups of its name have found.
pub(super) struct Resolver {
    upstream: String,
    pub server: UpstreamServer,
    misses: AtomicUsize,
    was_capped: AtomicBool,
}

/// What one lookup says.
enum Answer {
    Found(Vec<SocketAddr>),
    NoSuchName,
    /// DNS is down or slow, which says nothing about the name.
    Unknown,
}

impl Resolver {
    pub fn new(upstream: &str, server: &UpstreamServer) -> Self {
        Self {
            upstream: upstream.to_owned(),
            server: server.clone(),
            misses: AtomicUsize::new(0),
            was_capped: AtomicBool::new(false),
        }
    }

    /// `None` if the server should keep the addresses that it has.
    pub async fn resolve(&self) -> Option<Vec<SocketAddr>> {
        let UpstreamServer { host, port, .. } = self.server.clone();
        if let Ok(address) = host.parse::<IpAddr>() {
            return Some(vec![(address, port).into()]);
        }
        match timeout(TIMEOUT, spawn_blocking(move || look_up(&host, port))).await {
            Ok(Ok(answer)) => self.follow(answer),
            _ => None,
        }
    }

    fn follow(&self, answer: Answer) -> Option<Vec<SocketAddr>> {
        match answer {
            Answer::Found(addresses) => {
                self.misses.store(0, Relaxed);
                Some(self.capped(addresses))
            }
            Answer::NoSuchName => {
                let misses = self.misses.fetch_add(1, Relaxed) + 1;
                if misses == MISSES_TO_DROP {
                    log::warn!(
                        upstream = self.upstream.as_str(), host = self.server.host.as_str();
                        "a host name does not exist; any addresses that it had are dropped"
                    );
                }
                (misses >= MISSES_TO_DROP).then(Vec::new)
            }
            Answer::Unknown => None,
        }
    }

    /// Keeps the lowest, so that every node and every lookup chooses alike.
    fn capped(&self, mut addresses: Vec<SocketAddr>) -> Vec<SocketAddr> {
        addresses.sort();
        addresses.dedup();
        let is_capped = addresses.len() > MAX_ADDRESSES;
        let was_capped = self.was_capped.swap(is_capped, Relaxed);
        if is_capped && !was_capped {
            log::warn!(
                upstream = self.upstream.as_str(), host = self.server.host.as_str(), addresses = addresses.len();
                "a host name has too many addresses; only the lowest {MAX_ADDRESSES} are used"
            );
        }
        addresses.truncate(MAX_ADDRESSES);
        addresses
    }
}

/// Blocks. The standard library's lookup does not tell a missing name from a failure of DNS.
fn look_up(host: &str, port: u16) -> Answer {
    let hints = AddrInfoHints {
        socktype: SockType::Stream.into(),
        ..AddrInfoHints::default()
    };
    match getaddrinfo(Some(host), Some(&port.to_string()), Some(hints)) {
        Ok(found) => Answer::Found(found.flatten().map(|info| info.sockaddr).collect()),
        Err(error) => match error.kind() {
            LookupErrorKind::NoName | LookupErrorKind::NoData => Answer::NoSuchName,
            _ => Answer::Unknown,
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_outlast_a_failure_of_dns_but_not_three_misses_in_a_row() {
        let server = UpstreamServer {
            host: "service".into(),
            port: 80,
            tls: false,
            authority: http::HeaderValue::from_static("service"),
        };
        let resolver = Resolver::new("service", &server);
        let found = vec![SocketAddr::from(([192, 0, 2, 1], 80))];
        for _ in 0..2 {
            assert_eq!(resolver.follow(Answer::Found(found.clone())), Some(found.clone()));
            (0..10).for_each(|_| assert_eq!(resolver.follow(Answer::Unknown), None));
            (0..2).for_each(|_| assert_eq!(resolver.follow(Answer::NoSuchName), None));
        }
        assert_eq!(resolver.follow(Answer::NoSuchName), Some(Vec::new()));
    }
}
