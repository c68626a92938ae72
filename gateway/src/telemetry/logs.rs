//! The two logs of a running gateway: events on standard error, requests on standard output.

use std::fmt::Write;
use std::io;
use std::os::fd::AsFd;
use std::sync::LazyLock;

use log::kv::{self, Key, VisitSource};
use log::{LevelFilter, Log, Metadata, Record};
use serde_json::Value;

use super::metrics::METRICS;
use super::sink::Sink;

static EVENTS: LazyLock<Sink> = LazyLock::new(|| {
    Sink::start(
        io::stderr().as_fd(),
        METRICS.log_drops.with_label_values(&["events"]),
    )
});
pub(super) static ACCESS: LazyLock<Sink> = LazyLock::new(|| {
    Sink::start(
        io::stdout().as_fd(),
        METRICS.log_drops.with_label_values(&["access"]),
    )
});

/// Writes each record as one JSON line: `time`, `level`, `message`, and then the record's own fields.
struct EventLog;

/// An event's line while its fields are being added.
struct Line(String);

/// Sends this crate's `log` records to standard error as JSON lines.
pub fn start(level: LevelFilter) {
    LazyLock::force(&EVENTS);
    LazyLock::force(&ACCESS);
    if log::set_logger(&EventLog).is_ok() {
        log::set_max_level(level);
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
        if !self.enabled(record.metadata()) {
            return;
        }
        let time = jiff::Timestamp::now();
        let level = record.level().as_str().to_lowercase();
        let message = Value::from(record.args().to_string());
        let mut line = Line(format!(
            r#"{{"time":"{time:.3}","level":"{level}","message":{message}"#
        ));
        // Adding to a string cannot fail.
        let _ = record.key_values().visit(&mut line);
        line.0.push_str("}\n");
        EVENTS.push(line.0.as_bytes());
    }

    fn flush(&self) {
        flush();
    }
}

impl<'kvs> VisitSource<'kvs> for Line {
    fn visit_pair(&mut self, name: Key<'kvs>, value: kv::Value<'kvs>) -> Result<(), kv::Error> {
        Ok(write!(
            self.0,
            ",{}:{}",
            Value::from(name.as_str()),
            to_json(&value)
        )?)
    }
}

/// Numbers and truth values stay what they are, so that a log search can compare them. The rest is text.
fn to_json(value: &kv::Value<'_>) -> Value {
    if let Some(truth) = value.to_bool() {
        return truth.into();
    }
    if let Some(whole) = value.to_i64() {
        return whole.into();
    }
    match value.to_f64() {
        Some(number) => number.into(),
        None => value.to_string().into(),
    }
}
