//! The two clocks.
//!
//! The wall clock gives a [`UnixTime`], for expiry and for whatever another machine reads. Ages and deadlines go by
//! tokio's [`Instant`], which never steps back, and which a test can pause.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub use tokio::time::Instant;

pub use crate::policy::UnixTime;

/// Both clocks, read together once for each request.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// The wall clock, finer than a [`UnixTime`].
    pub since_epoch: Duration,
    pub instant: Instant,
}

impl Now {
    pub fn read() -> Self {
        Self {
            since_epoch: since_epoch(),
            instant: Instant::now(),
        }
    }

    pub fn unix(self) -> UnixTime {
        UnixTime::from_seconds(0) + self.since_epoch
    }
}

/// An [`Instant`] that threads share with no lock. Whoever loads a value also sees what was written before it was stored.
pub struct AtomicInstant {
    earliest: Instant,
    nanos_later: AtomicU64,
}

impl AtomicInstant {
    /// Starts at `earliest`. An instant from before that is stored as `earliest`.
    pub fn new(earliest: Instant) -> Self {
        Self {
            earliest,
            nanos_later: AtomicU64::new(0),
        }
    }

    pub fn load(&self) -> Instant {
        self.earliest + Duration::from_nanos(self.nanos_later.load(Ordering::Acquire))
    }

    pub fn store(&self, instant: Instant) {
        let nanos = u64::try_from((instant - self.earliest).as_nanos()).unwrap_or(u64::MAX);
        self.nanos_later.store(nanos, Ordering::Release);
    }
}

pub fn unix_now() -> UnixTime {
    UnixTime::from_seconds(0) + since_epoch()
}

/// For ids and revisions that must rise with time.
pub fn unix_micros() -> i64 {
    i64::try_from(since_epoch().as_micros()).unwrap_or(i64::MAX)
}

/// For Redis and the log, which take milliseconds.
pub fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

/// A clock set before 1970 reads as the far future, so that credentials expire and do not live forever.
fn since_epoch() -> Duration {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or(Duration::MAX)
}
