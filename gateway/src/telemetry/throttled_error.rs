//! A fault that may strike every request, and must not fill the log.

use std::fmt;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use crate::clock::tick_ms;

/// How seldom a fault is logged, and how long it counts as current if nothing clears it.
const PERIOD_MS: i64 = 10_000;

#[derive(Default)]
pub struct ThrottledError {
    quiet_until_ms: AtomicI64,
    current_until_ms: AtomicI64,
}

impl ThrottledError {
    /// Notes that the fault has struck. Returns whether it is time to log it.
    pub fn record(&self) -> bool {
        let now = tick_ms();
        self.current_until_ms.store(now + PERIOD_MS, Relaxed);
        self.quiet_until_ms
            .fetch_update(Relaxed, Relaxed, |until| {
                (now >= until).then_some(now + PERIOD_MS)
            })
            .is_ok()
    }

    /// [`ThrottledError::record`], with a line that has no fields.
    pub fn report(&self, message: fmt::Arguments<'_>) {
        if self.record() {
            log::error!("{message}");
        }
    }

    pub fn clear(&self) {
        self.current_until_ms.store(0, Relaxed);
    }

    pub fn is_current(&self) -> bool {
        tick_ms() < self.current_until_ms.load(Relaxed)
    }
}
