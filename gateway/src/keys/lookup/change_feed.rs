//! Follows the store's change log, and knows how far behind it this node may be.
//!
//! The poll is what keeps the revocation promise. A Redis message only makes it come true sooner.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::FutureExt;
use futures_util::future::select_ok;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::cache::LocalCache;
use super::history::{Continuity, History};
use super::revocations::{RecentRevocations, Revocation};
use crate::clock::{UnixTime, millis, tick_ms};
use crate::keys::Digest;
use crate::keys::change::{Change, Changed, LogTail, Reading, Revision};
use crate::keys::store::{Store, StoreError};
use crate::telemetry::metrics::METRICS;
use crate::telemetry::throttled_error::ThrottledError;

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// A poll that takes this long means the store is down, though it is given `POLL_ATTEMPT` to finish.
const POLL_PATIENCE: Duration = Duration::from_secs(1);
const SECOND_TRY_AFTER: Duration = Duration::from_millis(400);
const POLL_ATTEMPT: Duration = Duration::from_secs(4);
/// How long the outcome of a poll, good or bad, may be relied on. It is under the 2 s that a revocation
/// may take, and over the interval and the patience together.
const VERDICT_LIFETIME: Duration = Duration::from_millis(1600);

/// Keeps a node's caches true to the store, and says whether they may be used.
pub(super) struct ChangeFeed {
    /// The store, through the poll's own connection.
    store: ArcSwap<Store>,
    cache: Arc<LocalCache>,
    history: Mutex<History>,
    pub revocations: RecentRevocations,
    /// For each subject, the last second in which revoked tokens were issued. Nothing is ever taken out.
    revoked_users: ArcSwap<HashMap<String, UnixTime>>,
    max_stale_ms: i64,
    /// On the monotonic clock, as are the next: when the last good poll began.
    synced_at_ms: AtomicI64,
    fresh_until_ms: AtomicI64,
    is_up: AtomicBool,
    /// Why the store is down, as last logged. A failover changes the cause while the outage lasts.
    logged_cause: Mutex<String>,
    cause_changes: ThrottledError,
    poll_wanted: Notify,
    became_fresh: Notify,
}

impl ChangeFeed {
    pub async fn start(
        store: &Store,
        cache: Arc<LocalCache>,
        max_stale: Duration,
    ) -> Result<Arc<Self>, StoreError> {
        let feed = Arc::new(Self {
            store: ArcSwap::from_pointee(store.dedicated()?),
            cache,
            history: Mutex::default(),
            revocations: RecentRevocations::default(),
            revoked_users: ArcSwap::default(),
            max_stale_ms: millis(max_stale),
            synced_at_ms: AtomicI64::new(0),
            fresh_until_ms: AtomicI64::new(0),
            is_up: AtomicBool::new(true),
            logged_cause: Mutex::default(),
            cause_changes: ThrottledError::default(),
            poll_wanted: Notify::new(),
            became_fresh: Notify::new(),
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
    /// hold a revocation, so nothing cached may be used until [`ChangeFeed::await_fresh`] returns.
    pub fn is_fresh(&self, now_ms: i64) -> bool {
        now_ms < self.fresh_until_ms.load(Ordering::Acquire)
    }

    pub async fn await_fresh(&self) {
        let verdict = async {
            loop {
                let given = self.became_fresh.notified();
                if self.is_fresh(tick_ms()) {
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
        if self.is_up() {
            self.await_poll().await;
        }
        !self.is_up()
    }

    /// Asks for a poll, and waits a bounded time for one to end.
    pub async fn await_poll(&self) {
        let given = self.became_fresh.notified();
        self.poll_wanted.notify_one();
        let _ = timeout(VERDICT_LIFETIME, given).await;
    }

    /// Whether what is cached may be used: the store is being followed, or was until `max_stale` ago.
    pub fn is_trusted(&self, now_ms: i64) -> bool {
        (self.is_up() && self.is_fresh(now_ms)) || self.is_within_max_stale(self.lag_ms(now_ms))
    }

    pub fn is_within_max_stale(&self, age_ms: i64) -> bool {
        age_ms < self.max_stale_ms
    }

    /// A token with no `iat` cannot show that it is newer than the revocation.
    pub fn is_user_revoked(&self, subject: &str, issued_at: Option<UnixTime>) -> bool {
        self.revoked_users
            .load()
            .get(subject)
            .is_some_and(|revoked_at| issued_at.is_none_or(|issued| issued <= *revoked_at))
    }

    /// Applies changes that have been committed, without waiting to read them from the store.
    pub fn apply(&self, changes: &[Change]) {
        self.record_revocations(changes);
        for change in changes {
            self.cache.apply(change);
            self.history.lock().witness(change.revision);
        }
        self.poll_wanted.notify_one();
    }

    /// Learns from a lookup, which may be ahead of the poll.
    pub fn record_reading(&self, digest: Digest, reading: &Reading) {
        if let Some(end) = reading.end {
            self.revocations
                .record(Revocation::Key { digest, end }, tick_ms());
        }
        if reading.revision > self.cache.revision() {
            let mut history = self.history.lock();
            // A connection to the old primary shows the same lost revision until it is renewed.
            if history.lost_up_to.is_none_or(|lost| reading.revision > lost) {
                history.witness(reading.revision);
            }
        }
    }

    /// Returns once the log that this node follows has all of these.
    pub async fn await_revisions(&self, revisions: &[Revision]) {
        loop {
            let given = self.became_fresh.notified();
            if revisions.iter().all(|revision| self.cache.has_seen(*revision)) {
                return;
            }
            given.await;
        }
    }

    /// Comes before the cache hears of the changes, so that a lookup which follows an eviction finds them.
    fn record_revocations(&self, changes: &[Change]) {
        let now_ms = tick_ms();
        let mut users = Vec::new();
        for revocation in changes.iter().filter_map(Revocation::of) {
            if let Revocation::User { subject, revoked_at } = &revocation {
                users.push((subject.clone(), *revoked_at));
            }
            self.revocations.record(revocation, now_ms);
        }
        self.revoke_users(&users);
    }

    fn revoke_users(&self, revoked: &[(String, UnixTime)]) {
        if revoked.is_empty() {
            return;
        }
        self.revoked_users.rcu(|users| {
            let mut users = HashMap::clone(users);
            for (subject, revoked_at) in revoked {
                let at = users.entry(subject.clone()).or_insert(*revoked_at);
                *at = (*at).max(*revoked_at);
            }
            users
        });
    }

    async fn follow(self: Arc<Self>) {
        loop {
            let started = tick_ms();
            match self.poll_with_timeout().await {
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
    async fn poll_with_timeout(&self) -> Option<Result<(), StoreError>> {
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
        // Only what was committed before the poll began is sure to be in its answer.
        let witnessed = self.history.lock().witnessed.clone();
        let mut continuity = self.catch_up(&witnessed).await?;
        if continuity == Continuity::Lost {
            // The fault may be this connection's, if it leads to a server that has been replaced.
            self.store.store(Arc::new(self.store.load().dedicated()?));
            continuity = self.catch_up(&witnessed).await?;
        }
        let newest_known = self
            .cache
            .revision()
            .max(witnessed.last().copied().unwrap_or_default());
        if continuity != Continuity::Unbroken {
            self.start_over().await?;
            self.revocations.verify_all();
        }
        match continuity {
            Continuity::Unbroken => {}
            Continuity::Unreadable => log::warn!(
                "the store's change log does not continue from what this node knows, so its caches start empty"
            ),
            Continuity::Lost => self.report_loss(newest_known),
        }
        self.history
            .lock()
            .witnessed
            .retain(|revision| !witnessed.contains(revision));
        Ok(())
    }

    /// Applies what is new in the log, if it continues what this node knows.
    async fn catch_up(&self, witnessed: &BTreeSet<Revision>) -> Result<Continuity, StoreError> {
        let known = self.cache.revision();
        let tail = self.ask_twice_if_need_be(known).await?;
        let continuity = self.history.lock().continuity(known, &tail);
        if continuity != Continuity::Unbroken {
            return Ok(continuity);
        }
        let news = tail.after(known);
        self.record_revocations(news);
        self.cache.advance(news);
        let mut history = self.history.lock();
        if let Some(last) = news.last() {
            history.latest = Some(last.what.clone());
        }
        // An import that is repeated after a loss can bring back a key whose row and revocation were both lost.
        if history.lost_up_to.is_some() && news.iter().any(|change| change.what == Changed::Import) {
            self.revocations.verify_all();
        }
        let is_missing_some = witnessed.iter().any(|revision| self.cache.lacks(*revision));
        Ok(if is_missing_some {
            Continuity::Lost
        } else {
            Continuity::Unbroken
        })
    }

    /// One connection that has died or stalled says nothing about the store, so a new one is tried beside it.
    async fn ask_twice_if_need_be(&self, known: Revision) -> Result<LogTail, StoreError> {
        let store = self.store.load_full();
        let mut first = std::pin::pin!(store.log_from(known));
        let second = async {
            let fresh = store.dedicated()?;
            let tail = fresh.log_from(known).await;
            // Also after an error, since the first connection may lead to a standby for good.
            self.store.store(Arc::new(fresh));
            tail
        };
        match timeout(SECOND_TRY_AFTER, &mut first).await {
            Ok(Ok(tail)) => Ok(tail),
            Ok(Err(_)) => second.await,
            Err(_) => select_ok([first.boxed(), second.boxed()])
                .await
                .map(|(tail, _)| tail),
        }
    }

    /// Reads the log back, so that entries which other nodes put in Redis can be judged.
    async fn start_over(&self) -> Result<(), StoreError> {
        let store = self.store.load_full();
        let LogTail {
            revision: current,
            changes,
        } = store.log_from(0).await?;
        self.record_revocations(&changes);
        self.revoke_users(&Vec::from_iter(store.revoked_users().await?));
        let latest = changes.last().filter(|last| last.revision == current);
        self.history.lock().latest = latest.map(|last| last.what.clone());
        let understood = changes.rsplit(|change| change.what == Changed::Unknown).next();
        let understood = understood.filter(|_| latest.is_some()).unwrap_or_default();
        self.cache.start_over(
            understood.first().map_or(current, |first| first.previous),
            understood,
        );
        Ok(())
    }

    fn report_loss(&self, newest_known: Revision) {
        let store_revision = self.cache.revision();
        let mut history = self.history.lock();
        history.lost_up_to = history.lost_up_to.max(Some(newest_known));
        METRICS.history_lost.inc();
        log::error!(
            node_revision = newest_known, store_revision;
            "the key store has lost history, as after a failover or a restore; revocations that this node saw are \
             written again, and other changes are gone"
        );
    }

    fn found_up(&self, poll_started_ms: i64) {
        self.synced_at_ms.store(poll_started_ms, Ordering::Release);
        if !self.is_up.swap(true, Ordering::AcqRel) {
            log::info!("the key store answers again");
        }
        self.mark_fresh(poll_started_ms);
    }

    fn found_down(&self, cause: &str) {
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
        self.mark_fresh(tick_ms());
    }

    fn mark_fresh(&self, as_of_ms: i64) {
        self.fresh_until_ms
            .store(as_of_ms + millis(VERDICT_LIFETIME), Ordering::Release);
        self.became_fresh.notify_waiters();
    }
}
