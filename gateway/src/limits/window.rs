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

use parking_lot::{Mutex, MutexGuard};
use quick_cache::sync::Cache;

use super::share::{Demand, Share, can_be_shared};
use crate::clock::Instant;
use crate::policy::Rate;

/// How long a provisional [`Room`] is remembered.
const PROVISIONAL_FOR: Duration = Duration::from_secs(1);

/// One window for each of a bounded number of callers.
pub struct Windows<K>(Cache<K, Arc<Mutex<Window>>>);

/// Windows that count a request together or not at all. They are locked in the order in which they were added, so
/// all sets must add their kinds of window in one order.
#[derive(Default)]
pub(super) struct WindowSet(Vec<(Arc<Mutex<Window>>, Rate)>);

/// The keeper's hold on a window's share. Dropping it lets the window begin another.
pub(super) struct HeldShare(Arc<Mutex<Window>>);

/// Whether a request was counted in some windows, and the room that each has left.
pub(super) struct Tally {
    pub is_counted: bool,
    pub rooms: Vec<Room>,
}

/// How many more requests a window takes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Room {
    pub remaining: u32,
    /// How long it is until `remaining` grows. For an empty window it is the period.
    pub grows_in: Duration,
    /// It may grow sooner, since requests that are counted in it may yet be uncounted.
    pub is_provisional: bool,
}

/// One caller's requests in the last period, oldest first.
#[derive(Default)]
struct Window {
    slots: VecDeque<Slot>,
    /// When the newest slot was opened, if it may take more requests.
    opened_at: Option<Instant>,
    /// Boxed, since few windows have one.
    at_refusal: Option<Box<FleetRoom>>,
    demand: Option<Demand>,
    share: Option<Box<Share>>,
}

/// The room that the whole fleet had in a window when Redis refused a request. It cannot grow before `grows_at`.
struct FleetRoom {
    /// It says nothing about any other limit.
    rate: Rate,
    remaining: u32,
    grows_at: Instant,
    forget_at: Instant,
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
        let window = self.window(key);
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

    fn window(&self, key: &K) -> Arc<Mutex<Window>> {
        let Ok(window) = self
            .0
            .get_or_insert_with(key, || Ok::<_, Infallible>(Arc::default()));
        window
    }
}

impl WindowSet {
    pub fn add<K: Hash + Eq + Clone>(&mut self, windows: &Windows<K>, key: &K, rate: Rate) {
        self.0.push((windows.window(key), rate));
    }

    /// Counts a request in every window, or in none if one is full.
    pub fn take(&self, now: Instant) -> Tally {
        let mut locked = self.lock();
        let has_room = locked
            .iter_mut()
            .all(|(window, rate)| window.check(*rate, now).is_ok());
        if has_room {
            for (window, rate) in &mut locked {
                window.count(*rate, now);
            }
        }
        Tally {
            is_counted: has_room,
            rooms: locked
                .iter_mut()
                .map(|(window, rate)| window.room(*rate, now))
                .collect(),
        }
    }

    /// Counts a request in every window and spends it from each one's share. `None` unless all have the room.
    pub fn take_from_shares(&self, now: Instant) -> Option<Tally> {
        let mut locked = self.lock();
        // Every window is asked, so that each retires a share of a limit that has changed.
        let mut are_covered = true;
        for (window, rate) in &mut locked {
            are_covered &= window.is_covered(*rate, now);
        }
        if !are_covered {
            return None;
        }
        let mut rooms = Vec::with_capacity(locked.len());
        for (window, rate) in &mut locked {
            window.count(*rate, now);
            rooms.extend(window.share.as_mut().map(|share| share.spend(now)));
        }
        Some(Tally {
            is_counted: true,
            rooms,
        })
    }

    /// Notes a request that Redis had to count. Returns whether shares would save such calls, which takes a share of
    /// every window.
    pub fn note_demand(&self, now: Instant) -> bool {
        if !self.0.iter().all(|(_, rate)| can_be_shared(*rate)) {
            return false;
        }
        let mut are_busy = true;
        for (window, rate) in &mut self.lock() {
            are_busy &= window.demand.get_or_insert(Demand::new(now)).add(*rate, now);
        }
        are_busy
    }

    /// Gives the window at `index` an empty share, unless it has a share.
    pub fn begin_share(&self, index: usize, now: Instant) -> Option<HeldShare> {
        let (window, rate) = self.0.get(index)?;
        let share = &mut window.lock().share;
        if share.is_some() {
            return None;
        }
        *share = Some(Box::new(Share::new(*rate, now)));
        Some(HeldShare(Arc::clone(window)))
    }

    /// Counts nothing.
    pub fn look(&self, now: Instant) -> Tally {
        Tally {
            is_counted: false,
            rooms: self
                .0
                .iter()
                .map(|(window, rate)| window.lock().room(*rate, now))
                .collect(),
        }
    }

    /// Counts a request that has been let in, whether or not there is room.
    pub fn count(&self, now: Instant) {
        for (window, rate) in &self.0 {
            window.lock().count(*rate, now);
        }
    }

    /// Keeps the rooms with which Redis refused a request, so that this node can refuse the next ones by itself.
    pub fn remember(&self, rooms: &[Room], now: Instant) {
        for ((window, rate), room) in self.0.iter().zip(rooms) {
            let grows_at = now + room.grows_in;
            let forget_at = if room.is_provisional {
                grows_at.min(now + PROVISIONAL_FOR)
            } else {
                grows_at
            };
            window.lock().at_refusal = Some(Box::new(FleetRoom {
                rate: *rate,
                remaining: room.remaining,
                grows_at,
                forget_at,
            }));
        }
    }

    fn lock(&self) -> Vec<(MutexGuard<'_, Window>, Rate)> {
        self.0
            .iter()
            .map(|(window, rate)| (window.lock(), *rate))
            .collect()
    }
}

impl HeldShare {
    pub fn with<T>(&self, work: impl FnOnce(&mut Share) -> T) -> Option<T> {
        self.0.lock().share.as_deref_mut().map(work)
    }
}

impl Drop for HeldShare {
    fn drop(&mut self) {
        self.0.lock().share = None;
    }
}

impl Tally {
    pub fn is_any_full(&self) -> bool {
        self.rooms.iter().any(Room::is_full)
    }
}

impl Room {
    pub fn is_full(&self) -> bool {
        self.remaining == 0
    }
}

impl Window {
    /// Says how long to wait if the window is full.
    fn check(&mut self, rate: Rate, now: Instant) -> Result<(), Duration> {
        let room = self.room(rate, now);
        if room.is_full() {
            Err(room.grows_in)
        } else {
            Ok(())
        }
    }

    /// Whether its share has room for a request. The node's own count must agree, since Redis may have lost its own.
    fn is_covered(&mut self, rate: Rate, now: Instant) -> bool {
        self.share.as_mut().is_some_and(|share| share.covers(rate, now))
            && !self.own_room(rate, now).is_full()
    }

    /// The lesser of this node's own room and what it remembers of the fleet's.
    fn room(&mut self, rate: Rate, now: Instant) -> Room {
        let own = self.own_room(rate, now);
        self.at_refusal
            .take_if(|fleet| fleet.rate != rate || fleet.forget_at <= now);
        match &self.at_refusal {
            Some(fleet) if fleet.remaining < own.remaining => Room {
                remaining: fleet.remaining,
                grows_in: fleet.grows_at - now,
                ..own
            },
            _ => own,
        }
    }

    /// Drops the slots that have lapsed, and measures the others.
    fn own_room(&mut self, rate: Rate, now: Instant) -> Room {
        let time_left = |slot: &Slot| rate.per.saturating_sub(now - slot.last_request);
        while self.slots.front().is_some_and(|slot| time_left(slot).is_zero()) {
            self.slots.pop_front();
        }
        let mut total = self
            .slots
            .iter()
            .map(|slot| slot.count)
            .fold(0, u32::saturating_add);
        let remaining = rate.requests.saturating_sub(total);
        // After a limit was lowered, more than the oldest slot may have to lapse.
        let mut grows_in = rate.per;
        for slot in &self.slots {
            total = total.saturating_sub(slot.count);
            if total < rate.requests {
                grows_in = time_left(slot);
                break;
            }
        }
        Room {
            remaining,
            grows_in,
            is_provisional: false,
        }
    }

    fn count(&mut self, rate: Rate, now: Instant) {
        // Room that was remembered is out of date after this request. A refusal still holds.
        self.at_refusal.take_if(|fleet| fleet.remaining > 0);
        let is_open = self
            .opened_at
            .is_some_and(|opened_at| now - opened_at <= rate.per / 16);
        match self.slots.back_mut() {
            Some(slot) if is_open => {
                slot.last_request = slot.last_request.max(now);
                slot.count += 1;
            }
            _ => {
                // Most windows have few slots, and there are many windows.
                self.slots.reserve_exact(1);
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
    fn after_a_limit_is_lowered_the_wait_covers_all_that_is_over_it() {
        let per = Duration::from_secs(160);
        let windows = Windows::new(10);
        let start = Instant::now();
        for second in [0, 20, 40] {
            let now = start + Duration::from_secs(second);
            assert_eq!(windows.take(&1, Rate { requests: 3, per }, now), Ok(()));
        }
        let now = start + Duration::from_secs(50);
        let wait = windows.check(&1, Rate { requests: 2, per }, now);
        assert_eq!(wait, Err(Duration::from_secs(130)));
    }

    #[test]
    fn a_refusal_is_remembered_until_there_is_room_and_a_provisional_one_briefly() {
        let per = Duration::from_secs(60);
        let grows_in = Duration::from_secs(30);
        for (is_provisional, kept_for) in [(false, grows_in), (true, PROVISIONAL_FOR)] {
            let mut set = WindowSet::default();
            set.add(&Windows::new(10), &1, Rate { requests: 3, per });
            let start = Instant::now();
            set.remember(
                &[Room {
                    remaining: 0,
                    grows_in,
                    is_provisional,
                }],
                start,
            );
            // An admission that Redis had answered just before.
            set.count(start);
            assert_eq!(set.look(start).rooms[0].grows_in, grows_in);
            assert!(!set.take(start + kept_for - Duration::from_millis(1)).is_counted);
            assert!(set.take(start + kept_for).is_counted);
        }
    }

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
