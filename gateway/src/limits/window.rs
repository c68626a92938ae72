//! Sliding windows, counted in this process.
//!
//! A window is at most 17 slots. Each holds the requests of a sixteenth of the period, and lapses one
//! period after the last of them. So no stretch of that length ever has more than the limit, memory does
//! not grow with the limit, and the price is waiting up to a sixteenth too long. `window.lua` is the
//! same thing in Redis.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use crate::clock::Instant;
use crate::policy::Rate;

/// One window for each of a bounded number of callers.
pub struct Windows<K>(Cache<K, Arc<Mutex<Window>>>);

/// One caller's requests in the last period, oldest first.
#[derive(Default)]
struct Window {
    slots: VecDeque<Slot>,
    /// When the newest slot was opened, if it may take more requests.
    opened_at: Option<Instant>,
}

struct Slot {
    last_request: Instant,
    count: u32,
}

impl<K: Hash + Eq + Clone> Windows<K> {
    pub fn new(capacity: usize) -> Self {
        Self(Cache::new(capacity))
    }

    /// Counts a request, or says how long it is until there will be room for it.
    pub fn take(&self, key: &K, rate: Rate, now: Instant) -> Result<(), Duration> {
        let Ok(window) = self
            .0
            .get_or_insert_with(key, || Ok::<_, Infallible>(Arc::default()));
        let mut window = window.lock();
        window.check(rate, now)?;
        window.count(rate, now);
        Ok(())
    }

    /// As [`Windows::take`], without counting.
    pub fn check(&self, key: &K, rate: Rate, now: Instant) -> Result<(), Duration> {
        match self.0.get(key) {
            Some(window) => window.lock().check(rate, now),
            None => Ok(()),
        }
    }

    /// Uncounts a request that was refused after all.
    pub fn give_back(&self, key: &K) {
        let Some(window) = self.0.get(key) else { return };
        let mut window = window.lock();
        match window.slots.back_mut() {
            Some(slot) if slot.count > 1 => slot.count -= 1,
            _ => {
                window.slots.pop_back();
                window.opened_at = None;
            }
        }
    }
}

impl Window {
    /// Drops the slots that have lapsed, and says how long to wait if the others fill the window.
    fn check(&mut self, rate: Rate, now: Instant) -> Result<(), Duration> {
        let time_left = |slot: &Slot| rate.per.saturating_sub(now - slot.last_request);
        while self.slots.front().is_some_and(|slot| time_left(slot).is_zero()) {
            self.slots.pop_front();
        }
        let total: u64 = self.slots.iter().map(|slot| u64::from(slot.count)).sum();
        match self.slots.front() {
            Some(oldest) if total >= u64::from(rate.requests) => Err(time_left(oldest)),
            _ => Ok(()),
        }
    }

    fn count(&mut self, rate: Rate, now: Instant) {
        let is_open = self
            .opened_at
            .is_some_and(|opened_at| now - opened_at <= rate.per / 16);
        match self.slots.back_mut() {
            Some(slot) if is_open => {
                slot.last_request = slot.last_request.max(now);
                slot.count += 1;
            }
            _ => {
                self.slots.push_back(Slot {
                    last_request: now,
                    count: 1,
                });
                self.opened_at = Some(now);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn no_stretch_of_one_period_has_more_than_the_limit_and_waiting_as_told_makes_room() {
        let rate = Rate {
            requests: 5,
            per: Duration::from_secs(900),
        };
        let windows = Windows::new(10);
        let mut random = rand::rngs::StdRng::seed_from_u64(7);
        let mut now = Instant::now();
        let mut admitted = Vec::new();
        for _ in 0..5000 {
            now += Duration::from_millis(random.random_range(0..120_000));
            if let Err(wait) = windows.take(&1, rate, now) {
                assert!(wait <= rate.per);
                now += wait;
                assert_eq!(windows.take(&1, rate, now), Ok(()));
            }
            admitted.push(now);
        }
        assert!(admitted.windows(6).all(|six| six[5] - six[0] >= rate.per));
    }
}
