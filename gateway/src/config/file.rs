//! `gateway.toml` as it is written. The JSON Schema, descriptions included, is generated from these types.

use std::collections::BTreeMap;
use std::num::{NonZeroU16, NonZeroU32};

use schemars::JsonSchema;
use serde::Deserialize;

use super::oauth_clients::OauthClients;
use super::values::{At, Period, Secret, Size, Timeout};
use crate::policy::{Aal, CredentialKind, KeyType, Rate};

/// The configuration of aaf-gateway.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(title = "gateway.toml")]
pub struct File {
    /// Scopes beyond the built-in ones.
    pub scopes: Vec<At<String>>,
    /// Those of `scopes` that agent keys may hold. Default: none.
    pub agent_scopes: Vec<At<String>>,
    pub server: Server,
    pub tls: Option<Tls>,
    pub store: Store,
    pub redis: Option<At<Redis>>,
    pub jwt: Option<At<Jwt>>,
    /// The scopes that each role gives a person.
    pub roles: BTreeMap<String, Vec<At<String>>>,
    pub limits: Limits,
    pub log: Log,
    pub tracing: Option<Tracing>,
    pub cors: Option<Cors>,
    pub assertion: Option<At<Assertion>>,
    pub upstreams: BTreeMap<String, At<Upstream>>,
    pub routes: Vec<At<Route>>,
    pub tests: Vec<At<Test>>,
}

/// Listeners and threads.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Server {
    /// The public address. Default: 127.0.0.1:8080.
    pub listen: Option<At<String>>,
    /// Where /healthz, /readyz and /metrics are served. Default: 127.0.0.1:9090.
    pub admin_listen: Option<At<String>>,
    /// Default: the cores available.
    pub threads: Option<NonZeroU16>,
    /// Addresses or networks whose X-Forwarded-* headers are believed. Default: none.
    pub trusted_proxies: Vec<At<String>>,
    /// Read in place of X-Forwarded-For: the header in which `trusted_proxies` name the client, such as X-Real-IP.
    pub client_address_header: Option<At<String>>,
    /// Each connection from `trusted_proxies` starts with a PROXY protocol preamble, of version 1 or 2.
    pub proxy_protocol: Option<At<bool>>,
    /// How long requests in flight get to finish after SIGTERM. Default: 30s.
    pub drain_timeout: Option<Period>,
    /// How long the port still serves after SIGTERM, while readiness fails. Default: 0s.
    pub shutdown_delay: Option<Period>,
    /// The silence after which a client's connection gets TCP keep-alive probes. Default: none are sent.
    pub tcp_keepalive: Option<At<Timeout>>,
}

/// TLS and HTTP/2 on the public listener. The files are read again when they change.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    /// The PEM certificate chain, leaf first.
    pub cert_file: At<String>,
    /// The PEM private key.
    pub key_file: At<String>,
    /// Further certificates, each for the names in it. A client that asks for none of those gets `cert_file`.
    #[serde(default)]
    pub certificates: Vec<At<Certificate>>,
}

/// A certificate that is chosen by the server name (SNI).
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Certificate {
    /// The PEM certificate chain, leaf first.
    pub cert_file: At<String>,
    /// The PEM private key.
    pub key_file: At<String>,
}

/// Where keys are kept.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Store {
    /// sqlite:PATH, relative to this file, or postgres://... Default: sqlite:data/keys.db.
    pub url: Option<At<Secret>>,
    /// The Postgres password, as it is: one in `url` must be percent-encoded.
    pub password: Option<At<Secret>>,
    /// How long known keys keep working while the store cannot be reached. Default: 5m.
    pub max_stale: Option<Period>,
    /// The Postgres schema that holds the gateway's tables. Default: aaf_gateway.
    pub schema: Option<At<String>>,
    /// PEM certificates to verify Postgres by. Default: the system's.
    pub ca_file: Option<At<String>>,
    /// Reads keys from an existing Postgres table, and writes nothing. $1 is the key's SHA-256 in hex.
    pub query: Option<At<String>>,
    /// With `query`: how soon a change in that table takes effect. Default: 5s.
    pub query_ttl: Option<At<Timeout>>,
    /// Keys, and separately tokens, that each process caches. Default: 250000.
    pub cache_size: Option<NonZeroU32>,
    /// Store lookups of unseen keys that each process runs at once. Default: 8, or 2 with SQLite.
    pub max_lookups: Option<NonZeroU16>,
}

/// The fleet's shared cache, messenger and rate counter. Set one of `url`, `sentinels` and `cluster`.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Redis {
    /// One server: redis://[USER:PASSWORD@]HOST:PORT[/DB], or rediss:// for TLS.
    pub url: Option<At<Secret>>,
    /// The URLs of the Sentinels.
    pub sentinels: Vec<At<Secret>>,
    /// With `sentinels`: the name of the master.
    pub master: Option<String>,
    /// The URLs of some nodes of a Redis Cluster.
    pub cluster: Vec<At<Secret>>,
    /// The ACL user on the data nodes.
    pub username: Option<String>,
    /// The password on the data nodes.
    pub password: Option<Secret>,
    /// PEM certificates to verify Redis by. Default: the system's.
    pub ca_file: Option<At<String>>,
    /// Authenticates entries, together with a secret kept in the store. Required with `store.query`.
    pub secret: Option<At<Secret>>,
    /// The longest that one call waits for Redis. A request makes at most two. Default: 45ms.
    pub timeout: Option<Timeout>,
}

/// Supabase access tokens. Set `jwks_url`, `hs256_secret` or both.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Jwt {
    /// The required `iss`.
    pub issuer: Option<At<String>>,
    /// Accepts tokens that have no `iss`, as some self-hosted projects issue.
    pub allow_missing_issuer: bool,
    /// The required `aud`. Default: authenticated.
    pub audience: Option<At<String>>,
    /// Where the ES256, RS256 and EdDSA public keys are.
    pub jwks_url: Option<At<String>>,
    /// Allows a plain HTTP `jwks_url` that is not on loopback.
    pub jwks_allow_http: bool,
    /// PEM certificates to verify the JWKS server by. Default: the system's.
    pub jwks_ca_file: Option<At<String>>,
    /// How often the JWKS is fetched. Default: 5m.
    pub jwks_refresh: Option<Timeout>,
    /// The project's JWT secret, used as raw text.
    pub hs256_secret: Option<At<Secret>>,
    /// The claim, as a dotted path, that holds the organization. Default: app_metadata.org_id.
    pub org_claim: Option<At<String>>,
    /// The claim, as a dotted path, that holds the role or roles. Default: app_metadata.role.
    pub role_claim: Option<At<String>>,
    /// Accepts anonymous sign-ins.
    pub allow_anonymous: bool,
    /// The OAuth clients whose tokens are accepted, each with its ceiling of scopes. Default: none.
    #[schemars(extend("default" = []))]
    pub oauth_clients: Option<At<OauthClients>>,
    /// The most memory that the cache of verified tokens takes. Default: 32MB.
    pub cache_memory: Option<Size>,
}

/// Sizes and deadlines for clients.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// Default: 10MiB.
    pub max_body: Option<Size>,
    /// The request line and all headers. Default: 32KiB.
    pub max_headers: Option<At<Size>>,
    /// Path and query. Default: 8KiB.
    pub max_target: Option<At<Size>>,
    /// The total time for a request's header. Default: 10s.
    pub header_timeout: Option<Timeout>,
    /// The time between two requests on a connection. Default: 60s.
    pub idle_timeout: Option<Timeout>,
    /// The longest pause in a request body. Default: 30s.
    pub body_timeout: Option<Timeout>,
    /// Bytes a second that a body must average once `body_timeout` has passed; 0 for no minimum. Default: 1KiB.
    pub min_body_rate: Option<Size>,
    /// The longest that a client may leave a response unread. Default: 30s.
    pub write_timeout: Option<Timeout>,
    /// Default: 50000, or what the limit on open files allows.
    pub max_connections: Option<NonZeroU32>,
    /// Trusted proxies are exempt. Default: three quarters of `max_connections`.
    pub max_connections_per_address: Option<NonZeroU32>,
    /// The requests that one agent or person may have open on one node. Default: none.
    pub max_requests_per_caller: Option<NonZeroU32>,
    /// Lookups of unknown keys that one address may cause on one node. Default: 300 per 1m.
    pub failed_lookups: Option<RateLimit>,
    /// For each agent, across all routes and nodes. `agents set --rate-limit` overrides it. Default: none.
    pub agent_rate: Option<RateLimit>,
    /// For each organization, its people included. `orgs set --rate-limit` overrides it. Default: none.
    pub org_rate: Option<RateLimit>,
}

/// Logging.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    /// One JSON line on standard output for each request. Default: true.
    pub access: Option<bool>,
    /// The least serious events that are written to standard error. Default: info.
    pub level: Option<LogLevel>,
}

/// `debug` adds why each token or lookup failed.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

/// One span for each sampled request, sent to an OpenTelemetry collector.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tracing {
    /// Where the collector takes OTLP over HTTP, such as `http://127.0.0.1:4318`. With no path, /v1/traces is added.
    pub otlp_endpoint: At<String>,
    /// The share of new traces that is sampled, from 0 to 1. A request's `traceparent` decides for itself. Default: 1.
    pub sample_ratio: Option<At<f64>>,
    /// Default: aaf-gateway.
    pub service_name: Option<String>,
    /// Sent to the collector with each batch, such as a credential.
    #[serde(default)]
    pub headers: BTreeMap<String, At<Secret>>,
    /// PEM certificates to verify the collector by. Default: the system's.
    pub ca_file: Option<At<String>>,
}

/// Calls from web pages on other origins.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Cors {
    /// Origins, such as `https://app.example.com`. The first label may have one `*`.
    pub origins: Vec<At<String>>,
    /// Lets those pages send cookies. Keys and tokens do not need it.
    #[serde(default)]
    pub allow_credentials: bool,
    /// Response headers that those pages may read, beyond the gateway's own.
    #[serde(default)]
    pub expose_headers: Vec<At<String>>,
    /// How long a browser may keep a preflight's answer. Default: 10m.
    pub max_age: Option<Period>,
}

/// Signs each identity as a JWT in X-Auth-Assertion.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Assertion {
    /// PEM private keys, P-256 or Ed25519. The first signs; all are published.
    pub key_files: Vec<At<String>>,
    /// The `iss` claim. Default: aaf-gateway.
    pub issuer: Option<String>,
    /// How long an assertion lasts. Default: 60s.
    pub ttl: Option<At<Timeout>>,
}

/// A pool of servers that run one service.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Upstream {
    /// Each as `http://HOST:PORT` or `https://HOST:PORT`.
    pub servers: Vec<At<String>>,
    /// How a request's server is chosen. Default: round_robin.
    pub balance: Balance,
    pub timeouts: Timeouts,
    /// How long an unused connection is kept. Keep it under the service's own. Default: 4s.
    pub idle_timeout: Option<Timeout>,
    /// A path that a healthy server answers with 2xx. Default: a server that takes connections is healthy.
    pub health_path: Option<At<String>>,
    /// The Host header of health checks, for a service that routes by it. Default: the server's name.
    pub health_host: Option<At<String>>,
    /// Default: 2s.
    pub health_interval: Option<Timeout>,
    /// How often host names are resolved again. Default: 10s.
    pub resolve_interval: Option<Timeout>,
    /// Sends the client's Host header in place of the server's name.
    pub preserve_host: bool,
    /// PEM certificates to verify the servers by. Default: the system's.
    pub ca_file: Option<At<String>>,
    /// The gateway's PEM client certificate.
    pub cert_file: Option<At<String>>,
    /// The PEM private key of `cert_file`.
    pub key_file: Option<At<String>>,
    /// The `aud` of assertions. Default: the upstream's name.
    pub audience: Option<String>,
}

/// `caller` keeps an agent or a person on one server, the same on every node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Balance {
    #[default]
    RoundRobin,
    Caller,
}

/// Timeouts towards an upstream.
#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Timeouts {
    /// TCP and TLS together. Default: 3s.
    pub connect: Option<Timeout>,
    /// The longest silence before or within a response. Default: 60s.
    pub read: Option<Timeout>,
    /// The longest that the upstream may leave a request unread. Default: 30s.
    pub write: Option<Timeout>,
}

/// Who may call a path, and where the call goes.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Route {
    /// A host that some route names gets only the routes that name it. Omitted: every other host.
    pub hosts: Option<At<Vec<At<String>>>>,
    /// Omitted: every method. GET includes HEAD.
    pub methods: Option<At<Vec<At<String>>>>,
    /// {id} is one segment; {*rest} is one or more; {**rest} is none or more.
    pub path: At<String>,
    /// A name under `[upstreams]`, or builtin:keys, builtin:self, builtin:console, builtin:jwks or builtin:health.
    pub upstream: At<String>,
    /// The credentials that the route takes. Set this or `public`.
    pub auth: Option<At<Vec<CredentialKind>>>,
    /// Lets everyone in.
    pub public: Option<At<bool>>,
    /// Also takes a key as `Authorization: Bearer aaf_...`. The route must take `api_key`.
    pub bearer_keys: Option<At<bool>>,
    /// False refuses a token that was issued to an OAuth client. Default: true.
    pub allow_oauth_clients: Option<At<bool>>,
    /// The caller needs all of these.
    #[serde(default)]
    pub scopes: Vec<At<String>>,
    /// The caller needs one of these.
    pub any_scopes: Option<At<Vec<At<String>>>>,
    /// The least assurance level that a token needs. `aal1` also waives the MFA that an organization requires.
    pub aal: Option<At<Aal>>,
    /// A person needs aal2, and must have passed a second factor within this time.
    pub mfa_max_age: Option<At<Timeout>>,
    /// Logs and counts scope and AAL denials, and does not enforce them.
    pub shadow: Option<At<bool>>,
    /// Passes the credential that was checked on to the upstream.
    #[serde(default)]
    pub forward_credentials: bool,
    /// Leaves Authorization for the upstream, unless it holds a key. Not for a route that takes `jwt`.
    pub keep_authorization: Option<At<bool>>,
    /// Lets a WebSocket handshake through, and tunnels the connection once the upstream agrees.
    pub websocket: Option<At<bool>>,
    /// Also takes a handshake's credential from the subprotocol `aaf.auth.BASE64URL`. Needs `websocket`.
    pub websocket_credentials: Option<At<bool>>,
    /// Origins that may open a WebSocket here, beside the request's own and `cors.origins`. Needs `websocket`.
    #[serde(default)]
    pub websocket_origins: Vec<At<String>>,
    /// For each key or person; on a public route, for each client address.
    pub rate_limit: Option<RateLimit>,
    /// Replaces `limits.max_body`.
    pub max_body: Option<Size>,
    /// Overrides the upstream's.
    #[serde(default)]
    pub timeouts: Timeouts,
}

/// At most `requests` in any stretch of length `per`.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RateLimit {
    pub requests: NonZeroU32,
    pub per: Timeout,
}

/// A request and its expected answer. A config that fails one of its tests is refused.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Test {
    /// Shown when the test fails.
    pub name: Option<String>,
    /// A method and a path, such as "POST /v1/actions".
    pub request: At<String>,
    /// The request's host. Omitted: one that no route names.
    pub host: Option<At<String>>,
    /// Omitted: no credential.
    pub caller: Option<At<Caller>>,
    /// 200 stands for any request that is let in.
    pub status: At<u16>,
}

/// A key (`type`, `scopes`) or a person (`role`, `aal`).
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Caller {
    /// Needed only for a person with no role at aal1.
    pub auth: Option<CredentialKind>,
    #[serde(rename = "type")]
    pub key_type: Option<KeyType>,
    pub scopes: Option<Vec<At<String>>>,
    pub role: Option<At<String>>,
    /// For a person who has several.
    pub roles: Vec<At<String>>,
    pub aal: Option<Aal>,
    /// How long ago the person passed a second factor. Default: just now, at aal2.
    pub mfa_age: Option<Period>,
    /// The OAuth client that acts for the person.
    pub client_id: Option<String>,
    /// The caller's organization. Default: some organization for a key, and none for a person.
    pub org: Option<String>,
}

impl From<LogLevel> for log::LevelFilter {
    fn from(level: LogLevel) -> Self {
        match level {
            LogLevel::Error => Self::Error,
            LogLevel::Warn => Self::Warn,
            LogLevel::Info => Self::Info,
            LogLevel::Debug => Self::Debug,
        }
    }
}

impl From<RateLimit> for Rate {
    fn from(limit: RateLimit) -> Self {
        Self {
            requests: limit.requests.get(),
            per: limit.per.0,
        }
    }
}

/// The JSON Schema of `gateway.toml`, in the draft that TOML editors know best.
pub fn schema() -> serde_json::Value {
    schemars::generate::SchemaSettings::draft07()
        .into_generator()
        .into_root_schema_for::<File>()
        .to_value()
}
