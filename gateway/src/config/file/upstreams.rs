//! `[upstreams.*]`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::declare::settings;
use crate::config::values::{At, Secret, Timeout};

settings! {
    /// Each `[upstreams.NAME]` is a pool of servers that run one service. Routes refer to the pool by `NAME`.
    ///
    /// If a connection fails to open, the request moves to another server. Once a request has been sent, only GET,
    /// HEAD, OPTIONS and TRACE are retried, and never after a timeout.
    pub struct Upstream {
        /// Each is `http://HOST:PORT` or `https://HOST:PORT`, with no path. Every address of a host name
        /// counts as a server.
        servers: Vec<At<String>> = [], shown "required";
        /// What is [put before each path](reference/routes.md#moving-a-path), such as `/api/v2`.
        base_path: Option<At<String>> = none;
        /// Headers that each request and health check gets, in place of the client's of that name. With a service's own
        /// credential here, agents hold only keys that you can revoke. The values are secrets, and are in no log,
        /// error, trace or command's output. A name cannot be a framing, hop-by-hop or `X-Auth-*` header. TRACE gets
        /// 405, since a server would echo them, and `check` warns of a public route.
        headers: BTreeMap<String, At<Secret>> = {};
        /// `false` sends no `X-Auth-*` header and no assertion, as for a third party's service.
        send_identity: bool = true;
        /// `caller` gives [sticky sessions](reference/services.md#replicas-that-keep-state), for replicas that keep
        /// state.
        balance: Balance = "round_robin";
        /// How long each step with a server may take.
        timeouts: Timeouts = {};
        /// How long an unused connection stays in the pool. It is closed sooner if the service announces less in
        /// `Keep-Alive: timeout=N`. Otherwise keep this under the service's keep-alive timeout, or a POST can fail on a
        /// connection that the service is just closing.
        // Node closes an idle connection after 5 s, and a request sent just then would fail.
        idle_timeout: Timeout = "4s";
        /// The whole path of the health check, with no `base_path` before it. It must answer 2xx. Without it, a server
        /// is healthy if it accepts a connection, and on HTTPS the gateway's client certificate too. A server that
        /// refuses a certificate with an HTTP error, as nginx does, needs this setting. The log says why a server is
        /// unhealthy.
        health_path: Option<At<String>> = none;
        /// The `Host` of health checks, with a port if the service needs one. It needs `health_path`. TLS
        /// still goes by the server's name.
        health_host: Option<At<String>> = none, shown "the server's name";
        /// The time between health checks.
        health_interval: Timeout = "2s";
        /// How often host names are resolved again in DNS. A name loses its addresses when three lookups in a row say
        /// that it does not exist. While DNS does not answer, it keeps them.
        resolve_interval: Timeout = "10s";
        /// Sends the client's `Host` in place of the server's name. Without this, a service's own guard against DNS
        /// rebinding, such as an MCP server's list of allowed hosts, sees only its own name. For such a service, set
        /// this or give its routes `hosts`.
        preserve_host: bool = false;
        /// The PEM certificate authorities that the servers are verified against, or [the servers' own
        /// certificates](reference/config-file.md#pem-files).
        ca_file: Option<At<String>> = none, shown "the system's";
        /// The gateway's PEM client certificate, for mutual TLS (mTLS).
        cert_file: Option<At<String>> = none;
        /// The PEM private key of `cert_file`. Set both or neither.
        key_file: Option<At<String>> = none;
        /// The `aud` claim of the [assertions](reference/services.md#signed-identity) that this upstream gets.
        audience: Option<String> = none, shown "the upstream's name";
    }
}

settings! {
    /// How long each step with an upstream may take.
    #[derive(Clone, Copy, Debug, Default, PartialEq)]
    pub struct Timeouts {
        /// The time for the TCP and TLS handshakes together. After it another server is tried, and then the answer is
        /// 504.
        connect: Timeout = "3s";
        /// The server's longest silence once it has the whole request. Then the answer is 504, or a response that has
        /// begun is cut off. On a WebSocket, it is how long both ends may be silent.
        read: Timeout = "60s";
        /// The longest that the server may leave a request unread. Then the answer is 504, unless the server answers
        /// within `read`.
        write: Timeout = "30s";
    }
}

/// `caller` keeps an agent or a person on one server, the same on every node.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Balance {
    RoundRobin,
    Caller,
}
