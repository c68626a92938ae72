//! Waiting for a condition.

use std::thread::sleep;
use std::time::{Duration, Instant};

/// Far longer than anything should take, so that a busy machine fails no test.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// How long a change to the store may take to reach every node. A test sleeps this long only to hold a node to
/// that deadline. One that needs a node to have polled calls `Gateway::await_poll`.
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
        if let Some(found) = find() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for: {what}");
        sleep(ms(10).max(started.elapsed() / 50));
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
