//! Keeps a caller on one server, by rendezvous hashing.
//!
//! Each caller ranks all servers, and takes the highest that is healthy. Nodes agree without talking, and a server
//! that leaves moves only its own callers. Nodes of two releases must agree too, so the hash must not change.

use std::net::{IpAddr, SocketAddr};

use sha2::{Digest, Sha256};

use crate::policy::{Identity, network_of};

/// What stays the same about a caller from one request to the next, as a hash.
#[derive(Clone, Copy)]
pub(in crate::proxy) struct Affinity(u64);

/// A server's address, as a hash.
#[derive(Clone, Copy)]
pub(super) struct ServerHash(u64);

impl Affinity {
    /// An agent is its organization and name, whichever key it uses. A public route knows only the client's address.
    pub fn of(identity: Option<&Identity>, client: IpAddr) -> Self {
        let Some(identity) = identity else {
            return Self(hash(&["address", &network_of(client).to_string()]));
        };
        Self(match identity.agent() {
            Some(name) => hash(&["agent", identity.org().unwrap_or_default(), name]),
            None => hash(&["person", identity.subject()]),
        })
    }

    /// SplitMix64's finalizer, which makes the ranks of one caller independent of each other.
    pub(super) fn rank(self, server: ServerHash) -> u64 {
        let mut bits = self.0 ^ server.0;
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ (bits >> 31)
    }
}

impl ServerHash {
    pub fn of(address: SocketAddr) -> Self {
        Self(hash(&["server", &address.to_string()]))
    }
}

fn hash(parts: &[&str]) -> u64 {
    let mut hasher = Sha256::new();
    for part in parts {
        hasher.update((part.len() as u64).to_be_bytes());
        hasher.update(part);
    }
    hasher
        .finalize()
        .first_chunk()
        .copied()
        .map_or(0, u64::from_be_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn choice(caller: u32, servers: u16) -> u16 {
        let affinity = Affinity::of(None, IpAddr::V4(caller.into()));
        let rank = |port: &u16| affinity.rank(ServerHash::of(([10, 0, 0, 1], *port).into()));
        (0..servers).max_by_key(rank).unwrap()
    }

    #[test]
    fn callers_spread_evenly_and_a_new_server_takes_callers_only_for_itself() {
        let mut counts = [0; 4];
        for caller in 0..2000 {
            let chosen = choice(caller, 4);
            assert!(chosen == 3 || chosen == choice(caller, 3));
            counts[usize::from(chosen)] += 1;
        }
        assert!(
            counts.iter().all(|count| (425..575).contains(count)),
            "{counts:?}"
        );
    }

    #[test]
    fn the_hash_is_that_of_every_release() {
        let affinity = Affinity::of(None, [192, 0, 2, 1].into());
        assert_eq!(
            affinity.rank(ServerHash::of(([10, 0, 0, 1], 80).into())),
            0x9290a1ab3ae05a1e
        );
    }
}
