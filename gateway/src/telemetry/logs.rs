//! The two logs of a running gateway: events on standard error, requests on standard output.

use std::io;
use std::os::fd::AsFd;
use std::sync::LazyLock;

use log::{LevelFilter, Log, Metadata, Record};
use serde_json::Value;

use super::metrics::METRICS;
use super::sink::Sink;

static EVENTS: LazyLock<Sink> =
    LazyLock::new(|| Sink::start(io::stderr().as_fd(), METRICS.log_drops.with_label_values(&["events"])));
pub(super) static ACCESS: LazyLock<Sink> =
    LazyLock::new(|| Sink::start(io::stdout().as_fd(), METRICS.log_drops.with_label_values(&["access"])));

struct EventLog;

/// Sends this crate's `log` records to standard error as JSON lines.
pub fn start() {
    LazyLock::force(&EVENTS);
    LazyLock::force(&ACCESS);
    if log::set_logger(&EventLog).is_ok() {
        log::set_max_level(LevelFilter::Info);
    }
}

pub fn flush() {
    ACCESS.flush();
    EVENTS.flush();
}

impl Log for EventLog {
    /// Libraries stay silent: pingora's messages can hold a query or a header.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            let (time, level) = (jiff::Timestamp::now(), record.level().as_str().to_lowercase());
            let message = Value::from(record.args().to_string());
            EVENTS.push(
                format!("{{\"time\":\"{time:.3}\",\"level\":\"{level}\",\"message\":{message}}}\n")
                    .as_bytes(),
            );
        }
    }

    fn flush(&self) {
        flush();
    }
}
