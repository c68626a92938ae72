//! One request's tries at an upstream.

use std::net::SocketAddr;
use std::sync::Arc;

use pingora::prelude::HttpPeer;
use pingora::{Error, ErrorType};

use super::Pool;
use super::endpoint::{Endpoint, describe};
use crate::clock::Instant;
use crate::config::Timeouts;
use crate::policy::Permit;

#[derive(Default)]
pub(in crate::proxy) struct Attempts {
    /// When the first began.
    pub started: Option<Instant>,
    pub current: Option<Arc<Endpoint>>,
    /// The kind of the last failure, for the log.
    pub last_error: Option<&'static str>,
    failed: Vec<SocketAddr>,
    has_replayed: bool,
}

impl Attempts {
    /// The only way to an upstream, and it takes a permit.
    pub fn next(&mut self, _: &Permit, pool: &Pool, timeouts: &Timeouts) -> Option<Box<HttpPeer>> {
        self.started.get_or_insert_with(Instant::now);
        let endpoint = pool.pick(&self.failed).or_else(|| self.current.take());
        if endpoint.is_none() {
            self.last_error = Some("NameNotResolved");
        }
        self.current = endpoint;
        self.current.as_ref().map(|endpoint| endpoint.peer(timeouts))
    }

    /// Returns whether there is another server to try.
    pub fn could_not_connect(&mut self, pool: &Pool, error: &Error) -> bool {
        // Running out of sockets here is no fault of that server.
        if let Some(endpoint) = self
            .current
            .as_ref()
            .filter(|_| error.etype() != &ErrorType::InternalError)
        {
            endpoint.found_unhealthy(&pool.name, &describe(error));
        }
        self.record_failure(error);
        pool.has_other_than(&self.failed)
    }

    /// Returns whether a replay has somewhere to go. A kept connection may merely have gone stale, but a
    /// request that breaks a new one is tried just once more, in case it is what kills the servers.
    pub fn broke(&mut self, pool: &Pool, error: &Error, was_reused: bool) -> bool {
        self.record_failure(error);
        was_reused || (!std::mem::replace(&mut self.has_replayed, true) && pool.has_other_than(&self.failed))
    }

    fn record_failure(&mut self, error: &Error) {
        self.last_error = Some(error.etype().as_str());
        self.failed
            .extend(self.current.as_ref().map(|endpoint| endpoint.address));
    }
}
