//! Follows the store's change log, and knows how far behind it this node may be.
//!
//! The poll is what keeps the revocation promise. A Redis message only makes it come true sooner.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::FutureExt;
use futures_util::future::select_ok;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::cache::LocalCache;
use super::change::{Change, Changed, Revision};
use super::store::{Store, StoreError};
use crate::clock::{millis, tick_ms};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// A poll that takes this long means the store is down, though it is given `POLL_ATTEMPT` to finish.
const POLL_PATIENCE: Duration = Duration::from_secs(1);
const SECOND_TRY_AFTER: Duration = Duration::from_millis(400);
const POLL_ATTEMPT: Duration = Duration::from_secs(4);
/// How long the outcome of a poll, good or bad, may be relied on. It is under the 2 s that a revocation
/// may take, and over the interval and the patience together.
const VERDICT_LIFETIME: Duration = Duration::from_millis(1600);

pub(super) struct Feed {
    store: Store,
    cache: Arc<LocalCache>,
    /// For each subject, the last second in which revoked tokens were issued.
    revoked_users: ArcSwap<HashMap<String, i64>>,
    max_stale_ms: i64,
    /// On the monotonic clock, as are the next: when the last good poll began.
    synced_at_ms: AtomicI64,
    verdict_until_ms: AtomicI64,
    is_up: AtomicBool,
    poll_wanted: Notify,
    verdict_given: Notify,
}

impl Feed {
    pub async fn start(
        store: &Store,
        cache: Arc<LocalCache>,
        max_stale: Duration,
    ) -> Result<Arc<Self>, StoreError> {
        let feed = Arc::new(Self {
            store: store.dedicated()?,
            cache,
            revoked_users: ArcSwap::default(),
            max_stale_ms: millis(max_stale),
            synced_at_ms: AtomicI64::new(0),
            verdict_until_ms: AtomicI64::new(0),
            is_up: AtomicBool::new(true),
            poll_wanted: Notify::new(),
            verdict_given: Notify::new(),
        });
        let started = tick_ms();
        feed.start_over().await?;
        feed.found_up(started);
        tokio::spawn(Arc::clone(&feed).follow());
        Ok(feed)
    }

    pub fn is_up(&self) -> bool {
        self.is_up.load(Ordering::Acquire)
    }

    pub fn lag_ms(&self, now_ms: i64) -> i64 {
        now_ms - self.synced_at_ms.load(Ordering::Acquire)
    }

    /// False when no poll has ended lately, as after the process was paused. The store may be fine and
    /// hold a revocation, so nothing cached may be used until [`Feed::await_verdict`] returns.
    pub fn has_verdict(&self, now_ms: i64) -> bool {
        now_ms < self.verdict_until_ms.load(Ordering::Acquire)
    }

    pub async fn await_verdict(&self) {
        let verdict = async {
            loop {
                let given = self.verdict_given.notified();
                if self.has_verdict(tick_ms()) {
                    return;
                }
                self.poll_wanted.notify_one();
                given.await;
            }
        };
        let _ = timeout(2 * VERDICT_LIFETIME, verdict).await;
    }

    /// Whether the store is down, by a poll that ends from now on.
    pub async fn confirms_outage(&self) -> bool {
        let given = self.verdict_given.notified();
        if self.is_up() {
            self.poll_wanted.notify_one();
            let _ = timeout(VERDICT_LIFETIME, given).await;
        }
        !self.is_up()
    }

    /// Whether what is cached may be used: the store is being followed, or was until `max_stale` ago.
    pub fn is_trusted(&self, now_ms: i64) -> bool {
        (self.is_up() && self.has_verdict(now_ms)) || self.is_within_max_stale(self.lag_ms(now_ms))
    }

    pub fn is_within_max_stale(&self, age_ms: i64) -> bool {
        age_ms < self.max_stale_ms
    }

    /// A token with no `iat` cannot show that it is newer than the revocation.
    pub fn is_user_revoked(&self, subject: &str, issued_at: Option<i64>) -> bool {
        self.revoked_users
            .load()
            .get(subject)
            .is_some_and(|revoked_at| issued_at.is_none_or(|issued| issued <= *revoked_at))
    }

    /// Applies changes that have been committed, without waiting to read them from the store.
    pub fn note(&self, changes: &[Change]) {
        changes.iter().for_each(|change| self.cache.note(change));
        self.note_users(changes);
        self.poll_wanted.notify_one();
    }

    fn note_users(&self, changes: &[Change]) {
        let revocations = || {
            changes.iter().filter_map(|change| match &change.what {
                Changed::User { subject, revoked_at } => Some((subject, *revoked_at)),
                _ => None,
            })
        };
        if revocations().next().is_some() {
            self.revoked_users.rcu(|users| {
                let mut users = HashMap::clone(users);
                for (subject, revoked_at) in revocations() {
                    let at = users.entry(subject.clone()).or_insert(revoked_at);
                    *at = revoked_at.max(*at);
                }
                users
            });
        }
    }

    async fn follow(self: Arc<Self>) {
        loop {
            let started = tick_ms();
            match self.poll_with_patience().await {
                Some(Ok(())) if tick_ms() - started <= millis(POLL_PATIENCE) => self.found_up(started),
                // Too old to vouch for the present, though it does put off `max_stale`.
                Some(Ok(())) => {
                    self.synced_at_ms.store(started, Ordering::Release);
                    self.found_down("its answers come too late");
                }
                Some(Err(error)) => self.found_down(&error.to_string()),
                None => continue,
            }
            // The first pause bounds the rate of polls, however many messages ask for one.
            sleep(Duration::from_millis(10)).await;
            let rest =
                POLL_INTERVAL.saturating_sub(Duration::from_millis((tick_ms() - started).unsigned_abs()));
            let _ = timeout(rest, self.poll_wanted.notified()).await;
        }
    }

    /// `None` when the poll is given up, or says nothing about the store as it is now.
    async fn poll_with_patience(&self) -> Option<Result<(), StoreError>> {
        let mut poll = std::pin::pin!(self.poll());
        for _ in 0..POLL_ATTEMPT.as_secs() {
            let waiting_since = tick_ms();
            let outcome = timeout(POLL_PATIENCE, &mut poll).await;
            // A wait that overran this far was this process standing still, not the store.
            if tick_ms() - waiting_since > millis(VERDICT_LIFETIME) {
                return None;
            }
            match outcome {
                Ok(outcome) => return Some(outcome),
                Err(_) => self.found_down("no answer in time"),
            }
        }
        None
    }

    async fn poll(&self) -> Result<(), StoreError> {
        let known = self.cache.revision();
        let (current, changes) = self.ask_twice_if_need_be(known).await?;
        if changes.first().map_or(current, |first| first.previous) != known
            || changes.iter().any(|change| change.what == Changed::Unknown)
        {
            log::warn!(
                "the store's change log does not continue from what this node knows, so its caches start empty"
            );
            return self.start_over().await;
        }
        self.note_users(&changes);
        self.cache.advance(&changes);
        Ok(())
    }

    /// One connection that has died or stalled says nothing about the store, so a new one is tried beside it.
    async fn ask_twice_if_need_be(&self, known: Revision) -> Result<(Revision, Vec<Change>), StoreError> {
        let mut first = std::pin::pin!(self.store.changes_since(known));
        let second = async { self.store.dedicated()?.changes_since(known).await };
        match timeout(SECOND_TRY_AFTER, &mut first).await {
            Ok(Ok(answer)) => Ok(answer),
            Ok(Err(_)) => second.await,
            Err(_) => select_ok([first.boxed(), second.boxed()]).await.map(|(answer, _)| answer),
        }
    }

    /// Reads the log back, so that entries which other nodes put in Redis can be judged.
    async fn start_over(&self) -> Result<(), StoreError> {
        let (current, changes) = self.store.changes_since(0).await?;
        self.revoked_users.store(Arc::new(self.store.revoked_users().await?));
        let understood = changes.rsplit(|change| change.what == Changed::Unknown).next().unwrap_or_default();
        let understood =
            if understood.last().is_some_and(|last| last.revision == current) { understood } else { &[] };
        self.cache.start_over(understood.first().map_or(current, |first| first.previous), understood);
        Ok(())
    }

    fn found_up(&self, poll_started_ms: i64) {
        self.synced_at_ms.store(poll_started_ms, Ordering::Release);
        if !self.is_up.swap(true, Ordering::AcqRel) {
            log::info!("the key store answers again");
        }
        self.give_verdict(poll_started_ms);
    }

    fn found_down(&self, cause: &str) {
        if self.is_up.swap(false, Ordering::AcqRel) {
            log::error!("the key store cannot be reached; known keys work until max_stale: {cause}");
        }
        self.give_verdict(tick_ms());
    }

    fn give_verdict(&self, as_of_ms: i64) {
        self.verdict_until_ms.store(as_of_ms + millis(VERDICT_LIFETIME), Ordering::Release);
        self.verdict_given.notify_waiters();
    }
}
