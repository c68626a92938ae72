//! Shares out the limit on open files, so that no kind of socket can take the descriptors of another.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::config::{Config, DEFAULT_MAX_CONNECTIONS};

/// For the admin listener's 64 connections, and for Redis, the JWKS, health checks, name lookups and files.
const FIXED_RESERVE: usize = 112;
/// A runtime's poller and wakers.
const FOR_EACH_THREAD: usize = 4;
/// A SQLite connection has three files open.
const FOR_EACH_STORE_CONNECTION: usize = 3;
/// The store's connections that are not for lookups.
const OTHER_STORE_CONNECTIONS: usize = 8;
const LEAST_WAITING: usize = 80;

/// How many sockets of each kind a process may have open. The rest of its descriptors stay free for its own needs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Descriptors {
    pub clients: usize,
    /// Accepted connections that wait for a place among `clients`, or are being told that there is none.
    pub waiting: usize,
    pub upstreams: usize,
}

impl Descriptors {
    /// Raises the limit on open files as far as it goes, and shares it out.
    pub fn claim(config: &Config, threads: usize) -> Self {
        let files = raise_limit();
        let store_connections = 2 * config.store.max_lookups + OTHER_STORE_CONNECTIONS;
        let reserve =
            FIXED_RESERVE + FOR_EACH_THREAD * threads + FOR_EACH_STORE_CONNECTION * store_connections;
        let configured = config.limits.max_connections;
        let shares = Self::share_out(files, reserve, configured);
        if configured.is_some_and(|cap| cap > shares.clients) {
            log::warn!(
                max_connections = shares.clients, open_files = files;
                "limits.max_connections is lowered to fit the limit on open files"
            );
        }
        shares
    }

    /// By default clients get more than upstreams, where files are few. So requests that hold every upstream socket
    /// leave room for an admin to connect.
    fn share_out(files: usize, reserve: usize, max_connections: Option<usize>) -> Self {
        let for_sockets = files - reserve.min(files / 2);
        let waiting = (LEAST_WAITING + files / 128).min(for_sockets / 4).max(1);
        let usable = for_sockets.saturating_sub(waiting);
        let clients = match max_connections {
            Some(cap) => cap.min(usable - usable / 8),
            None => DEFAULT_MAX_CONNECTIONS.min(usable / 5 * 3),
        };
        Self {
            clients: clients.max(1),
            waiting,
            upstreams: (usable - clients).max(1),
        }
    }
}

/// Returns the limit. No limit at all counts as the most that Linux allows.
fn raise_limit() -> usize {
    const MOST_FILES: usize = 1 << 30;
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    );
    let current = getrlimit(Resource::Nofile).current;
    current
        .and_then(|files| usize::try_from(files).ok())
        .map_or(MOST_FILES, |files| files.min(MOST_FILES))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shares_leave_the_reserve_free() {
        for files in [512, 1024, 65_536, 131_072, 1 << 20] {
            for configured in [None, Some(100), Some(usize::MAX)] {
                let shares = Descriptors::share_out(files, 200, configured);
                assert_eq!(shares.clients + shares.waiting + shares.upstreams, files - 200);
                assert!(shares.upstreams >= files / 20, "{shares:?}");
            }
        }
        assert_eq!(Descriptors::share_out(131_072, 200, None).clients, 50_000);
    }
}
