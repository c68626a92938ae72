//! One address of one server.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};

use super::affinity::ServerHash;
use super::idle::IdleConnections;
use crate::config::UpstreamServer;

/// An address with its health and its keep-alive connections. Those close when it leaves its pool, so none is
/// used under other TLS settings than it was verified by.
pub(in crate::proxy) struct Endpoint {
    pub address: SocketAddr,
    pub server: UpstreamServer,
    /// The address as text.
    pub label: String,
    pub idle: IdleConnections,
    pub(super) hash: ServerHash,
    is_healthy: AtomicBool,
}

impl Endpoint {
    pub(super) fn new(address: SocketAddr, server: &UpstreamServer, idle: IdleConnections) -> Self {
        Self {
            address,
            server: server.clone(),
            label: address.to_string(),
            idle,
            hash: ServerHash::of(address),
            is_healthy: AtomicBool::new(true),
        }
    }

    pub(super) fn is_healthy(&self) -> bool {
        self.is_healthy.load(Ordering::Relaxed)
    }

    pub(super) fn found_unhealthy(&self, upstream: &str, cause: &str) {
        let was_healthy = self.is_healthy.swap(false, Ordering::Relaxed);
        if was_healthy {
            log::warn!(upstream, server = self.label.as_str(), cause; "a server is unhealthy");
        }
    }

    pub(super) fn found_healthy(&self, upstream: &str) {
        let was_healthy = self.is_healthy.swap(true, Ordering::Relaxed);
        if !was_healthy {
            log::info!(upstream, server = self.label.as_str(); "a server is healthy again");
        }
    }
}
