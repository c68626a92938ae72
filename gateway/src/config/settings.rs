//! The checked settings, with every default filled in.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue};
use rustls::pki_types::CertificateDer;
use url::Url;

pub use super::file::Balance;
use super::{Certificates, Secret, Trust};
use crate::policy::{OauthCeilings, Origins, Policy, Rate, TrustedProxies};
use crate::signing::SigningKey;

/// One immutable reading of `gateway.toml`.
pub struct Config {
    pub server: Server,
    pub certificates: Option<Arc<Certificates>>,
    pub store: StoreSettings,
    pub redis: Option<RedisSettings>,
    pub jwt: Option<JwtSettings>,
    pub limits: Limits,
    pub access_log: bool,
    pub log_level: log::LevelFilter,
    pub tracing: Option<TracingSettings>,
    pub cors: Option<CorsSettings>,
    pub assertion: Option<AssertionSettings>,
    pub upstreams: BTreeMap<String, UpstreamSettings>,
    pub policy: Policy,
    /// For each route of the policy, by its index.
    pub route_timeouts: Vec<Timeouts>,
    pub test_count: usize,
}

/// `[server]`: the listeners and the process.
pub struct Server {
    pub listen: SocketAddr,
    pub admin_listen: SocketAddr,
    pub threads: Option<usize>,
    pub trusted_proxies: TrustedProxies,
    /// Read in place of `X-Forwarded-For`.
    pub client_address_header: Option<HeaderName>,
    pub proxy_protocol: bool,
    pub drain_timeout: Duration,
    pub shutdown_delay: Duration,
    pub tcp_keepalive: Option<Duration>,
}

/// `[store]`: where keys are kept, and how they are looked up.
#[derive(Clone, Debug, PartialEq)]
pub struct StoreSettings {
    pub location: StoreLocation,
    pub external: Option<ExternalTable>,
    pub max_stale: Duration,
    pub cache_size: usize,
    pub max_lookups: usize,
}

/// The database that holds the keys.
#[derive(Clone, Debug, PartialEq)]
pub enum StoreLocation {
    Sqlite(PathBuf),
    /// The URL holds the password, and its `sslmode` is `require` or `disable`.
    Postgres {
        url: Secret,
        schema: String,
        trust: Trust,
    },
}

/// A key table that another program owns.
#[derive(Clone, Debug, PartialEq)]
pub struct ExternalTable {
    pub query: String,
    pub ttl: Duration,
}

/// `[redis]`: how to reach the Redis that nodes share.
#[derive(Clone, Debug, PartialEq)]
pub struct RedisSettings {
    pub topology: RedisTopology,
    pub urls: Vec<Secret>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub trust: Trust,
    pub secret: Option<Secret>,
    pub timeout: Duration,
}

/// What the URLs of `[redis]` lead to.
#[derive(Clone, Debug, PartialEq)]
pub enum RedisTopology {
    Single,
    Sentinel { master: String },
    Cluster,
}

/// `[jwt]`: which tokens are accepted, and how their claims are read.
#[derive(Clone, Debug, PartialEq)]
pub struct JwtSettings {
    pub issuer: Option<String>,
    pub allow_missing_issuer: bool,
    pub audience: String,
    pub jwks: Option<JwksSettings>,
    pub hs256_secret: Option<Secret>,
    pub org_claim: String,
    pub role_claim: String,
    pub allow_anonymous: bool,
    pub oauth_clients: OauthCeilings,
    /// In bytes.
    pub cache_memory: u64,
}

/// Where the issuer's public keys are fetched, and how often.
#[derive(Clone, Debug, PartialEq)]
pub struct JwksSettings {
    pub url: Url,
    pub trust: Trust,
    pub refresh: Duration,
}

/// `[limits]`: what a client may ask of the gateway.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_body: u64,
    pub max_headers: usize,
    pub max_target: usize,
    pub header_timeout: Duration,
    pub idle_timeout: Duration,
    pub body_timeout: Duration,
    pub min_body_rate: u64,
    pub write_timeout: Duration,
    pub max_connections: Option<usize>,
    pub max_connections_per_address: Option<usize>,
    pub max_requests_per_caller: Option<usize>,
    pub failed_lookups: Rate,
    pub agent_rate: Option<Rate>,
    pub org_rate: Option<Rate>,
}

/// `[tracing]`: which requests get a span, and where the spans go.
#[derive(Clone, PartialEq)]
pub struct TracingSettings {
    pub endpoint: Url,
    pub sample_ratio: f64,
    pub service_name: String,
    pub headers: HeaderMap,
    pub trust: Trust,
}

/// `[cors]`: which web pages may call through the gateway.
pub struct CorsSettings {
    pub origins: Origins,
    pub allow_credentials: bool,
    pub expose_headers: HeaderValue,
    pub max_age: Duration,
}

/// How the gateway signs a caller's identity for upstreams.
#[derive(Clone)]
pub struct AssertionSettings {
    /// The first one signs.
    pub keys: Vec<Arc<SigningKey>>,
    pub issuer: String,
    pub ttl: Duration,
}

/// One entry of `[upstreams]`: a service, and how to reach it.
#[derive(Clone, Debug, PartialEq)]
pub struct UpstreamSettings {
    pub servers: Vec<UpstreamServer>,
    pub balance: Balance,
    pub timeouts: Timeouts,
    pub idle_timeout: Duration,
    pub health_path: Option<String>,
    pub health_host: Option<HeaderValue>,
    pub health_interval: Duration,
    pub resolve_interval: Duration,
    pub preserve_host: bool,
    pub trust: Trust,
    pub client_identity: Option<Arc<ClientIdentity>>,
    pub audience: String,
}

/// One server of an upstream.
#[derive(Clone, Debug, PartialEq)]
pub struct UpstreamServer {
    /// A name or an address, without brackets.
    pub host: String,
    pub port: u16,
    pub tls: bool,
    /// For the `Host` header.
    pub authority: HeaderValue,
}

/// A certificate chain and its key, known to match.
#[derive(Debug, PartialEq)]
pub struct ClientIdentity {
    pub chain: Vec<CertificateDer<'static>>,
    pub key: rustls::pki_types::PrivateKeyDer<'static>,
}

/// How long each step with an upstream may take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timeouts {
    pub connect: Duration,
    pub read: Duration,
    pub write: Duration,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self {
            connect: Duration::from_secs(3),
            read: Duration::from_secs(60),
            write: Duration::from_secs(30),
        }
    }
}

impl Config {
    /// The settings in which `next` differs from this config, and which a reload cannot apply.
    pub fn restart_needed_for(&self, next: &Self) -> Vec<&'static str> {
        let differences = [
            ("server.listen", self.server.listen != next.server.listen),
            (
                "server.admin_listen",
                self.server.admin_listen != next.server.admin_listen,
            ),
            ("server.threads", self.server.threads != next.server.threads),
            (
                "tls (turning it on or off)",
                self.certificates.is_some() != next.certificates.is_some(),
            ),
            (
                "store.url, store.password, store.schema or store.ca_file",
                self.store.location != next.store.location,
            ),
            (
                "store.query or store.query_ttl",
                self.store.external != next.store.external,
            ),
            ("store.max_stale", self.store.max_stale != next.store.max_stale),
            ("store.cache_size", self.store.cache_size != next.store.cache_size),
            (
                "store.max_lookups",
                self.store.max_lookups != next.store.max_lookups,
            ),
            ("redis", self.redis != next.redis),
            (
                "limits.max_connections",
                self.limits.max_connections != next.limits.max_connections,
            ),
        ];
        differences
            .into_iter()
            .filter_map(|(name, differs)| differs.then_some(name))
            .collect()
    }
}
