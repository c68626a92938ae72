//! `[log]` and `[tracing]`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::declare::settings;
use crate::config::values::{At, Secret};

settings! {
    /// `[log]` controls [the access log and the event log](operations.md#logs).
    pub struct Log {
        /// Writes one JSON line to standard output for each request.
        access: bool = true;
        /// The least serious events that are written to standard error. `debug` adds why each token or key
        /// lookup failed.
        level: LogLevel = "info";
    }
}

settings! {
    /// `[tracing]` sends [spans](tracing.md) to an OpenTelemetry collector.
    pub struct Tracing {
        /// The collector's URL for OTLP over HTTP. If the URL has no path, `/v1/traces` is added.
        otlp_endpoint: At<String>;
        /// The share of new traces that is sampled, from 0 to 1. A request with a `traceparent` follows that
        /// header's flag.
        sample_ratio: At<f64> = 1;
        /// The `service.name` of the spans.
        service_name: String = "aaf-gateway";
        /// Headers to send to the collector, such as a credential. Their values are secrets.
        headers: BTreeMap<String, At<Secret>> = {};
        /// The PEM certificate authorities that the collector is verified against.
        ca_file: Option<At<String>> = none, shown "the system's";
    }
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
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
