//! Waiting for a condition.

use std::thread::sleep;
use std::time::{Duration, Instant};

/// Far longer than anything should take, so that a busy machine fails no test.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// How long a change to the store may take to reach every node. A test gives a node this long only to hold it to
/// that deadline, with [`sleep_outside_stalls`]. One that needs a node to have polled calls `Gateway::await_poll`.
pub const PROMISE: Duration = Duration::from_secs(2);

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut find: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        let asked = Instant::now();
        if let Some(found) = find() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for: {what}");
        // A costly check, such as one that starts a program, must leave the processor to what it waits for.
        let rest = (2 * asked.elapsed()).clamp(ms(10), ms(100));
        sleep(rest.max(started.elapsed() / 50));
    }
}

/// Lets one of the product's deadlines pass. Time in which the machine did not run this thread does not count,
/// since the gateway may not have run in it either.
pub fn sleep_outside_stalls(period: Duration) {
    const STEP: Duration = Duration::from_millis(20);
    let mut left = period;
    while !left.is_zero() {
        let started = Instant::now();
        sleep(left.min(STEP));
        left = left.saturating_sub(started.elapsed().min(2 * STEP));
    }
}

/// For what must not change.
pub fn throughout(period: Duration, mut check: impl FnMut()) {
    let started = Instant::now();
    while started.elapsed() < period {
        check();
        sleep(ms(20));
    }
}

pub fn sleep_until_unix(second: i64) {
    while crate::unix_now() < second {
        sleep(ms(5));
    }
}
