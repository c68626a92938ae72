//! Follows the store's change log, and knows how far behind it this node may be.
//!
//! The poll is what keeps the revocation promise. A Redis message only makes it come true sooner.

mod controls;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::FutureExt;
use futures_util::future::select_ok;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout, timeout_at};

use super::controls::ControlTable;
use super::freshness::{FRESH_FOR, Freshness};
use super::history::{Continuity, History};
use super::revocations::{RecentRevocations, Revocation};
use super::source::KeySource;
use crate::clock::{Instant, UnixTime};
use crate::keys::cache::{CachedKey, LocalCache, Outdated, SharedCache, SharedEntry};
use crate::policy::is_token_revoked;
use crate::records::Digest;
use crate::records::change::{Change, Changed, LogTail, Reading, Revision};
use crate::store::StoreError;
use crate::telemetry::metrics::METRICS;

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// A poll that takes this long means the store is down, though it is given `POLL_ATTEMPT` to finish.
const POLL_TIMEOUT: Duration = Duration::from_secs(1);
const SECOND_TRY_AFTER: Duration = Duration::from_millis(400);
const POLL_ATTEMPT: Duration = Duration::from_secs(4);
/// Bounds the rate of polls, however many messages ask for one.
const MIN_PAUSE: Duration = Duration::from_millis(10);

/// Keeps a node's caches true to the store. Whatever enters the local cache passes through it.
pub(crate) struct ChangeFeed {
    /// The store, through the poll's own connection.
    connection: Mutex<Arc<dyn KeySource>>,
    cache: Arc<LocalCache>,
    shared: Option<Arc<dyn SharedCache>>,
    pub controls: ControlTable,
    /// Counts the pages of controls that were read, which shows that a long poll is getting on.
    pages_read: AtomicU64,
    /// Rises after each change has taken effect.
    changes_seen: AtomicU64,
    has_schema_v2: AtomicBool,
    /// Held while the cache takes a reading or moves to another revision, so that each reading is judged by
    /// the history that it is cached under.
    history: Mutex<History>,
    pub freshness: Freshness,
    pub revocations: RecentRevocations,
    /// For each subject, the last second in which revoked tokens were issued. Nothing is ever taken out.
    revoked_users: ArcSwap<HashMap<String, UnixTime>>,
    poll_wanted: Notify,
}

impl ChangeFeed {
    /// Reads the log once, and then polls it in the background.
    pub async fn start(
        store: &dyn KeySource,
        cache: Arc<LocalCache>,
        shared: Option<Arc<dyn SharedCache>>,
        max_stale: Duration,
    ) -> Result<Arc<Self>, StoreError> {
        let started = Instant::now();
        let feed = Arc::new(Self {
            connection: Mutex::new(store.dedicated()?),
            cache,
            shared,
            controls: ControlTable::default(),
            pages_read: AtomicU64::new(0),
            changes_seen: AtomicU64::new(0),
            has_schema_v2: AtomicBool::new(false),
            history: Mutex::default(),
            freshness: Freshness::new(max_stale, started),
            revocations: RecentRevocations::default(),
            revoked_users: ArcSwap::default(),
            poll_wanted: Notify::new(),
        });
        feed.start_over(None).await?;
        feed.reload_controls_if_outdated().await?;
        feed.freshness.mark_up(started);
        tokio::spawn(Arc::clone(&feed).follow());
        Ok(feed)
    }

    /// Asks for polls, and waits a bounded time for [`Freshness::is_fresh`].
    pub async fn await_fresh(&self) {
        let until_fresh = async {
            loop {
                let poll_ended = self.freshness.poll_ended();
                if self.freshness.is_fresh(Instant::now()) {
                    return;
                }
                self.poll_wanted.notify_one();
                poll_ended.await;
            }
        };
        let _ = timeout(2 * FRESH_FOR, until_fresh).await;
    }

    /// Returns whether the store is down. If the last poll found it up, waits for another.
    pub async fn confirm_outage(&self) -> bool {
        if self.freshness.is_up() {
            self.await_poll().await;
        }
        !self.freshness.is_up()
    }

    /// Asks for a poll, and waits a bounded time for one to end.
    pub async fn await_poll(&self) {
        let poll_ended = self.freshness.poll_ended();
        self.poll_wanted.notify_one();
        let _ = timeout(FRESH_FOR, poll_ended).await;
    }

    pub fn is_user_revoked(&self, subject: &str, issued_at: Option<UnixTime>) -> bool {
        is_token_revoked(issued_at, self.revoked_users.load().get(subject).copied())
    }

    pub fn changes_seen(&self) -> u64 {
        self.changes_seen.load(Ordering::Acquire)
    }

    fn count_change(&self) {
        self.changes_seen.fetch_add(1, Ordering::Release);
    }

    /// Applies changes that have been committed, without waiting to read them from the store.
    pub fn apply(&self, changes: &[Change]) {
        // Controls can be lifted, so a message that the log has overtaken must not bring back an earlier state.
        let is_news = |change: &&Change| {
            !matches!(change.what, Changed::Controls(_)) || self.cache.lacks(change.revision)
        };
        self.record_revocations(changes.iter().filter(is_news));
        let mut history = self.history.lock();
        for change in changes {
            self.cache.apply(change);
            history.witness(change.revision);
        }
        let log_revision = self.cache.revision();
        let is_ahead =
            |change: &&Change| change.revision > log_revision && !history.may_have_lost(change.revision);
        self.update_controls(changes.iter().filter(is_ahead));
        self.count_change();
        self.poll_wanted.notify_one();
    }

    /// Caches what a lookup read from the store, after ending its grant as this node has seen the key ended.
    /// A reading may be ahead of the poll. The next poll must then find its revision, or the caches start over.
    pub fn cache_reading(
        &self,
        digest: Digest,
        reading: &mut Reading,
        read_at: Instant,
    ) -> Result<Option<Arc<CachedKey>>, Outdated> {
        if let Some(revocation) = Revocation::in_reading(digest, reading) {
            self.revocations.record(revocation, Instant::now());
        }
        let revision = reading.revision;
        let mut history = self.history.lock();
        if !self.cache.has_seen(revision) {
            // A slow answer, or a connection to the old primary, can show a revision after its loss was
            // dealt with. No later poll would evict that reading.
            if revision < self.cache.revision() || history.may_have_lost(revision) {
                return Err(Outdated);
            }
            history.witness(revision);
        }
        let lacks_revocation = match &mut reading.grant {
            Some(grant) => self.revocations.enforce(digest, grant),
            None => false,
        };
        let found = self
            .cache
            .put(digest, reading.grant.as_ref(), revision, read_at)?;
        if lacks_revocation {
            self.revocations.verify_key(digest);
        }
        Ok(found)
    }

    /// Caches an entry from Redis, if it was read at a revision of the log that this node follows and still holds.
    pub fn cache_shared_entry(
        &self,
        digest: Digest,
        mut entry: SharedEntry,
        read_at: Instant,
    ) -> Option<Arc<CachedKey>> {
        let _history = self.history.lock();
        if !self.cache.has_seen(entry.revision) {
            return None;
        }
        self.revocations.enforce(digest, &mut entry.key);
        let cached = self.cache.put(digest, Some(&entry.key), entry.revision, read_at);
        cached.ok().flatten()
    }

    /// Returns once the log that this node follows has all of these.
    pub async fn await_revisions(&self, revisions: &[Revision]) {
        loop {
            let poll_ended = self.freshness.poll_ended();
            if revisions.iter().all(|revision| self.cache.has_seen(*revision)) {
                return;
            }
            poll_ended.await;
        }
    }

    /// Remembers the revocations among the changes. It comes before the cache hears of them, so that a
    /// lookup which follows an eviction finds them.
    fn record_revocations<'a>(&self, changes: impl IntoIterator<Item = &'a Change>) {
        let now = Instant::now();
        let mut users = Vec::new();
        for revocation in changes.into_iter().filter_map(Revocation::of) {
            if let Revocation::User { subject, revoked_at } = &revocation {
                users.push((subject.clone(), *revoked_at));
            }
            self.revocations.record(revocation, now);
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
            let started = Instant::now();
            match self.poll_with_timeout().await {
                Some(Ok(())) if started.elapsed() <= POLL_TIMEOUT => self.freshness.mark_up(started),
                Some(Ok(())) => self.freshness.mark_late(started),
                Some(Err(error)) => self.freshness.mark_down(&error.to_string()),
                None => continue,
            }
            sleep(MIN_PAUSE).await;
            let _ = timeout_at(started + POLL_INTERVAL, self.poll_wanted.notified()).await;
        }
    }

    /// `None` when the poll is given up, or says nothing about the store as it is now.
    async fn poll_with_timeout(&self) -> Option<Result<(), StoreError>> {
        let mut poll = std::pin::pin!(self.poll());
        let mut waited = Duration::ZERO;
        while waited < POLL_ATTEMPT {
            let pages_before = self.pages_read.load(Ordering::Relaxed);
            let waiting_since = Instant::now();
            let outcome = timeout(POLL_TIMEOUT, &mut poll).await;
            // A wait that overran this far shows that this process was paused, not that the store is slow.
            if waiting_since.elapsed() > FRESH_FOR {
                return None;
            }
            match outcome {
                Ok(outcome) => return Some(outcome),
                Err(_) => self.freshness.mark_down("no answer in time"),
            }
            // Reading many controls takes as long as it takes. Given up, it would only begin again.
            let is_getting_on = self.pages_read.load(Ordering::Relaxed) != pages_before;
            waited = if is_getting_on {
                Duration::ZERO
            } else {
                waited + POLL_TIMEOUT
            };
        }
        None
    }

    async fn poll(&self) -> Result<(), StoreError> {
        self.poll_log().await?;
        self.reload_controls_if_outdated().await
    }

    async fn poll_log(&self) -> Result<(), StoreError> {
        // Only what was committed before the poll began is sure to be in its answer.
        let witnessed = self.history.lock().witnessed.clone();
        let mut continuity = self.catch_up(&witnessed).await?;
        if continuity == Continuity::Lost {
            // The fault may be this connection's, if it leads to a server that has been replaced.
            let renewed = self.connection().dedicated()?;
            *self.connection.lock() = renewed;
            continuity = self.catch_up(&witnessed).await?;
        }
        match continuity {
            Continuity::Unbroken => {}
            Continuity::Unreadable => {
                self.start_over(None).await?;
                self.revocations.verify_all();
                log::warn!(
                    "the store's change log does not continue from what this node knows, so its caches start empty"
                );
                // The witnessed revisions have not been looked for, so they wait for the next poll.
                return Ok(());
            }
            Continuity::Lost => self.recover_from_loss(&witnessed).await?,
        }
        let mut history = self.history.lock();
        history.witnessed.retain(|revision| !witnessed.contains(revision));
        Ok(())
    }

    fn connection(&self) -> Arc<dyn KeySource> {
        Arc::clone(&self.connection.lock())
    }

    /// Applies what is new in the log, if it continues what this node knows.
    async fn catch_up(&self, witnessed: &BTreeSet<Revision>) -> Result<Continuity, StoreError> {
        let known = self.cache.revision();
        let tail = self.ask_twice_if_need_be(known).await?;
        self.follow_schema(tail.schema);
        let continuity = self.history.lock().continuity(known, &tail);
        if continuity != Continuity::Unbroken {
            return Ok(continuity);
        }
        let news = tail.after(known);
        self.record_revocations(news);
        let mut history = self.history.lock();
        self.cache.advance(news);
        self.update_controls(news);
        if let Some(last) = news.last() {
            history.latest = Some(last.what.clone());
            self.count_change();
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
        let store = self.connection();
        let mut first = store.log_from(known);
        let second = async {
            let renewed = store.dedicated()?;
            let tail = renewed.log_from(known).await;
            // Also after an error, since the first connection may lead to a standby for good.
            *self.connection.lock() = renewed;
            tail
        };
        match timeout(SECOND_TRY_AFTER, &mut first).await {
            Ok(Ok(tail)) => Ok(tail),
            Ok(Err(_)) => second.await,
            Err(_) => select_ok([first, second.boxed()]).await.map(|(tail, _)| tail),
        }
    }

    /// Empties the caches, and reads the log back so that entries which other nodes put in Redis can be judged.
    /// After a loss, `lost_up_to` is the newest revision that this node knew.
    async fn start_over(&self, lost_up_to: Option<Revision>) -> Result<(), StoreError> {
        let store = self.connection();
        let LogTail {
            revision: current,
            changes,
            schema,
        } = store.log_from(0).await?;
        self.follow_schema(schema);
        self.record_revocations(&changes);
        self.revoke_users(&Vec::from_iter(store.revoked_users().await?));
        let latest = changes.last().filter(|last| last.revision == current);
        let mut history = self.history.lock();
        history.are_controls_outdated = true;
        history.lost_up_to = history.lost_up_to.max(lost_up_to);
        history.latest = latest.map(|last| last.what.clone());
        let understood = changes.rsplit(|change| change.what == Changed::Unknown).next();
        let understood = understood.filter(|_| latest.is_some()).unwrap_or_default();
        self.cache.start_over(
            understood.first().map_or(current, |first| first.previous),
            understood,
        );
        self.count_change();
        Ok(())
    }

    async fn recover_from_loss(&self, witnessed: &BTreeSet<Revision>) -> Result<(), StoreError> {
        let newest_witnessed = witnessed.last().copied().unwrap_or_default();
        let node_revision = self.cache.revision().max(newest_witnessed);
        self.start_over(Some(node_revision)).await?;
        self.revocations.verify_all();
        METRICS.history_lost.inc();
        log::error!(
            node_revision, store_revision = self.cache.revision();
            "the key store has lost history, as after a failover or a restore; revocations and suspensions that \
             this node saw are written again, and other changes are gone"
        );
        Ok(())
    }
}
