//! The addresses of one upstream, kept current in the background for as long as the pool is held.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::join_all;
use http::uri::Authority;
use rustls::ClientConfig;

use super::Affinity;
use super::connect::{self, ConnectError};
use super::endpoint::Endpoint;
use super::health;
use super::idle::IdleConnections;
use super::resolver::Resolver;
use crate::clock::Instant;
use crate::config::{UpstreamServer, UpstreamSettings};
use crate::proxy::session_io::SocketHandle;
use crate::tasks::{Tasks, repeat};
use crate::telemetry::metrics::METRICS;

/// How often names are resolved while the pool has no address at all.
const RESOLVE_INTERVAL_WHEN_EMPTY: Duration = Duration::from_secs(1);
const SWEEP_INTERVAL: Duration = Duration::from_millis(250);

/// The servers of one upstream, which take requests in round-robin or by caller.
pub(in crate::proxy) struct Pool {
    pub name: String,
    pub settings: UpstreamSettings,
    /// `None` when no server has `https`.
    tls: Option<Arc<ClientConfig>>,
    workers: usize,
    resolvers: Vec<Resolver>,
    endpoints: ArcSwap<Vec<Arc<Endpoint>>>,
    round_robin: AtomicUsize,
    tasks: Tasks,
}

impl Pool {
    /// `earlier` is the pool that this one replaces. Its addresses serve if a name does not resolve just now.
    pub async fn start(
        name: &str,
        settings: &UpstreamSettings,
        earlier: Option<&Self>,
        workers: usize,
    ) -> Result<Arc<Self>, String> {
        let pool = Arc::new(Self {
            name: name.to_owned(),
            settings: settings.clone(),
            tls: connect::tls_config(settings)?,
            workers,
            resolvers: settings
                .servers
                .iter()
                .map(|server| Resolver::new(name, server))
                .collect(),
            endpoints: ArcSwap::default(),
            round_robin: AtomicUsize::new(0),
            tasks: Tasks::default(),
        });
        if let Some(earlier) = earlier {
            let known = earlier.endpoints.load();
            let renewed = known
                .iter()
                .map(|old| pool.new_endpoint(old.address, &old.server));
            pool.endpoints.store(Arc::new(renewed.collect()));
        }
        for server in pool.resolve().await {
            log::warn!(
                upstream = name, host = server.host.as_str();
                "a host name does not resolve; it is tried again in the background"
            );
        }
        let (tasks, owner) = (&pool.tasks, || Arc::downgrade(&pool));
        tasks.spawn(repeat(owner(), pool.resolve_interval(), Self::resolve_again));
        tasks.spawn(repeat(owner(), Duration::ZERO, Self::check_health));
        tasks.spawn(repeat(owner(), SWEEP_INTERVAL, Self::sweep_idle));
        Ok(pool)
    }

    pub async fn connect(
        &self,
        endpoint: &Endpoint,
        timeout: Duration,
    ) -> Result<SocketHandle, ConnectError> {
        connect::connect(endpoint.address, &endpoint.server, self.tls.as_ref(), timeout).await
    }

    pub fn close_idle(&self) {
        self.endpoints
            .load()
            .iter()
            .for_each(|endpoint| endpoint.idle.close_all());
    }

    pub fn update_gauges(&self) {
        let endpoints = self.endpoints.load();
        let healthy = endpoints.iter().filter(|endpoint| endpoint.is_healthy()).count();
        for (state, count) in [("healthy", healthy), ("unhealthy", endpoints.len() - healthy)] {
            METRICS
                .upstream_servers
                .with_label_values(&[self.name.as_str(), state])
                .set(count as i64);
        }
    }

    /// Whether a URL with this authority leads to one of the servers, by name or by address.
    pub fn is_named_by(&self, authority: &Authority, default_port: u16) -> bool {
        let host = authority.host().trim_matches(['[', ']']);
        let port = authority.port_u16().unwrap_or(default_port);
        self.endpoints.load().iter().any(|endpoint| {
            let server = &endpoint.server;
            // A server repeats the Host that it was sent, under the scheme of X-Forwarded-Proto.
            let repeats_host_header = server
                .authority
                .as_bytes()
                .eq_ignore_ascii_case(authority.as_str().as_bytes());
            let is_its_host =
                server.host.eq_ignore_ascii_case(host) || host.parse() == Ok(endpoint.address.ip());
            repeats_host_header || (is_its_host && port == server.port)
        })
    }

    /// The caller's own among the healthy ones, or else the next. When none is healthy, trying one beats certain failure.
    pub(super) fn pick(&self, failed: &[SocketAddr], affinity: Option<Affinity>) -> Option<Arc<Endpoint>> {
        let endpoints = self.endpoints.load();
        let round_robin = if endpoints.len() > 1 && affinity.is_none() {
            self.round_robin.fetch_add(1, Ordering::Relaxed)
        } else {
            0
        };
        let among = |must_be_healthy: bool| {
            let mut fit = endpoints
                .iter()
                .filter(|one| !failed.contains(&one.address) && (!must_be_healthy || one.is_healthy()));
            if let Some(affinity) = affinity {
                // Two names may share an address, and the order of the config must not decide between them.
                return fit
                    .max_by_key(|one| (affinity.rank(one.hash), &one.server.host))
                    .cloned();
            }
            let place = round_robin.checked_rem(fit.clone().count())?;
            fit.nth(place).cloned()
        };
        among(true).or_else(|| among(false))
    }

    pub(super) fn has_other_than(&self, failed: &[SocketAddr]) -> bool {
        self.endpoints
            .load()
            .iter()
            .any(|endpoint| !failed.contains(&endpoint.address))
    }

    fn new_endpoint(&self, address: SocketAddr, server: &UpstreamServer) -> Arc<Endpoint> {
        let idle = IdleConnections::new(self.workers, self.settings.idle_timeout);
        Arc::new(Endpoint::new(address, server, idle))
    }

    /// Returns the servers whose names did not resolve, and which keep the addresses that they had.
    async fn resolve(&self) -> Vec<&UpstreamServer> {
        let answers = join_all(self.resolvers.iter().map(Resolver::resolve)).await;
        let known = self.endpoints.load_full();
        let mut next = Vec::new();
        let mut unresolved = Vec::new();
        for (Resolver { server, .. }, addresses) in self.resolvers.iter().zip(answers) {
            let own = || known.iter().filter(|endpoint| endpoint.server == *server);
            let Some(addresses) = addresses else {
                unresolved.push(server);
                next.extend(own().cloned());
                continue;
            };
            for address in addresses {
                let kept = own().find(|endpoint| endpoint.address == address).cloned();
                next.push(kept.unwrap_or_else(|| self.new_endpoint(address, server)));
            }
        }
        self.endpoints.store(Arc::new(next));
        unresolved
    }
}

/// The background work. Each round returns the pause before its next.
impl Pool {
    async fn resolve_again(self: Arc<Self>) -> Duration {
        self.resolve().await;
        self.resolve_interval()
    }

    fn resolve_interval(&self) -> Duration {
        match self.endpoints.load().is_empty() {
            true => self.settings.resolve_interval.min(RESOLVE_INTERVAL_WHEN_EMPTY),
            false => self.settings.resolve_interval,
        }
    }

    async fn check_health(self: Arc<Self>) -> Duration {
        let endpoints = self.endpoints.load_full();
        // A lone server gets every request whatever a probe says, and its requests show when it fails. They
        // may not show that it refuses a client certificate.
        let probes_healthy_servers = self.settings.health_path.is_some()
            || self.settings.client_identity.is_some()
            || endpoints.len() > 1;
        let due = endpoints
            .iter()
            .filter(|endpoint| probes_healthy_servers || !endpoint.is_healthy());
        join_all(due.map(|endpoint| health::check(&self, endpoint))).await;
        self.settings.health_interval
    }

    /// Closes keep-alive connections that no request will use.
    async fn sweep_idle(self: Arc<Self>) -> Duration {
        for endpoint in self.endpoints.load().iter() {
            endpoint.idle.sweep(Instant::now());
        }
        SWEEP_INTERVAL
    }
}
