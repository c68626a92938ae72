//! `[server]`, `[tls]`, `[limits]` and `[cors]`: the gateway's side towards clients.

use std::num::{NonZeroU16, NonZeroU32};
use std::time::Duration;

use crate::clock::Instant;
use crate::config::declare::settings;
use crate::config::values::{At, Period, RateLimit, Size, SizeWithin, Timeout};

pub const DEFAULT_MAX_CONNECTIONS: usize = 50_000;

// The upper bounds are those of pingora's parser and of the `http` crate's URI.
type HeadersSize = SizeWithin<1024, { 512 << 10 }>;
type TargetSize = SizeWithin<64, { 63 << 10 }>;

settings! {
    /// `[server]` sets the listeners and how the process stops.
    pub struct Server {
        /// The IP address and port of the public listener.
        listen: At<String> = "127.0.0.1:8080", restart(server.listen);
        /// The address of `/healthz`, `/readyz` and `/metrics`. Keep it private: it has no authentication.
        admin_listen: At<String> = "127.0.0.1:9090", restart(server.admin_listen);
        /// The number of threads that serve connections.
        threads: Option<NonZeroU16> = none, shown "the cores available", restart(server.threads);
        /// The addresses or CIDR networks of your load balancers. The gateway believes their `X-Forwarded-*`
        /// and `X-Request-Id`.
        trusted_proxies: Vec<At<String>> = [];
        /// The [header](balancers.md#a-header-that-names-the-client) in which `trusted_proxies` name the
        /// client, such as `CF-Connecting-IP`. It is read in place of `X-Forwarded-For`.
        client_address_header: Option<At<String>> = none;
        /// Connections from `trusted_proxies` start with a [PROXY protocol](balancers.md#client-addresses)
        /// preamble, of version 1 or 2.
        proxy_protocol: At<bool> = false;
        /// Connection draining: how long requests in flight get to finish after `shutdown_delay`. May be
        /// `0s`.
        drain_timeout: Period = "30s";
        /// How long the port [still serves](balancers.md#stopping-without-losing-requests) after SIGTERM,
        /// while readiness fails. May be `0s`.
        shutdown_delay: Period = "0s";
        /// The silence after which a client's connection gets [TCP keep-alive
        /// probes](balancers.md#idle-connections). From `1s` to `2h`.
        tcp_keepalive: Option<At<Timeout>> = none, shown "off";
    }
}

settings! {
    /// `[tls]` turns on TLS 1.2 and 1.3, and HTTP/2, on the public listener. **Adding or removing the section
    /// needs a restart.** A renewed certificate does not: the gateway reads the files again when they change.
    pub struct Tls {
        /// The PEM certificate chain, leaf first.
        cert_file: At<String>;
        /// The PEM private key.
        key_file: At<String>;
        /// Further certificates. A client that asks for none of their names gets `cert_file`.
        certificates: Vec<At<Certificate>> = [];
    }
}

settings! {
    /// A certificate that is chosen by the server name (SNI).
    pub struct Certificate {
        /// In each optional `[[tls.certificates]]`: a further chain, chosen by the server name (SNI).
        cert_file: At<String>;
        /// Its PEM private key.
        key_file: At<String>;
    }
}

settings! {
    /// `[limits]` bounds what a client can ask of the gateway. [Limits](limits.md) says what a client gets
    /// when it passes each bound.
    #[derive(Clone, Copy, Debug)]
    pub struct Limits {
        /// The largest request body.
        max_body: Size = "10MiB";
        /// The request line and all headers together. From `1KiB` to `512KiB`.
        max_headers: HeadersSize = "32KiB";
        /// The path and query together. From `64B` to `63KiB`.
        max_target: TargetSize = "8KiB";
        /// The total time that a client has to send a request's headers.
        header_timeout: Timeout = "10s";
        /// The keep-alive timeout: the longest wait between two requests on a connection.
        idle_timeout: Timeout = "60s";
        /// The longest pause in a request body.
        body_timeout: Timeout = "30s";
        /// The bytes a second that a body must average once `body_timeout` has passed. `0` sets no minimum.
        min_body_rate: Size = "1KiB";
        /// The longest that a client may leave a response unread.
        write_timeout: Timeout = "30s";
        /// The client connections of one process.
        max_connections: Option<NonZeroU32> = none,
            shown "`{DEFAULT_MAX_CONNECTIONS}`, or what the limit on open files allows",
            restart(limits.max_connections);
        /// The connections from one client address. Trusted proxies are exempt.
        max_connections_per_address: Option<NonZeroU32> = none, shown "three quarters of `max_connections`";
        /// The requests and streams that one agent or person may have open on one node.
        max_requests_per_caller: Option<NonZeroU32> = none;
        /// The [memory for MCP messages](mcp.md#limits) in one process. One caller may use a quarter of it.
        mcp_memory: Size = "256MiB";
        /// The [lookups of unknown keys](fleet.md#floods-of-unknown-keys) that one address may cause on one
        /// node.
        failed_lookups: RateLimit = { requests = 300, per = "1m" };
        /// The [rate limit](enforcement.md#rates) of each agent, over all routes and nodes. `agents set
        /// --rate-limit` overrides it.
        agent_rate: Option<RateLimit> = none;
        /// The rate limit of each organization, its people included. `orgs set --rate-limit` overrides it.
        org_rate: Option<RateLimit> = none;
    }
}

settings! {
    /// `[cors]` lets [web pages on other origins](configuration.md#cors) call the gateway.
    pub struct Cors {
        /// The allowed origins, such as `https://app.example.com`. The first label may have one `*`.
        origins: Vec<At<String>>;
        /// Lets those pages send cookies. Keys and tokens do not need it.
        allow_credentials: bool = false;
        /// Response headers that the pages may read, beyond `X-Request-Id`, `Retry-After`,
        /// `WWW-Authenticate`, `RateLimit`, `RateLimit-Policy` and `X-Agent-Key-Expires`.
        expose_headers: Vec<At<String>> = [];
        /// How long a browser may cache the answer to a preflight. May be `0s`.
        max_age: Period = "10m";
    }
}

impl Limits {
    pub fn mcp_memory_per_caller(&self) -> u64 {
        self.mcp_memory / 4
    }

    /// By when a body that was first waited for at `began` must be longer than `bytes`. `None` if it has no pace to keep.
    pub fn body_due(&self, began: Instant, bytes: u64) -> Option<Instant> {
        let earned_ms = bytes.saturating_mul(1000).checked_div(self.min_body_rate)?;
        (began + self.body_timeout).checked_add(Duration::from_millis(earned_ms))
    }
}
