//! How many requests each agent had allowed and refused in each hour, written to the store in batches.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use parking_lot::Mutex;

use super::batches::{FULL_FLUSH, scatter};
use crate::clock::{Instant, Now, UnixTime};
use crate::policy::{Fingerprint, Identity};
use crate::records::HourlyUsage;
use crate::store::Store;
use crate::telemetry::throttled_error::ThrottledError;

/// A count is written this long after its first request, so a busy agent costs one write in that time.
const WRITE_AFTER: Duration = Duration::from_secs(60);
/// A node with more counts than this waits longer in proportion, so that it writes no more rows a minute.
const COUNTS_A_MINUTE: u32 = 2000;
const WRITE_AT_LATEST_AFTER: Duration = Duration::from_secs(300);
/// The counts are split into shards, each with its own lock, so that threads seldom contend.
const SHARDS: usize = 64;
/// Limit (Process): Usage counts that wait for the store, one for each agent and hour. Past it, the node warns, and
/// counts no new ones.
const MAX_COUNTS: usize = 256_000;
const SECONDS_IN_HOUR: i64 = 3600;

/// The counts that have not been written to the store yet.
pub(super) struct RequestCounts {
    pending: Pending,
    /// Held while counts are on their way to the store, so that the flush at shutdown waits for them too.
    writing: tokio::sync::Mutex<()>,
    write_errors: ThrottledError,
}

/// A bounded number of counts in memory.
struct Pending {
    shards: [Mutex<Shard>; SHARDS],
    overflows: ThrottledError,
}

type Shard = HashMap<AgentHour, Count, foldhash::fast::RandomState>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct AgentHour {
    agent: Fingerprint,
    hour: UnixTime,
}

struct Count {
    org: Box<str>,
    agent: Box<str>,
    allowed: u64,
    refused: u64,
    begun_at: Instant,
}

/// Which counts to write.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Due {
    OldEnough,
    All,
}

impl RequestCounts {
    pub fn new() -> Self {
        Self {
            pending: Pending::new(),
            writing: tokio::sync::Mutex::default(),
            write_errors: ThrottledError::default(),
        }
    }

    pub fn record(&self, identity: &Identity, is_allowed: bool, now: Now) {
        self.pending.record(identity, is_allowed, now);
    }

    /// Writes counts to the store, and returns their hours. What cannot be written is kept for the next time.
    pub async fn flush(&self, store: &Store, due: Due) -> BTreeSet<UnixTime> {
        let _writing = self.writing.lock().await;
        let mut hours = BTreeSet::new();
        loop {
            let counts = self.pending.take(due, Instant::now());
            let may_be_more = counts.len() == FULL_FLUSH;
            let mut batches = scatter(counts);
            while let Some(batch) = batches.next() {
                if let Err(error) = store.add_usage(&rows(&batch)).await {
                    let is_due = self.write_errors.record();
                    if is_due {
                        log::warn!(cause:% = error; "the usage of agents cannot be written, and stays in memory");
                    }
                    self.pending.put_back(batch.into_iter().chain(batches.flatten()));
                    return hours;
                }
                hours.extend(batch.iter().map(|(key, _)| key.hour));
            }
            if !may_be_more {
                return hours;
            }
        }
    }
}

impl Pending {
    fn new() -> Self {
        Self {
            shards: std::array::from_fn(|_| Mutex::default()),
            overflows: ThrottledError::default(),
        }
    }

    /// Counts a request of an agent. Only the first request after each write of the count allocates.
    fn record(&self, identity: &Identity, is_allowed: bool, now: Now) {
        let (Some(agent), Some(org), Some(name)) =
            (identity.agent_fingerprint(), identity.org(), identity.agent())
        else {
            return;
        };
        let seconds = now.unix().seconds();
        let hour = UnixTime::from_seconds(seconds - seconds.rem_euclid(SECONDS_IN_HOUR));
        let empty = || Count {
            org: org.into(),
            agent: name.into(),
            allowed: 0,
            refused: 0,
            begun_at: now.instant,
        };
        self.add(
            AgentHour { agent, hour },
            is_allowed.into(),
            (!is_allowed).into(),
            empty,
        );
    }

    /// Removes the next counts to write.
    fn take(&self, due: Due, now: Instant) -> Vec<(AgentHour, Count)> {
        let delay = self.write_delay();
        let mut counts = Vec::new();
        for shard in &self.shards {
            let mut shard = shard.lock();
            let ready = shard.extract_if(|_, count| due == Due::All || now - count.begun_at >= delay);
            counts.extend(ready.take(FULL_FLUSH - counts.len()));
            if shard.is_empty() {
                shard.shrink_to_fit();
            }
        }
        counts
    }

    /// How old a count must be to be written.
    fn write_delay(&self) -> Duration {
        let counts: usize = self.shards.iter().map(|shard| shard.lock().len()).sum();
        let delay = WRITE_AFTER.mul_f64(counts as f64 / f64::from(COUNTS_A_MINUTE));
        delay.clamp(WRITE_AFTER, WRITE_AT_LATEST_AFTER)
    }

    fn put_back(&self, counts: impl IntoIterator<Item = (AgentHour, Count)>) {
        for (key, count) in counts {
            let Count { allowed, refused, .. } = count;
            self.add(key, allowed, refused, || Count {
                allowed: 0,
                refused: 0,
                ..count
            });
        }
    }

    fn add(&self, key: AgentHour, allowed: u64, refused: u64, empty: impl FnOnce() -> Count) {
        let [first_byte, ..] = *key.agent.as_bytes();
        let Some(shard) = self.shards.get(usize::from(first_byte) % SHARDS) else {
            return;
        };
        let mut shard = shard.lock();
        let has_room = shard.len() < MAX_COUNTS / SHARDS;
        let count = match shard.entry(key) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) if has_room => entry.insert(empty()),
            Entry::Vacant(_) => return self.report_overflow(),
        };
        count.allowed += allowed;
        count.refused += refused;
    }

    fn report_overflow(&self) {
        let is_due = self.overflows.record();
        if is_due {
            log::warn!(limit = MAX_COUNTS; "too many usage counts wait for the store, so some requests go uncounted");
        }
    }
}

impl Count {
    fn row(&self, hour: UnixTime) -> HourlyUsage {
        HourlyUsage {
            org: self.org.to_string(),
            agent: self.agent.to_string(),
            hour,
            allowed: self.allowed,
            refused: self.refused,
        }
    }
}

/// Sorted, so that all nodes lock rows in one order and cannot deadlock.
fn rows(counts: &[(AgentHour, Count)]) -> Vec<HourlyUsage> {
    let mut rows: Vec<_> = counts.iter().map(|(key, count)| count.row(key.hour)).collect();
    rows.sort_unstable_by(|a, b| (&a.org, &a.agent, a.hour).cmp(&(&b.org, &b.agent, b.hour)));
    rows
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::{Holder, KeyType, Scopes};

    fn key(id: &str, name: &str) -> Identity {
        let holder = Holder::Key {
            name: name.into(),
            key_type: KeyType::Agent,
        };
        Identity::new(id, Some("acme"), &Scopes::default(), holder, None)
    }

    fn at(start: Instant, seconds: u64) -> Now {
        Now {
            since_epoch: Duration::from_secs(seconds),
            instant: start + Duration::from_secs(seconds),
        }
    }

    #[test]
    fn an_agents_keys_cost_one_write_a_minute_and_each_request_is_in_its_own_hour() {
        let counts = Pending::new();
        let start = Instant::now();
        let mut written = Vec::new();
        for second in 3000..4200 {
            written.extend(counts.take(Due::OldEnough, at(start, second).instant));
            counts.record(&key("first", "bot"), true, at(start, second));
            counts.record(&key("second", "bot"), false, at(start, second));
        }
        written.extend(counts.take(Due::All, start));
        assert_eq!(written.len(), 20);
        for hour in [0, 3600] {
            let in_hour = written.iter().filter(|(key, _)| key.hour.seconds() == hour);
            let sums = in_hour.fold([0, 0], |[a, r], (_, count)| {
                [a + count.allowed, r + count.refused]
            });
            assert_eq!(sums, [600, 600]);
        }
    }

    #[test]
    fn many_counts_wait_longer_but_at_most_five_minutes() {
        let start = Instant::now();
        for (agents, delay) in [(2000, 60), (4000, 120), (12_000, 300)] {
            let counts = Pending::new();
            for agent in 0..agents {
                counts.record(&key("id", &agent.to_string()), true, at(start, 0));
            }
            assert!(
                counts
                    .take(Due::OldEnough, at(start, delay - 1).instant)
                    .is_empty()
            );
            let written = counts.take(Due::OldEnough, at(start, delay).instant);
            assert_eq!(written.len(), agents.min(FULL_FLUSH));
        }
    }

    #[test]
    fn a_batch_that_failed_joins_what_was_counted_meanwhile() {
        let counts = Pending::new();
        let now = at(Instant::now(), 0);
        counts.record(&key("id", "bot"), true, now);
        counts.record(&key("id", "idle"), false, now);
        let failed = counts.take(Due::All, now.instant);
        counts.record(&key("id", "bot"), true, now);
        counts.put_back(failed);
        let rows = rows(&counts.take(Due::All, now.instant));
        let rows: Vec<_> = rows
            .iter()
            .map(|row| (&*row.agent, row.allowed, row.refused))
            .collect();
        assert_eq!(rows, [("bot", 2, 0), ("idle", 0, 1)]);
    }

    #[test]
    fn counts_that_are_never_written_stop_growing() {
        let counts = Pending::new();
        let start = Instant::now();
        let identity = key("id", "bot");
        for hour in 0..(MAX_COUNTS / SHARDS + 10) as u64 {
            counts.record(&identity, true, at(start, hour * 3600));
        }
        let kept: usize = counts.shards.iter().map(|shard| shard.lock().len()).sum();
        assert_eq!(kept, MAX_COUNTS / SHARDS);
    }
}
