//! Sliding windows, counted in this process.
//!
//! A window is at most 17 slots. Each holds the requests of a sixteenth of the period, and lapses one
//! period after the last of them. So no stretch of that length ever has more than the limit, memory does
//! not grow with the limit, and the price is waiting up to a sixteenth too long. `window.lua` is the
//! same thing in Redis.

use std::collections::VecDeque;
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use crate::clock::millis;
use crate::policy::Rate;

/// One window for each of a bounded number of callers.
pub struct Windows<K>(Cache<K, Arc<Mutex<Window>>>);

#[derive(Default)]
struct Window(VecDeque<Slot>);

struct Slot {
    opened_ms: i64,
    last_ms: i64,
    count: u32,
}

impl<K: Hash + Eq + Clone> Windows<K> {
    pub fn new(capacity: usize) -> Self {
        Self(Cache::new(capacity))
    }

    /// Counts a request, or says in how many milliseconds there will be room for it.
    pub fn take(&self, key: &K, rate: Rate, now_ms: i64) -> Result<(), u64> {
        let Ok(window) = self
            .0
            .get_or_insert_with(key, || Ok::<_, std::convert::Infallible>(Arc::default()));
        let mut window = window.lock();
        window.check(rate, now_ms)?;
        match window
            .0
            .back_mut()
            .filter(|slot| now_ms - slot.opened_ms < millis(rate.per) / 16 + 1)
        {
            Some(slot) => (slot.last_ms, slot.count) = (now_ms.max(slot.last_ms), slot.count + 1),
            None => window.0.push_back(Slot {
                opened_ms: now_ms,
                last_ms: now_ms,
                count: 1,
            }),
        }
        Ok(())
    }

    /// As [`Windows::take`], without counting.
    pub fn check(&self, key: &K, rate: Rate, now_ms: i64) -> Result<(), u64> {
        self.0
            .get(key)
            .map_or(Ok(()), |window| window.lock().check(rate, now_ms))
    }

    /// Uncounts a request that was refused after all.
    pub fn give_back(&self, key: &K) {
        let Some(window) = self.0.get(key) else { return };
        let slots = &mut window.lock().0;
        match slots.back_mut() {
            Some(slot) if slot.count > 1 => slot.count -= 1,
            _ => drop(slots.pop_back()),
        }
    }
}

impl Window {
    fn check(&mut self, rate: Rate, now_ms: i64) -> Result<(), u64> {
        let left = |slot: &Slot| slot.last_ms + millis(rate.per) - now_ms;
        while self.0.pop_front_if(|slot| left(slot) <= 0).is_some() {}
        let total: u64 = self.0.iter().map(|slot| u64::from(slot.count)).sum();
        match self.0.front() {
            Some(oldest) if total >= u64::from(rate.requests) => Err(left(oldest).unsigned_abs()),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn no_stretch_of_one_period_has_more_than_the_limit_and_waiting_as_told_makes_room() {
        let rate = Rate {
            requests: 5,
            per: Duration::from_secs(900),
        };
        let (windows, mut random) = (Windows::new(10), rand::rngs::StdRng::seed_from_u64(7));
        let (mut now, mut admitted) = (0, Vec::new());
        for _ in 0..5000 {
            now += random.random_range(0..120_000);
            if let Err(wait) = windows.take(&1, rate, now) {
                assert!(wait <= 900_000);
                now += wait as i64;
                assert_eq!(windows.take(&1, rate, now), Ok(()));
            }
            admitted.push(now);
        }
        assert!(admitted.windows(6).all(|six| six[5] - six[0] >= 900_000));
    }
}
