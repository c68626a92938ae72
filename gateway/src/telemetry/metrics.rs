//! Every metric. Label values come from the config or from closed lists, never from a request.
//! `make docs` copies each metric's help into the manual.

use std::cell::RefCell;
use std::sync::LazyLock;

use prometheus::core::{Collector, Desc};
use prometheus::{
    CounterVec, Gauge, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge,
    IntGaugeVec, Opts, Registry, TextEncoder,
};

use crate::policy::{ErrorKind, Reason};

/// The reason code of a request whose client left. It is no [`Reason`], since nobody is answered.
pub const CONNECTION_CLOSED: &str = "connection_closed";

pub static METRICS: LazyLock<Metrics> = LazyLock::new(|| Metrics::new(&Catalog::default()));

const LATENCY_BUCKETS: [f64; 12] = [
    0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0,
];
const OWN_LATENCY_BUCKETS: [f64; 11] = [
    0.00005, 0.0001, 0.00025, 0.001, 0.0025, 0.01, 0.025, 0.05, 0.1, 0.5, 2.5,
];

pub struct Metrics {
    registry: Registry,
    pub(super) requests: IntCounterVec,
    pub(super) durations: HistogramVec,
    pub own_durations: Histogram,
    /// For each of `Reason::ALL`.
    denials: Vec<IntCounter>,
    unauthorized: IntCounter,
    pub closed_connections: IntCounter,
    pub(super) shadow_denials: IntCounterVec,
    pub(super) tool_calls: IntCounterVec,
    pub local_lookups: IntCounter,
    pub redis_lookups: IntCounter,
    pub store_lookups: IntCounter,
    pub cached_keys: IntGauge,
    pub keys_expiring: IntGauge,
    pub store_up: IntGauge,
    pub feed_lag: Gauge,
    pub history_lost: IntCounter,
    pub revocations_restored: IntCounter,
    pub redis_up: IntGaugeVec,
    pub redis_calls: IntCounterVec,
    pub redis_rejected: IntCounter,
    pub jwks_up: IntGaugeVec,
    pub jwks_keys: IntGaugeVec,
    pub jwks_fetches: IntCounterVec,
    pub issuer_up: IntGaugeVec,
    pub issuer_keys: IntGaugeVec,
    pub issuer_fetches: IntCounterVec,
    pub issuer_tokens: IntCounterVec,
    pub token_cache_hits: IntCounter,
    pub token_verifications: IntCounter,
    pub assertions_signed: IntCounter,
    pub upstream_servers: IntGaugeVec,
    pub connections: IntGauge,
    pub connections_dropped: IntCounterVec,
    pub reloads: IntCounterVec,
    pub reload_ok: IntGauge,
    pub restart_needed: IntGauge,
    pub log_drops: IntCounterVec,
    pub spans: IntCounterVec,
    pub certificate_expiry: IntGaugeVec,
    pub threads: IntGauge,
    pub resident_memory: IntGaugeVec,
    pub cpu_seconds: CounterVec,
}

/// A registry with the description of each metric. The registry itself tells nothing of one that has no series yet.
#[derive(Default)]
struct Catalog {
    registry: Registry,
    descriptions: RefCell<Vec<Desc>>,
}

impl Metrics {
    #[cfg(test)]
    pub fn descriptions() -> Vec<Desc> {
        let catalog = Catalog::default();
        Self::new(&catalog);
        catalog.descriptions.into_inner()
    }

    fn new(r: &Catalog) -> Self {
        let opts = |name: &str, help: &str| Opts::new(name, help).namespace("aaf_gateway");
        let counter = |name, help| register(r, IntCounter::with_opts(opts(name, help)));
        let gauge = |name, help| register(r, IntGauge::with_opts(opts(name, help)));
        let gauges = |name, help, labels: &[&str]| register(r, IntGaugeVec::new(opts(name, help), labels));
        let counters =
            |name, help, labels: &[&str]| register(r, IntCounterVec::new(opts(name, help), labels));
        // These start at zero, so that a rate over them sees the first event.
        let counters_of = |name, help, label, values: &[&str]| {
            let family = counters(name, help, &[label]);
            values
                .iter()
                .for_each(|value| family.with_label_values(&[value]).reset());
            family
        };
        let key_lookups = counters(
            "key_lookups_total",
            "Times that a tier was asked for a key: local, redis or store.",
            &["tier"],
        );
        let token_checks = counters(
            "token_checks_total",
            "Tokens checked, by cache or by signature.",
            &["by"],
        );
        let durations = HistogramOpts::from(opts(
            "request_duration_seconds",
            "Histogram of the time from header to last byte. A route's appears with its first request.",
        ));
        let denials = counters(
            "denials_total",
            "Requests that were refused, failed or cut, by reason code.",
            &["reason"],
        );
        let own_durations = HistogramOpts::from(opts(
            "own_duration_seconds",
            "Histogram of the time from header until the request was forwarded or answered: the access log's gateway_ms.",
        ));
        gauges(
            "build_info",
            "Always 1. The label is the gateway's version.",
            &["version"],
        )
        .with_label_values(&[env!("CARGO_PKG_VERSION")])
        .set(1);
        Self {
            requests: counters(
                "requests_total",
                "Requests that have ended. The outcome is allowed, denied, failed or aborted, and the status is a class such as 4xx. The series of the first 500 path patterns start at 0.",
                &["route", "outcome", "status"],
            ),
            durations: register(
                r,
                HistogramVec::new(durations.buckets(LATENCY_BUCKETS.into()), &["route", "outcome"]),
            ),
            own_durations: register(
                r,
                Histogram::with_opts(own_durations.buckets(OWN_LATENCY_BUCKETS.into())),
            ),
            denials: Reason::ALL
                .iter()
                .map(|reason| denials.with_label_values(&[reason.code()]))
                .collect(),
            unauthorized: counter(
                "unauthorized_total",
                "Requests refused or cut for a missing or bad credential.",
            ),
            closed_connections: denials.with_label_values(&[CONNECTION_CLOSED]),
            shadow_denials: counters(
                "shadow_denials_total",
                "Denials that shadow mode let in.",
                &["route", "reason"],
            ),
            tool_calls: counters(
                "tool_calls_total",
                "Calls of MCP tools that have ended, by the name of the tool's rule, or none if no rule covers the tool.",
                &["route", "tool", "outcome"],
            ),
            local_lookups: key_lookups.with_label_values(&["local"]),
            redis_lookups: key_lookups.with_label_values(&["redis"]),
            store_lookups: key_lookups.with_label_values(&["store"]),
            cached_keys: gauge("cached_keys", "Keys in this process's cache."),
            keys_expiring: gauge(
                "keys_expiring",
                "Keys with no successor that expire within 14 days.",
            ),
            store_up: gauge("store_up", "1 while the store answers polls and lookups."),
            feed_lag: register(
                r,
                Gauge::with_opts(opts(
                    "change_feed_lag_seconds",
                    "Age of the last good poll of the store.",
                )),
            ),
            history_lost: counter(
                "store_history_lost_total",
                "Times that the store lacked changes that it once had.",
            ),
            revocations_restored: counter(
                "revocations_restored_total",
                "Lost revocations, suspensions, key edits and settings that this node wrote back.",
            ),
            redis_up: gauges(
                "redis_up",
                "1 while Redis is in use. Absent without [redis].",
                &[],
            ),
            redis_calls: counters_of(
                "redis_calls_total",
                "Calls to Redis, heartbeats aside.",
                "result",
                &["ok", "error"],
            ),
            redis_rejected: counter(
                "redis_rejected_total",
                "Redis entries and messages that failed authentication.",
            ),
            jwks_up: gauges(
                "jwks_up",
                "0 if the last JWKS fetch failed, or the set has no usable key and there is no secret. Absent without jwks_url.",
                &[],
            ),
            jwks_keys: gauges("jwks_keys", "Usable signing keys. Absent without jwks_url.", &[]),
            jwks_fetches: counters_of(
                "jwks_fetches_total",
                "Fetches of the JWKS.",
                "result",
                &["ok", "error"],
            ),
            issuer_up: gauges(
                "issuer_up",
                "0 if the last fetch of the keys of an entry of [issuers] failed, or brought no usable key.",
                &["issuer"],
            ),
            issuer_keys: gauges(
                "issuer_keys",
                "Usable signing keys of an entry of [issuers].",
                &["issuer"],
            ),
            issuer_fetches: counters(
                "issuer_fetches_total",
                "Fetches of the keys of an entry of [issuers]. The result is ok or error.",
                &["issuer", "result"],
            ),
            issuer_tokens: counters(
                "issuer_tokens_total",
                "Tokens of an entry of [issuers] that were not in its cache. The result is accepted or refused.",
                &["issuer", "result"],
            ),
            token_cache_hits: token_checks.with_label_values(&["cache"]),
            token_verifications: token_checks.with_label_values(&["signature"]),
            assertions_signed: counter("assertions_signed_total", "Identity assertions signed."),
            upstream_servers: gauges(
                "upstream_servers",
                "Addresses of an upstream that are healthy or unhealthy.",
                &["upstream", "state"],
            ),
            connections: gauge("connections", "Open client connections."),
            connections_dropped: counters_of(
                "connections_dropped_total",
                "Connections refused or closed by a limit.",
                "reason",
                &[
                    "limit",
                    "address_limit",
                    "shed",
                    "header_timeout",
                    "tls_handshake",
                    "http2_flood",
                    "proxy_protocol",
                ],
            ),
            reloads: counters_of(
                "config_reloads_total",
                "Reloads of the config.",
                "result",
                &["ok", "error"],
            ),
            reload_ok: gauge(
                "config_last_reload_ok",
                "0 if the last reload was refused, so that the file on disk is not the one in use.",
            ),
            restart_needed: gauge(
                "config_restart_needed",
                "Changed settings that wait for a restart.",
            ),
            log_drops: counters_of(
                "log_lines_dropped_total",
                "Lines of the events or the access log that were lost to a blocked or broken output, or a full disk.",
                "log",
                &["events", "access"],
            ),
            spans: counters_of(
                "spans_total",
                "Sampled spans: sent if the collector took them, dropped if the queue was full, and otherwise failed, as when partial_success rejects them. The log gives the cause at most once in 10 s.",
                "result",
                &["sent", "failed", "dropped"],
            ),
            certificate_expiry: gauges(
                "certificate_expiry_timestamp_seconds",
                "The earliest expiry in each chain that the gateway presents: tls.cert_file, tls.certificates.N.cert_file (counted from 0), and each upstream's cert_file.",
                &["setting"],
            ),
            threads: gauge("threads", "Threads that serve connections."),
            resident_memory: gauges(
                "process_resident_memory_bytes",
                "The process's resident memory.",
                &[],
            ),
            cpu_seconds: register(
                r,
                CounterVec::new(
                    opts(
                        "process_cpu_seconds_total",
                        "The process's user and system CPU time.",
                    ),
                    &[],
                ),
            ),
            registry: r.registry.clone(),
        }
    }

    pub fn count_denial(&self, reason: Reason) {
        if let Some(counter) = self.denials.get(reason as usize) {
            counter.inc();
        }
        if matches!(reason.kind(), ErrorKind::Unauthorized(_)) {
            self.unauthorized.inc();
        }
    }

    pub fn render(&self) -> String {
        TextEncoder::new()
            .encode_to_string(&self.registry.gather())
            .unwrap_or_default()
    }

    /// Forgets the gauges of parts that a reload may have removed. They are set again for each scrape.
    pub fn clear_optional_gauges(&self) {
        [
            &self.jwks_up,
            &self.jwks_keys,
            &self.issuer_up,
            &self.issuer_keys,
            &self.upstream_servers,
        ]
        .into_iter()
        .for_each(IntGaugeVec::reset);
    }
}

/// Sets a gauge that has no labels, and is a family only so that it can be absent.
pub fn set_optional(gauge: &IntGaugeVec, value: i64) {
    gauge.with_label_values::<&str>(&[]).set(value);
}

pub fn count_result(counter: &IntCounterVec, is_ok: bool) {
    counter
        .with_label_values(&[if is_ok { "ok" } else { "error" }])
        .inc();
}

#[expect(
    clippy::expect_used,
    reason = "the names are constants, and this runs at start-up"
)]
fn register<M: Collector + Clone + 'static>(catalog: &Catalog, metric: prometheus::Result<M>) -> M {
    let metric = metric.expect("a valid metric name");
    catalog
        .descriptions
        .borrow_mut()
        .extend(metric.desc().into_iter().cloned());
    catalog
        .registry
        .register(Box::new(metric.clone()))
        .expect("a unique metric name");
    metric
}
