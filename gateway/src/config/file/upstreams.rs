//! `[upstreams.*]`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::declare::settings;
use crate::config::values::{At, Secret, Timeout};

settings! {
    /// Each `[upstreams.NAME]` is a [pool of servers](configuration.md#upstreams) that run one service.
    /// Routes refer to the pool by `NAME`.
    pub struct Upstream {
        /// Each is `http://HOST:PORT` or `https://HOST:PORT`, with no path. Every address of a host name
        /// counts as a server.
        servers: Vec<At<String>> = [], shown "required";
        /// What is [put before each path](configuration.md#reaching-a-service-as-it-is), such as `/api/v2`.
        base_path: Option<At<String>> = none;
        /// Headers that each request and health check gets, in place of the client's of that name. Their values are
        /// secrets.
        headers: BTreeMap<String, At<Secret>> = {};
        /// `false` sends no `X-Auth-*` header and no assertion, as for a third party's service.
        send_identity: bool = true;
        /// Round-robin, or session affinity that keeps [each caller on one
        /// server](services.md#replicas-that-keep-state).
        balance: Balance = "round_robin";
        /// How long each step with a server may take.
        timeouts: Timeouts = {};
        /// How long an unused connection stays in the pool. Keep it under the service's keep-alive timeout,
        /// unless the service announces that in `Keep-Alive`.
        // Node closes an idle connection after 5 s, and a request sent just then would fail.
        idle_timeout: Timeout = "4s";
        /// The path of the active health check, which must answer 2xx. Without it, a server is healthy if it
        /// accepts a connection.
        health_path: Option<At<String>> = none;
        /// The `Host` of health checks, with a port if the service needs one. It needs `health_path`. TLS
        /// still goes by the server's name.
        health_host: Option<At<String>> = none, shown "the server's name";
        /// The time between health checks.
        health_interval: Timeout = "2s";
        /// How often host names are resolved again in DNS.
        resolve_interval: Timeout = "10s";
        /// Sends the client's `Host` in place of the server's name.
        preserve_host: bool = false;
        /// The PEM certificate authorities that the servers are verified against, or the servers' own
        /// certificates.
        ca_file: Option<At<String>> = none, shown "the system's";
        /// The gateway's PEM client certificate, for mutual TLS (mTLS).
        cert_file: Option<At<String>> = none;
        /// The PEM private key of `cert_file`. Set both or neither.
        key_file: Option<At<String>> = none;
        /// The `aud` claim of the [assertions](services.md#signed-identity) that this upstream gets.
        audience: Option<String> = none, shown "the upstream's name";
    }
}

settings! {
    /// How long each step with an upstream may take.
    #[derive(Clone, Copy, Debug, Default, PartialEq)]
    pub struct Timeouts {
        /// The time for the TCP and TLS handshakes together.
        connect: Timeout = "3s";
        /// The server's longest silence, before or within a response.
        read: Timeout = "60s";
        /// The longest that the server may leave a request unread.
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
