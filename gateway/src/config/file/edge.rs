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
        /// The IP address and port of the public listener. To serve other machines, also add `[tls]`, or end TLS at a
        /// load balancer.
        listen: At<String> = "127.0.0.1:8080", restart(server.listen);
        /// The address of `/healthz`, `/readyz` and `/metrics`. Keep it private: it has no authentication.
        admin_listen: At<String> = "127.0.0.1:9090", restart(server.admin_listen);
        /// The number of threads that serve connections.
        threads: Option<NonZeroU16> = none, shown "the cores available", restart(server.threads);
        /// The addresses or CIDR networks of your [load balancers](reference/balancers.md#client-addresses). The
        /// gateway believes their `X-Forwarded-*` and `X-Request-Id`. `::ffff:10.0.0.5` means `10.0.0.5`. `10.1.2.3/8`
        /// means all of `10.0.0.0/8`, and `check` warns of it.
        trusted_proxies: Vec<At<String>> = [];
        /// The header in which `trusted_proxies` name the client, such as `CF-Connecting-IP`. It is read in place of
        /// `X-Forwarded-For`. Unless it holds exactly one address, the client is
        /// [unknown](reference/balancers.md#unknown-clients). It is removed from any other peer's request. **Every way
        /// through a trusted proxy must overwrite it,** or a client that goes around the CDN can choose its own
        /// address.
        client_address_header: Option<At<String>> = none;
        /// Connections from `trusted_proxies`, health checks included, start with a [PROXY
        /// protocol](reference/balancers.md#the-proxy-protocol) preamble, of version 1 or 2. In HAProxy, add
        /// `send-proxy` or `send-proxy-v2` to each `server` line.
        proxy_protocol: At<bool> = false;
        /// Connection draining: how long requests in flight get to finish once the port has closed. An HTTP/2 download
        /// is in flight until its client closes the connection, since its end may still lie in the sockets' buffers.
        /// The node waits for that no longer than the client would need at 4 KiB a second. May be `0s`.
        drain_timeout: Period = "30s";
        /// How long the port [still serves](reference/balancers.md#stopping-without-losing-requests) after SIGTERM,
        /// while readiness fails and each HTTP/1 response closes its connection. SIGUSR2 skips the delay, since the
        /// port never closes. May be `0s`.
        shutdown_delay: Period = "0s";
        /// Finds clients that have vanished without closing their connection. After this much silence the kernel sends
        /// a TCP keep-alive probe, and repeats it at the same interval. Three unanswered probes close the connection.
        /// From `1s` to `2h`.
        tcp_keepalive: Option<At<Timeout>> = none, shown "off";
    }
}

settings! {
    /// `[tls]` turns on TLS 1.2 and 1.3, and HTTP/2, on the public listener. **Adding or removing the section needs a
    /// restart.** A renewed certificate does not: the gateway reads the files again when they change.
    ///
    /// A client gets the certificate whose subject alternative names cover the server name (SNI) that it asks for. An
    /// exact name wins over a wildcard, and then the earlier certificate. Any other client gets `cert_file`.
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
    /// `[limits]` bounds what a client can ask of the gateway. Wherever a limit counts by address, an IPv6 /64 is one
    /// address. There are [fixed limits](reference/limits.md) too.
    ///
    /// Connections to upstreams count against the limit on open files (`ulimit -n`) as well. At start, the gateway
    /// shares that limit out, and logs the shares:
    ///
    /// - The store, Redis, the admin listener and connections that are being turned away get about 250, and more with
    ///   many threads or `store.max_lookups`.
    /// - Clients get `max_connections`. Of what remains, that takes at most three fifths by default, and seven eighths
    ///   if you set it.
    /// - Upstreams get the rest. When it is used up, idle connections close, and then a request that needs a new one
    ///   gets 503.
    ///
    /// A sixteenth of the last two shares is kept for the key API, the console and people's [sign-in
    /// routes](reference/controls.md#rate-limits). Any other request gets 503 before it would tie that part up.
    #[derive(Clone, Copy, Debug)]
    pub struct Limits {
        /// The largest request body, chunked or not. A larger one gets 413.
        max_body: Size = "10MiB";
        /// The request line and all headers together. More gets 431. From `1KiB` to `512KiB`.
        max_headers: HeadersSize = "32KiB";
        /// The path and query together. More gets 400. From `64B` to `63KiB`.
        max_target: TargetSize = "8KiB";
        /// The time that a client has to send a request's headers. Then it gets 408, or the connection is closed. For a
        /// connection's first request the time includes any PROXY preamble and the TLS handshake. For a later one it
        /// starts at the first byte.
        header_timeout: Timeout = "10s";
        /// The longest wait between two requests on a connection. Then it is closed, with `close_notify` on TLS. Keep
        /// this longer than a load balancer's own idle timeout, or the balancer may reuse a connection that is just
        /// closing, and answer 502.
        idle_timeout: Timeout = "60s";
        /// The longest pause in a request body. A longer one gets 408.
        body_timeout: Timeout = "30s";
        /// The bytes a second that a body must average once `body_timeout` has passed. A slower one gets 408. `0` sets
        /// no minimum.
        min_body_rate: Size = "1KiB";
        /// The longest that a client may leave a response unread. Then the connection is closed.
        write_timeout: Timeout = "30s";
        /// The client connections of one process. At the limit, the gateway closes a connection that has been idle, or
        /// stuck in its headers, for a second. If there is none, the new client gets 503, or with TLS is disconnected.
        max_connections: Option<NonZeroU32> = none,
            shown "`{DEFAULT_MAX_CONNECTIONS}`, or what the limit on open files allows",
            restart(limits.max_connections);
        /// The connections from one client address. Further ones are refused in the same way. Trusted proxies are
        /// exempt.
        max_connections_per_address: Option<NonZeroU32> = none, shown "three quarters of `max_connections`";
        /// The requests and streams that one person, or one agent with its child keys, may have open on one node. More
        /// get 429, but a key can always revoke itself.
        max_requests_per_caller: Option<NonZeroU32> = none;
        /// The memory in one process for MCP messages that wait to be passed on, and for the tools that are being
        /// filtered. One agent or person may use a quarter of it, and all messages over 64 KiB three quarters. A
        /// message that finds no room gets 503.
        mcp_memory: Size = "256MiB";
        /// The lookups of unknown keys that one address may cause on one node. Past the limit, its uncached keys get
        /// 429, valid or not. Its cached keys keep working.
        failed_lookups: RateLimit = { requests = 300, per = "1m" };
        /// The [rate limit](reference/controls.md#rate-limits) of each agent, over all routes and nodes. `agents set
        /// --rate-limit` overrides it.
        agent_rate: Option<RateLimit> = none;
        /// The rate limit of each organization, its people included. `orgs set --rate-limit` overrides it.
        org_rate: Option<RateLimit> = none;
    }
}

settings! {
    /// `[cors]` lets web pages on other origins call the gateway. A preflight carries no credential, so the gateway
    /// answers it. It also replaces the upstream's `Access-Control-Allow-Origin` and
    /// `Access-Control-Allow-Credentials`.
    pub struct Cors {
        /// The allowed origins, such as `https://app.example.com` or an app's `capacitor://localhost`. The first label
        /// of a web origin may have one `*`, which never matches a dot: `https://pr-*.preview.example.com`. Avoid a `*`
        /// on a shared domain, where anyone can register a name that fits.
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
