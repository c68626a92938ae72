//! Counts what one connection does too often.

use std::time::Duration;

use tokio::time::Instant;

/// A count that starts again with each period.
pub(super) struct Tally {
    limit: usize,
    period: Duration,
    count: usize,
    period_ends: Instant,
}

impl Tally {
    pub fn new(limit: usize, period: Duration) -> Self {
        Self {
            limit,
            period,
            count: 0,
            period_ends: Instant::now(),
        }
    }

    /// Returns the end of this period, if its count is now over the limit.
    pub fn add(&mut self, count: usize) -> Option<Instant> {
        let now = Instant::now();
        if now >= self.period_ends {
            self.count = 0;
            self.period_ends = now + self.period;
        }
        self.count += count;
        (self.count > self.limit).then_some(self.period_ends)
    }
}
