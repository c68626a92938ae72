//! The process's memory and CPU time, as Linux reports them.

use std::fs;

use super::metrics::{METRICS, set_optional};

/// The unit of the times in `/proc`, which is the same on x86-64 and ARM.
const TICKS_PER_SECOND: f64 = 100.0;

/// Without `/proc`, both metrics stay absent. Two calls must not overlap.
pub fn update_metrics() {
    if let Some(bytes) = resident_bytes() {
        set_optional(&METRICS.resident_memory, bytes);
    }
    if let Some(seconds) = cpu_seconds() {
        let counter = METRICS.cpu_seconds.with_label_values::<&str>(&[]);
        counter.inc_by((seconds - counter.get()).max(0.0));
    }
}

fn resident_bytes() -> Option<i64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let size = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    let kibibytes: i64 = size.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * 1024)
}

fn cpu_seconds() -> Option<f64> {
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    // The program's name is in brackets, and may itself hold spaces and brackets.
    let (_, after_name) = stat.rsplit_once(')')?;
    let mut times = after_name.split_whitespace().skip(11);
    let user: f64 = times.next()?.parse().ok()?;
    let system: f64 = times.next()?.parse().ok()?;
    Some((user + system) / TICKS_PER_SECOND)
}
