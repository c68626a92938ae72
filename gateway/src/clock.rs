//! The two clocks, read together once for each request.

use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);

#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// For expiry, and for anything that another machine reads.
    pub unix_ms: i64,
    /// For ages and deadlines: microseconds on a clock that never steps back.
    pub tick_us: i64,
}

impl Now {
    pub fn read() -> Self {
        Self {
            unix_ms: unix_us() / 1000,
            tick_us: tick_us(),
        }
    }

    pub fn unix_seconds(self) -> i64 {
        self.unix_ms / 1000
    }

    pub fn tick_ms(self) -> i64 {
        self.tick_us / 1000
    }
}

pub fn tick_us() -> i64 {
    saturate(STARTED.elapsed().as_micros())
}

pub fn tick_ms() -> i64 {
    tick_us() / 1000
}

/// A clock set before 1970 reads as the far future, so that credentials expire and do not live forever.
pub fn unix_us() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(i64::MAX, |since| saturate(since.as_micros()))
}

pub fn unix_seconds() -> i64 {
    unix_us() / 1_000_000
}

pub fn millis(duration: Duration) -> i64 {
    saturate(duration.as_millis())
}

pub fn seconds(duration: Duration) -> i64 {
    millis(duration) / 1000
}

/// `2027-03-01T00:00:00Z`.
pub fn rfc3339(unix_seconds: i64) -> String {
    jiff::Timestamp::from_second(unix_seconds)
        .unwrap_or(jiff::Timestamp::MAX)
        .to_string()
}

fn saturate(value: u128) -> i64 {
    i64::try_from(value).unwrap_or(i64::MAX)
}
