//! How the latest poll of the store ended, and how long that may be relied on.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::sync::futures::Notified;

use crate::clock::{AtomicInstant, Instant};

/// How long the outcome of a poll, good or bad, may be relied on. It is under the 2 s that a revocation
/// may take, and over the poll's interval and timeout together.
pub(super) const FRESH_FOR: Duration = Duration::from_millis(1600);

/// Says whether a node's caches may be used. The poller writes it, and requests read it with no lock.
pub(crate) struct Freshness {
    max_stale: Duration,
    /// When the last good poll began.
    synced_at: AtomicInstant,
    fresh_until: AtomicInstant,
    is_up: AtomicBool,
    poll_ended: Notify,
}

impl Freshness {
    /// Not fresh until a poll has ended.
    pub(super) fn new(max_stale: Duration, now: Instant) -> Self {
        Self {
            max_stale,
            synced_at: AtomicInstant::new(now),
            fresh_until: AtomicInstant::new(now),
            is_up: AtomicBool::new(true),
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
    pub(super) fn poll_ended(&self) -> Notified<'_> {
        self.poll_ended.notified()
    }

    pub(super) fn mark_up(&self, poll_started: Instant) {
        self.synced_at.store(poll_started);
        self.is_up.store(true, Ordering::Release);
        self.mark_fresh(poll_started);
    }

    /// For a good poll that is too old to vouch for the present. It does put off `max_stale`.
    pub(super) fn mark_late(&self, poll_started: Instant) {
        self.synced_at.store(poll_started);
        self.mark_down();
    }

    pub(super) fn mark_down(&self) {
        self.is_up.store(false, Ordering::Release);
        self.mark_fresh(Instant::now());
    }

    fn mark_fresh(&self, as_of: Instant) {
        self.fresh_until.store(as_of + FRESH_FOR);
        self.poll_ended.notify_waiters();
    }
}
