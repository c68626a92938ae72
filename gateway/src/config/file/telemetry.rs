//! `[log]` and `[tracing]`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::declare::settings;
use crate::config::values::{At, Secret};

settings! {
    /// `[log]` controls [the access log and the event log](reference/telemetry.md).
    pub struct Log {
        /// Writes one JSON line to standard output for each request.
        access: bool = true;
        /// The least serious events that are written to standard error. `debug` adds why each token or key lookup
        /// failed, in a line or more for each refused request.
        level: LogLevel = "info";
    }
}

settings! {
    /// `[tracing]` sends [a span](reference/telemetry.md#traces) for each sampled request to an OpenTelemetry
    /// collector, as OTLP over HTTP with protobuf. There is no gRPC, and the `OTEL_*` environment variables are not
    /// read.
    ///
    /// A slow or absent collector costs spans, but never delays a request. The gateway queues up to 2,048 spans, and
    /// exports them every second, or as soon as 256 are waiting. Each batch gets one attempt of at most 5 s. At
    /// shutdown, the gateway spends at most 2 s on what is left.
    pub struct Tracing {
        /// The collector's URL. If the URL has no path, `/v1/traces` is added.
        otlp_endpoint: At<String>;
        /// The share of new traces that is sampled, from 0 to 1. A request with exactly one valid `traceparent`
        /// continues that trace and follows its flag, so any client can turn tracing on or off for itself. Any other
        /// request starts a new trace, and loses its `tracestate`.
        sample_ratio: At<f64> = 1;
        /// The `service.name` of the spans.
        service_name: String = "aaf-gateway";
        /// Headers to send to the collector, such as a credential. Their values are secrets. `User-Agent` is
        /// `aaf-gateway/VERSION` unless it is set here.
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
