//! How the latest poll of the store ended, and how long that may be relied on.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::sync::futures::Notified;

use crate::clock::{AtomicInstant, Instant};
use crate::telemetry::throttled_error::ThrottledError;

/// How long the outcome of a poll, good or bad, may be relied on. It is under the 2 s that a revocation
/// may take, and over the poll's interval and patience together.
pub(crate) const FRESH_FOR: Duration = Duration::from_millis(1600);

/// Says whether a node's caches may be used. The change feed writes it, and requests read it with no lock.
pub(crate) struct Freshness {
    max_stale: Duration,
    /// When the last good poll began.
    synced_at: AtomicInstant,
    fresh_until: AtomicInstant,
    is_up: AtomicBool,
    /// Why the store is down, as last logged. A failover changes the cause while the outage lasts.
    logged_cause: Mutex<String>,
    cause_changes: ThrottledError,
    poll_ended: Notify,
}

impl Freshness {
    /// Not fresh until a poll has ended.
    pub fn new(max_stale: Duration, now: Instant) -> Self {
        Self {
            max_stale,
            synced_at: AtomicInstant::new(now),
            fresh_until: AtomicInstant::new(now),
            is_up: AtomicBool::new(true),
            logged_cause: Mutex::default(),
            cause_changes: ThrottledError::default(),
            poll_ended: Notify::new(),
        }
    }

    pub fn is_up(&self) -> bool {
        self.is_up.load(Ordering::Acquire)
    }

    /// How far behind the store this node may be.
    pub fn lag(&self, now: Instant) -> Duration {
        now - self.synced_at.load()
    }

    /// Whether a poll has ended lately. If none has, as after the process was paused, the store may be fine
    /// and hold a revocation.
    pub fn is_fresh(&self, now: Instant) -> bool {
        now < self.fresh_until.load()
    }

    /// Whether the store is being followed, or was until `max_stale` ago.
    pub fn is_trusted(&self, now: Instant) -> bool {
        (self.is_up() && self.is_fresh(now)) || self.is_within_max_stale(self.lag(now))
    }

    /// Whether what is cached may be used without waiting for a poll.
    pub fn is_fresh_and_trusted(&self, now: Instant) -> bool {
        self.is_fresh(now) && (self.is_up() || self.is_within_max_stale(self.lag(now)))
    }

    pub fn is_within_max_stale(&self, age: Duration) -> bool {
        age < self.max_stale
    }

    /// Completes when a poll ends after this call.
    pub fn poll_ended(&self) -> Notified<'_> {
        self.poll_ended.notified()
    }

    pub fn mark_up(&self, poll_started: Instant) {
        self.synced_at.store(poll_started);
        let was_up = self.is_up.swap(true, Ordering::AcqRel);
        if !was_up {
            log::info!("the key store answers again");
        }
        self.mark_fresh(poll_started);
    }

    /// For a good poll that is too old to vouch for the present. It does put off `max_stale`.
    pub fn mark_late(&self, poll_started: Instant) {
        self.synced_at.store(poll_started);
        self.mark_down("its answers come too late");
    }

    pub fn mark_down(&self, cause: &str) {
        let was_up = self.is_up.swap(false, Ordering::AcqRel);
        let mut logged_cause = self.logged_cause.lock();
        if was_up {
            log::error!(cause; "the key store cannot be reached; known keys work until max_stale");
            cause.clone_into(&mut logged_cause);
        } else if *logged_cause != cause {
            let is_due = self.cause_changes.record();
            if is_due {
                log::error!(cause; "the key store is still out of use, for another cause");
                cause.clone_into(&mut logged_cause);
            }
        }
        self.mark_fresh(Instant::now());
    }

    fn mark_fresh(&self, as_of: Instant) {
        self.fresh_until.store(as_of + FRESH_FOR);
        self.poll_ended.notify_waiters();
    }
}
