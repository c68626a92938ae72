//! A fault that may strike every request, and must not fill the log.

use std::time::Duration;

use parking_lot::Mutex;

use crate::clock::Instant;

/// How seldom a fault is logged, and how long it counts as current if nothing clears it.
const PERIOD: Duration = Duration::from_secs(10);

/// Says when one kind of fault is due in the log, and whether it has struck lately.
#[derive(Default)]
pub struct ThrottledError(Mutex<Times>);

#[derive(Default)]
struct Times {
    logged_at: Option<Instant>,
    struck_at: Option<Instant>,
}

impl ThrottledError {
    /// Records that the fault has struck. Returns whether it is time to log it.
    pub fn record(&self) -> bool {
        let now = Instant::now();
        let mut times = self.0.lock();
        times.struck_at = Some(now);
        let is_due = times.logged_at.is_none_or(|logged_at| now - logged_at >= PERIOD);
        if is_due {
            times.logged_at = Some(now);
        }
        is_due
    }

    pub fn clear(&self) {
        self.0.lock().struck_at = None;
    }

    pub fn is_current(&self) -> bool {
        let struck_at = self.0.lock().struck_at;
        struck_at.is_some_and(|struck_at| struck_at.elapsed() < PERIOD)
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_fault_is_logged_once_a_period_and_is_current_for_a_period_or_until_cleared() {
        let error = ThrottledError::default();
        assert!(!error.is_current());
        assert!(error.record());
        advance(PERIOD / 2).await;
        assert!(!error.record());
        advance(PERIOD / 2).await;
        assert!(error.is_current());
        advance(PERIOD / 2).await;
        assert!(!error.is_current());
        assert!(error.record());
        error.clear();
        assert!(!error.is_current());
        assert!(!error.record());
    }
}
