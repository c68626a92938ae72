//! The checked settings. A table that needs no checking, such as `[limits]`, keeps the type that `file` declares.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue};
use rustls::pki_types::CertificateDer;
use url::Url;

use super::declare::Restart;
use super::file::File;
use super::kinds::Kind;
use super::{Balance, Certificates, Limits, Roster, Secret, Timeouts, Trust};
use crate::policy::{OauthCeilings, Origins, Policy, TrustedProxies};
use crate::signing::SigningKey;

/// One immutable reading of `gateway.toml`.
pub struct Config {
    pub server: Server,
    pub certificates: Option<Arc<Certificates>>,
    pub store: StoreSettings,
    pub redis: Option<RedisSettings>,
    /// Seals MCP sessions, together with what the store knows of its deployment.
    pub session_secret: Option<Secret>,
    pub jwt: Option<JwtSettings>,
    /// For each issuer of the policy, by its name.
    pub issuer_keys: BTreeMap<String, JwksSettings>,
    pub roster: Roster,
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

impl StoreSettings {
    /// Another password or other TLS settings lead to the same keys. Another user may not: a pooler can choose
    /// the database by it.
    pub fn has_same_keys(&self, other: &Self) -> bool {
        let address = |location: &StoreLocation| {
            let StoreLocation::Postgres { url, schema, .. } = location else {
                return None;
            };
            let url: tokio_postgres::Config = url.expose().parse().ok()?;
            let servers = (
                url.get_hosts().to_vec(),
                url.get_hostaddrs().to_vec(),
                url.get_ports().to_vec(),
            );
            let names = [url.get_user(), url.get_dbname(), Some(schema)].map(|name| name.map(String::from));
            Some((servers, names))
        };
        let is_same_database = self.location == other.location
            || address(&self.location).is_some_and(|own| Some(own) == address(&other.location));
        let [own_query, other_query] =
            [self, other].map(|store| store.external.as_ref().map(|table| &table.query));
        is_same_database && own_query == other_query
    }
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

/// Where an issuer's public keys are fetched, and how often.
#[derive(Clone, Debug, PartialEq)]
pub struct JwksSettings {
    pub source: KeySource,
    pub trust: Trust,
    /// It holds a bearer token for the origin of the source's URL.
    pub token_file: Option<PathBuf>,
    pub refresh: Duration,
}

/// Where a JWKS is.
#[derive(Clone, Debug, PartialEq)]
pub enum KeySource {
    Url(Url),
    /// The OpenID configuration at `url` names it, and must be that of `issuer`.
    Discovery {
        url: Url,
        issuer: String,
    },
    /// The text of a `jwks_file`.
    File(String),
}

impl KeySource {
    /// The first URL that is fetched.
    pub fn url(&self) -> Option<&Url> {
        match self {
            Self::Url(url) | Self::Discovery { url, .. } => Some(url),
            Self::File(_) => None,
        }
    }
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
    /// Empty, or a path with no final slash.
    pub base_path: String,
    /// Its values are marked as sensitive, so `Debug` hides them.
    pub headers: HeaderMap,
    pub send_identity: bool,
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

impl Config {
    /// The settings in which `next` differs from this config, and which a reload cannot apply.
    pub fn restart_needed_for(&self, next: &Self) -> Vec<String> {
        let mut changed = File::table().restarts("");
        changed.retain(|(_, restart)| (restart.differs)(self, next));
        changed
            .chunk_by(|(_, one), (_, other)| one.field == other.field)
            .map(name_together)
            .collect()
    }
}

/// Names neighbouring settings that end up in one field, where a change to any of them looks the same.
fn name_together(settings: &[(String, Restart)]) -> String {
    match settings {
        [] => String::new(),
        [(name, restart)] if restart.is_for_presence() => format!("{name} (turning it on or off)"),
        [(name, _)] => name.clone(),
        [(name, _), (last, _)] => format!("{name} or {last}"),
        [(name, _), rest @ ..] => format!("{name}, {}", name_together(rest)),
    }
}
