//! One request's tries at an upstream.

use std::net::SocketAddr;
use std::sync::Arc;

use super::connect::ConnectError;
use super::endpoint::Endpoint;
use super::{Affinity, Pool, refusal};
use crate::clock::Instant;
use crate::proxy::error::UpstreamError;
use crate::proxy::session_io::SocketHandle;

/// Limit (Upstreams): Attempts for one request, including retries.
const MAX_ATTEMPTS: usize = 8;

/// Chooses the server for each try, and decides whether a failed one is followed by another.
#[derive(Default)]
pub(in crate::proxy) struct Attempts {
    /// When the first began.
    pub started: Option<Instant>,
    pub current: Option<Arc<Endpoint>>,
    pub last_error: Option<UpstreamError>,
    /// Set for an upstream that balances by caller.
    pub affinity: Option<Affinity>,
    /// The servers to avoid.
    failed: Vec<SocketAddr>,
    failures: usize,
    has_replayed: bool,
}

impl Attempts {
    /// A server that has not failed this request, or else the last one again.
    pub fn next(&mut self, pool: &Pool, now: Instant) -> Result<Arc<Endpoint>, UpstreamError> {
        self.started.get_or_insert(now);
        self.current = pool
            .pick(&self.failed, self.affinity)
            .or_else(|| self.current.take());
        if self.current.is_none() {
            self.last_error = Some(UpstreamError::NameNotResolved);
        }
        self.current.clone().ok_or(UpstreamError::NameNotResolved)
    }

    /// `Ok` if there is another server to try.
    pub fn failed_to_connect(&mut self, pool: &Pool, error: ConnectError) -> Result<(), UpstreamError> {
        if let Some(endpoint) = &self.current
            && error.kind != UpstreamError::OutOfSockets
        {
            endpoint.found_unhealthy(&pool.name, &error.cause);
        }
        self.record_failure(error.kind)?;
        if pool.has_other_than(&self.failed) {
            Ok(())
        } else {
            Err(error.kind)
        }
    }

    /// `Ok` if the request is to be sent again. A kept connection may merely have gone stale, but a request that
    /// breaks a new one is tried just once more, in case it is what kills the servers.
    pub fn broke(
        &mut self,
        pool: &Pool,
        socket: &SocketHandle,
        mut error: UpstreamError,
        may_replay: bool,
        was_reused: bool,
    ) -> Result<(), UpstreamError> {
        if let Some((endpoint, cause)) = self.current.as_ref().zip(refusal::cause(socket)) {
            endpoint.found_unhealthy(&pool.name, &cause);
            error = UpstreamError::TlsHandshakeFailed;
        }
        self.record_failure(error)?;
        // A stale connection is no reason to take a caller from the server that has its state.
        if was_reused && self.affinity.is_some() {
            self.failed.pop();
        }
        let has_somewhere_to_go = was_reused || (!self.has_replayed && pool.has_other_than(&self.failed));
        self.has_replayed |= !was_reused;
        if may_replay && has_somewhere_to_go {
            Ok(())
        } else {
            Err(error)
        }
    }

    /// Gives the error back if that was the last try allowed.
    fn record_failure(&mut self, error: UpstreamError) -> Result<(), UpstreamError> {
        self.last_error = Some(error);
        self.failed
            .extend(self.current.as_ref().map(|endpoint| endpoint.address));
        self.failures += 1;
        if self.failures < MAX_ATTEMPTS {
            Ok(())
        } else {
            Err(error)
        }
    }
}
