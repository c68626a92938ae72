//! The tasks that fetch, renew and give back this node's shares, so that no request waits for that.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::{sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::fleet_windows::{self, FleetWindow};
use super::share::{Grant, Order, lifetime};
use super::window::{HeldShare, WindowSet};
use crate::clock::Instant;
use crate::redis::RedisClient;
use crate::tasks::Tasks;

/// Limit (Process): Shares of rate limits. Past it, Redis counts each request.
const MOST_SHARES: usize = 30_000;
/// Many shares may fall due together, and a call that misses its deadline opens the breaker for everybody.
const CALLS_AT_ONCE: usize = 32;
/// A share that is not given back stays counted for a period, so that is tried for a minute.
const ATTEMPTS_TO_GIVE_BACK: usize = 60;
const PAUSE_BETWEEN_ATTEMPTS: Duration = Duration::from_secs(1);

/// Runs one task for each share that this node holds.
pub(super) struct ShareKeeper {
    places: Arc<Semaphore>,
    calls: Arc<Semaphore>,
    tasks: Tasks,
}

/// The task of one share.
struct Holder {
    /// Tells its share in Redis from all others.
    id: u64,
    share: HeldShare,
    window: FleetWindow,
    redis: Arc<RedisClient>,
    calls: Arc<Semaphore>,
}

impl ShareKeeper {
    pub fn new() -> Self {
        Self {
            places: Arc::new(Semaphore::new(MOST_SHARES)),
            calls: Arc::new(Semaphore::new(CALLS_AT_ONCE)),
            tasks: Tasks::default(),
        }
    }

    /// Begins a share of each window in `local` that has none. `fleet` has the same windows, as Redis knows them.
    pub fn reserve(
        &self,
        redis: &Arc<RedisClient>,
        local: &WindowSet,
        fleet: Vec<FleetWindow>,
        now: Instant,
    ) {
        for (index, window) in fleet.into_iter().enumerate() {
            let Ok(place) = Arc::clone(&self.places).try_acquire_owned() else {
                return;
            };
            let Some(share) = local.begin_share(index, now) else {
                continue;
            };
            let holder = Holder {
                id: rand::random(),
                share,
                window,
                redis: Arc::clone(redis),
                calls: Arc::clone(&self.calls),
            };
            self.tasks.spawn_graceful(async move |stopping| {
                holder.renew_while_busy(&stopping).await;
                holder.give_back(&stopping).await;
                drop(place);
            });
        }
    }

    /// Gives every share back, for a node that stops.
    pub async fn stop(&self) {
        self.tasks.cancel();
        self.tasks.ended().await;
    }
}

impl Holder {
    /// Ends when the share is not worth keeping, Redis fails, or the node stops.
    async fn renew_while_busy(&self, stopping: &CancellationToken) -> Option<()> {
        loop {
            let order = self.share.with(|share| share.next_order(Instant::now()))??;
            let grant = self.exchange(order).await?;
            let runs_low = self.share.with(|share| share.accept(order, &grant))?;
            let nearly_expired = order.placed_at + lifetime(self.window.rate) * 3 / 4;
            tokio::select! {
                biased;
                () = stopping.cancelled() => return None,
                _ = runs_low => {}
                () = sleep_until(nearly_expired) => {}
            }
        }
    }

    async fn give_back(&self, stopping: &CancellationToken) {
        let Some(order) = self.share.with(|share| share.closing_order(Instant::now())) else {
            return;
        };
        for _ in 0..ATTEMPTS_TO_GIVE_BACK {
            if self.exchange(order).await.is_some() || stopping.is_cancelled() {
                return;
            }
            stopping.run_until_cancelled(sleep(PAUSE_BETWEEN_ATTEMPTS)).await;
        }
    }

    async fn exchange(&self, order: Order) -> Option<Grant> {
        let _call = self.calls.acquire().await.ok()?;
        // Boxed, since a task spends most of its life waiting and there are many.
        Box::pin(fleet_windows::exchange(&self.redis, &self.window, self.id, order)).await
    }
}
