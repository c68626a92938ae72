//! The histogram of the time that requests spend in the gateway itself.
//!
//! Every request adds to it. So each thread counts in a shard of its own, where the library's histogram would have
//! all threads fight over one cache line.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use prometheus::core::{Collector, Desc};
use prometheus::proto::{Bucket, Histogram, Metric, MetricFamily, MetricType};

const NAME: &str = "aaf_gateway_own_duration_seconds";
const HELP: &str = "Time from header until the request was forwarded or answered.";
const BOUNDS_IN_MICROS: [u64; 11] = [
    50, 100, 250, 1000, 2500, 10_000, 25_000, 50_000, 100_000, 500_000, 2_500_000,
];

static SHARDS: [Shard; 32] = [const { Shard::new() }; 32];
static THREADS_SEEN: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static SHARD_INDEX: usize = THREADS_SEEN.fetch_add(1, Relaxed) % SHARDS.len();
}

#[repr(align(128))]
struct Shard {
    /// The last is for times beyond every bound.
    counts: [AtomicU64; BOUNDS_IN_MICROS.len() + 1],
    total_nanos: AtomicU64,
}

/// Adds up the shards for a scrape.
#[derive(Clone)]
pub(super) struct OwnTime(Desc);

pub fn record(time: Duration) {
    let nanos = time.as_nanos() as u64;
    let bucket = BOUNDS_IN_MICROS
        .iter()
        .take_while(|bound| nanos > **bound * 1000)
        .count();
    if let Some(shard) = SHARDS.get(SHARD_INDEX.with(|index| *index))
        && let Some(count) = shard.counts.get(bucket)
    {
        count.fetch_add(1, Relaxed);
        shard.total_nanos.fetch_add(nanos, Relaxed);
    }
}

impl Shard {
    const fn new() -> Self {
        Self {
            counts: [const { AtomicU64::new(0) }; BOUNDS_IN_MICROS.len() + 1],
            total_nanos: AtomicU64::new(0),
        }
    }
}

impl OwnTime {
    pub fn new() -> prometheus::Result<Self> {
        Desc::new(NAME.into(), HELP.into(), Vec::new(), HashMap::new()).map(Self)
    }
}

impl Collector for OwnTime {
    fn desc(&self) -> Vec<&Desc> {
        vec![&self.0]
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let mut metric = Metric::default();
        metric.set_histogram(histogram());
        let mut family = MetricFamily::default();
        family.set_name(NAME.into());
        family.set_help(HELP.into());
        family.set_field_type(MetricType::HISTOGRAM);
        family.set_metric(vec![metric]);
        vec![family]
    }
}

fn histogram() -> Histogram {
    let mut count = 0;
    let mut buckets = Vec::new();
    for (index, bound) in BOUNDS_IN_MICROS.into_iter().enumerate() {
        count += count_in_bucket(index);
        let mut bucket = Bucket::default();
        bucket.set_upper_bound(bound as f64 / 1e6);
        bucket.set_cumulative_count(count);
        buckets.push(bucket);
    }
    let seconds = SHARDS
        .iter()
        .map(|shard| shard.total_nanos.load(Relaxed) as f64 / 1e9);
    let mut histogram = Histogram::default();
    histogram.set_bucket(buckets);
    histogram.set_sample_count(count + count_in_bucket(BOUNDS_IN_MICROS.len()));
    histogram.set_sample_sum(seconds.sum());
    histogram
}

fn count_in_bucket(index: usize) -> u64 {
    let counts = SHARDS.iter().filter_map(|shard| shard.counts.get(index));
    counts.map(|count| count.load(Relaxed)).sum()
}
