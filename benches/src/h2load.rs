//! One run of h2load against one contender. It sends the same header every time, so it uses one key.

use std::time::Instant;

use aaf_tests::process::Ran;
use tempfile::NamedTempFile;

use crate::callers::key;
use crate::contenders::{Contender, pinned};
use crate::options::Bench;
use crate::race::{Sample, quantile};

/// `options` are h2load's, split at spaces. Without `--h1`, the contender must speak HTTP/2.
pub fn send(bench: &Bench, to: &Contender, options: &str) -> Sample {
    let log = NamedTempFile::new().unwrap();
    let mut command = pinned(&bench.load_cores, "h2load");
    command
        .args(options.split(' '))
        .args(["--connection-inactivity-timeout", "10s"])
        .args(["-H", &format!("x-agent-key: {}", key(0))])
        .arg("--log-file")
        .arg(log.path())
        .arg(format!("{}/v1/actions", to.url()));
    let before = to.cpu_times();
    let started = Instant::now();
    let summary = Ran::of(&mut command).assert_success();
    let seconds = started.elapsed().as_secs_f64();
    let cpu_micros = to.cpu_micros_since(&before);

    let has_protocol = options.contains("--h1") || summary.contains("Application protocol: h2");
    let has_no_failure = summary.contains(" 0 failed, 0 errored, 0 timeout");
    let log = std::fs::read_to_string(log).unwrap();
    assert!(
        has_protocol && has_no_failure && !log.is_empty(),
        "{}: {summary}",
        to.name
    );
    let latencies_ms: Vec<f64> = log.lines().map(|line| latency_ms(to, line)).collect();
    let requests = latencies_ms.len();
    Sample {
        requests,
        allowed: requests,
        per_second: requests as f64 / seconds,
        cpu_us: cpu_micros / requests as f64,
        p50_ms: quantile(latencies_ms.iter().copied(), 0.5),
        p99_ms: quantile(latencies_ms, 0.99),
    }
}

/// A line of the log has the start, the status and the microseconds taken.
fn latency_ms(from: &Contender, line: &str) -> f64 {
    let columns: Vec<&str> = line.split('\t').collect();
    assert_eq!(columns[1], "200", "{}", from.name);
    columns[2].parse::<f64>().unwrap() / 1000.0
}
