//! Shares: parts of a large limit that a node reserves in Redis, and spends without asking.
//!
//! Redis counts a share as requests until its holder says how much it used, so the fleet never admits more than the
//! limit. All shares of a window hold at most a hundredth of it, so the fleet admits the rest whatever becomes of
//! their holders. `window.lua` enforces both. This file is the holder's side, and does no I/O.

use std::time::Duration;

use tokio::sync::oneshot;

use super::window::Room;
use crate::clock::Instant;
use crate::policy::Rate;

/// Under a lower limit, a share would be too small to save any calls.
const SMALLEST_SHARED_LIMIT: u32 = 2000;
const LONGEST_LIFETIME: Duration = Duration::from_secs(4);
/// This many requests within a share's lifetime make a window worth one.
const BUSY: u32 = 8;
/// A share is given back once fewer than this many were used between two orders.
const QUIET: u64 = 4;
/// An order asks for at most this many times the use since the last, so that a short burst reserves little.
const GROWTH: u64 = 8;

/// The requests that Redis has lately counted one by one in a window.
pub(super) struct Demand {
    since: Instant,
    requests: u32,
}

/// This node's share of one window. Its counts run from its beginning, across all renewals.
pub(super) struct Share {
    rate: Rate,
    used: u64,
    /// It may be used until `used` is this, or until `expires_at`.
    granted: u64,
    expires_at: Instant,
    /// What the window had left beyond all shares at the last grant, and when that grows.
    unshared: u32,
    grows_at: Instant,
    last_order: Option<Order>,
    /// Sent when `used` reaches the number. That is half way, so that more is granted before the share runs out.
    refill: Option<(u64, oneshot::Sender<()>)>,
    is_retired: bool,
}

/// What a holder tells Redis, and asks of it.
#[derive(Clone, Copy)]
pub(super) struct Order {
    pub used: u64,
    /// The size that the share should have beyond `used`. Zero gives it back.
    pub wanted: u64,
    pub placed_at: Instant,
}

/// Redis's answer to an [`Order`].
pub(super) struct Grant {
    pub size: u64,
    pub room: Room,
}

/// How long a grant may be used.
pub(super) fn lifetime(rate: Rate) -> Duration {
    (rate.per / 16).min(LONGEST_LIFETIME)
}

pub(super) fn can_be_shared(rate: Rate) -> bool {
    rate.requests >= SMALLEST_SHARED_LIMIT
}

impl Demand {
    pub fn new(now: Instant) -> Self {
        Self {
            since: now,
            requests: 0,
        }
    }

    /// Counts a request, and returns whether the window is busy.
    pub fn add(&mut self, rate: Rate, now: Instant) -> bool {
        if now - self.since > lifetime(rate) {
            *self = Self::new(now);
        }
        self.requests = self.requests.saturating_add(1);
        self.requests >= BUSY
    }
}

impl Share {
    /// It is empty until its first grant.
    pub fn new(rate: Rate, now: Instant) -> Self {
        Self {
            rate,
            used: 0,
            granted: 0,
            expires_at: now,
            unshared: 0,
            grows_at: now,
            last_order: None,
            refill: None,
            is_retired: false,
        }
    }

    /// Whether it has room for a request under `rate`. A share of a limit that has changed is retired.
    pub fn covers(&mut self, rate: Rate, now: Instant) -> bool {
        if rate != self.rate {
            self.retire();
        }
        !self.is_retired && self.used < self.granted && now < self.expires_at
    }

    /// Spends one request, which the share [covers](Share::covers). Returns the room as this node knows it.
    pub fn spend(&mut self, now: Instant) -> Room {
        self.used += 1;
        self.refill_if_low();
        let left = u32::try_from(self.granted.saturating_sub(self.used)).unwrap_or(u32::MAX);
        Room {
            remaining: self.unshared.saturating_add(left),
            grows_in: (self.grows_at - now).max(Duration::from_millis(1)),
            is_provisional: false,
        }
    }

    /// Asks for enough to last two lifetimes at the latest pace. `None` if the share is not worth keeping.
    pub fn next_order(&mut self, now: Instant) -> Option<Order> {
        let (recent, elapsed) = match self.last_order {
            Some(last) => (self.used - last.used, now - last.placed_at),
            None => (BUSY.into(), Duration::ZERO),
        };
        if self.is_retired || recent < QUIET {
            return None;
        }
        let at_pace = u128::from(recent) * 2 * lifetime(self.rate).as_micros() / elapsed.as_micros().max(1);
        let wanted = u64::try_from(at_pace).unwrap_or(u64::MAX);
        self.last_order = Some(Order {
            used: self.used,
            wanted: wanted.clamp(QUIET * GROWTH, recent.saturating_mul(GROWTH)),
            placed_at: now,
        });
        self.last_order
    }

    /// Takes the answer to `order`. The result completes when the share runs low or is retired.
    pub fn accept(&mut self, order: Order, grant: &Grant) -> oneshot::Receiver<()> {
        self.granted = order.used.saturating_add(grant.size);
        // Redis began the lifetime after the order was placed, so it counts the share for at least this long.
        self.expires_at = order.placed_at + lifetime(self.rate);
        self.unshared = grant.room.remaining;
        self.grows_at = order.placed_at + grant.room.grows_in;
        let (sender, runs_low) = oneshot::channel();
        // An empty share never runs low.
        let half_way = order.used + (grant.size / 2).max(1);
        self.refill = (!self.is_retired).then_some((half_way, sender));
        self.refill_if_low();
        runs_low
    }

    /// Ends the share's use, and returns the order that gives it back.
    pub fn closing_order(&mut self, now: Instant) -> Order {
        self.retire();
        Order {
            used: self.used,
            wanted: 0,
            placed_at: now,
        }
    }

    fn retire(&mut self) {
        self.is_retired = true;
        self.refill = None;
    }

    fn refill_if_low(&mut self) {
        if let Some((_, sender)) = self.refill.take_if(|(half_way, _)| self.used >= *half_way) {
            let _ = sender.send(());
        }
    }
}

#[cfg(test)]
mod tests {
    use oneshot::error::TryRecvError;

    use super::*;

    const RATE: Rate = Rate {
        requests: 100_000,
        per: Duration::from_secs(3600),
    };

    fn grant(size: u64) -> Grant {
        let room = Room {
            remaining: 5000,
            grows_in: RATE.per,
            is_provisional: false,
        };
        Grant { size, room }
    }

    fn granted(size: u64, now: Instant) -> (Share, oneshot::Receiver<()>) {
        let mut share = Share::new(RATE, now);
        assert!(!share.covers(RATE, now));
        let order = share.next_order(now).unwrap();
        let runs_low = share.accept(order, &grant(size));
        (share, runs_low)
    }

    /// Returns how many the share covered.
    fn spend(share: &mut Share, most: usize, now: Instant) -> usize {
        let spend_one = || share.covers(RATE, now).then(|| share.spend(now));
        std::iter::from_fn(spend_one).take(most).count()
    }

    #[test]
    fn a_refill_is_asked_for_half_way_and_what_is_spent_meanwhile_comes_out_of_it() {
        let now = Instant::now();
        let (mut share, mut runs_low) = granted(20, now);
        spend(&mut share, 9, now);
        assert_eq!(runs_low.try_recv(), Err(TryRecvError::Empty));
        assert_eq!(share.spend(now).remaining, 5010);
        assert_eq!(runs_low.try_recv(), Ok(()));

        let order = share.next_order(now).unwrap();
        assert_eq!((order.used, order.wanted), (10, 80));
        assert_eq!(spend(&mut share, 100, now), 10);
        share.accept(order, &grant(30));
        assert_eq!(spend(&mut share, 100, now), 20);
    }

    #[test]
    fn a_share_ends_with_its_lifetime_and_a_quiet_one_is_not_renewed() {
        let now = Instant::now();
        let (mut share, _) = granted(20, now);
        let end = now + LONGEST_LIFETIME;
        assert_eq!(spend(&mut share, 3, end - Duration::from_millis(1)), 3);
        assert!(!share.covers(RATE, end));
        assert!(share.next_order(end).is_none());
        let last = share.closing_order(end);
        assert_eq!((last.used, last.wanted), (3, 0));
    }

    #[test]
    fn a_changed_limit_retires_a_share_at_once() {
        let now = Instant::now();
        let (mut share, mut runs_low) = granted(20, now);
        spend(&mut share, 5, now);
        assert!(!share.covers(Rate { requests: 50, ..RATE }, now));
        assert_eq!(runs_low.try_recv(), Err(TryRecvError::Closed));
        assert!(!share.covers(RATE, now) && share.next_order(now).is_none());
    }
}
