//! Finds a key: in this process, then in Redis, then in the store.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use log::Level;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::cache::{CachedKey, LocalCache, SharedCache, SharedEntry};
use super::change_feed::ChangeFeed;
use super::usage::Usage;
use super::{maintenance, restore};
use crate::clock::{Now, UnixTime, millis, tick_ms};
use crate::config::StoreSettings;
use crate::keys::Digest;
use crate::keys::change::{Change, Reading};
use crate::keys::store::{Store, StoreError};
use crate::limits::Windows;
use crate::policy::{Denial, Rate, Reason, network_of};
use crate::redis::{Inbox, RedisClient};
use crate::telemetry::metrics::METRICS;
use crate::telemetry::throttled_error::ThrottledError;

/// With a change feed nothing needs to expire. This age only bounds how long an edit made straight in
/// the gateway's tables goes unseen, and how long Redis keeps an entry.
const REREAD_AFTER: Duration = Duration::from_secs(600);
const UNKNOWN_LIFETIME: Duration = Duration::from_secs(60);
/// For waiting for a turn, and again for the answer.
const LOOKUP_TIMEOUT: Duration = Duration::from_millis(1500);
/// Lookups of unseen keys that may be under way or waiting.
const MAX_IN_FLIGHT: usize = 4096;

pub struct KeyResolver {
    store: Store,
    local: Arc<LocalCache>,
    shared: Option<SharedCache>,
    feed: Arc<ChangeFeed>,
    usage: Arc<Usage>,
    /// A cached key this old is read again behind the request that uses it.
    reread_after_ms: i64,
    /// For a foreign table, which has no change feed: a cached key this old must be read again first.
    ttl_ms: Option<i64>,
    in_flight: Mutex<HashMap<Digest, Shared<BoxFuture<'static, Found>>>>,
    /// Keys known to exist have turns of their own, which a flood of random keys cannot take.
    unseen_permits: Semaphore,
    known_permits: Semaphore,
    failed_lookups: Windows<IpAddr>,
    lookup_errors: ThrottledError,
}

type Found = Result<Option<Arc<CachedKey>>, Failure>;

#[derive(Clone, Copy, PartialEq)]
enum Failure {
    StoreDown,
    StoreBusy,
}

impl KeyResolver {
    pub async fn start(
        store: &Store,
        settings: &StoreSettings,
        redis: Option<(Arc<RedisClient>, Inbox)>,
    ) -> Result<Arc<Self>, StoreError> {
        let local = Arc::new(LocalCache::new(settings.cache_size));
        let feed = ChangeFeed::start(store, Arc::clone(&local), settings.max_stale).await?;
        let ttl = store.external().map(|table| table.ttl);
        let reread_after = ttl.map_or(REREAD_AFTER, |ttl| ttl * 3 / 4);
        let shared = redis.map(|(redis, inbox)| {
            tokio::spawn(listen(Arc::clone(&redis), inbox, Arc::clone(&feed)));
            SharedCache {
                redis,
                lifetime: reread_after,
            }
        });
        let resolver = Arc::new(Self {
            store: store.clone(),
            local,
            shared,
            feed,
            usage: Arc::default(),
            reread_after_ms: millis(reread_after),
            ttl_ms: ttl.map(millis),
            in_flight: Mutex::default(),
            unseen_permits: Semaphore::new(settings.max_lookups),
            known_permits: Semaphore::new(settings.max_lookups),
            failed_lookups: Windows::new(50_000),
            lookup_errors: ThrottledError::default(),
        });
        if store.external().is_none() {
            let Self {
                feed, local, usage, ..
            } = &*resolver;
            tokio::spawn(maintenance::run(
                store.clone(),
                Arc::clone(feed),
                Arc::clone(local),
                Arc::clone(usage),
            ));
            tokio::spawn(restore::run(store.clone(), Arc::clone(feed)));
        }
        Ok(resolver)
    }

    /// The key may be revoked or expired: that is for `decide`. `client` is charged for a lookup that
    /// finds nothing, and is refused further ones past `allowance`.
    pub async fn find(
        self: &Arc<Self>,
        digest: Digest,
        client: IpAddr,
        allowance: Rate,
        now: Now,
    ) -> Result<Arc<CachedKey>, Denial> {
        METRICS.local_lookups.inc();
        match self.warm(&digest, now.tick_ms()) {
            Some(key) => Ok(key),
            None => Box::pin(self.find_cold(digest, network_of(client), allowance)).await,
        }
    }

    /// Whether a person's token has been revoked. Like a key, it cannot be judged past `max_stale`.
    pub async fn is_user_revoked(
        &self,
        subject: &str,
        issued_at: Option<UnixTime>,
        now: Now,
    ) -> Result<bool, Denial> {
        if self.ttl_ms.is_some() {
            return Ok(false);
        }
        if !(self.feed.is_fresh(now.tick_ms()) && self.feed.is_trusted(now.tick_ms())) {
            Box::pin(self.ensure_trusted()).await?;
        }
        Ok(self.feed.is_user_revoked(subject, issued_at))
    }

    pub fn record_use(&self, key: &CachedKey, now: Now) {
        if self.ttl_ms.is_none() {
            self.usage.record(key, now.unix());
        }
    }

    pub async fn flush_usage(&self) {
        self.usage.flush(&self.store).await;
    }

    /// Lookups can fail while the feed, on its own connection, does not. A poll from before a pause counts for nothing.
    pub fn is_store_up(&self) -> bool {
        self.feed.is_up() && self.feed.is_fresh(tick_ms()) && !self.lookup_errors.is_current()
    }

    /// False once the store has been out of reach for `max_stale`.
    pub fn is_trusted(&self) -> bool {
        self.feed.is_trusted(tick_ms())
    }

    pub fn update_gauges(&self) {
        METRICS.store_up.set(self.is_store_up().into());
        METRICS.feed_lag.set(self.feed.lag_ms(tick_ms()) as f64 / 1000.0);
        METRICS.cached_keys.set(self.local.len() as i64);
    }

    pub(in crate::keys) fn apply(&self, changes: &[Change]) {
        self.feed.apply(changes);
    }

    fn warm(self: &Arc<Self>, digest: &Digest, now_ms: i64) -> Option<Arc<CachedKey>> {
        // The feed is asked first. Asked second, it could vouch for an entry that it has just removed.
        if self.ttl_ms.is_none() && !(self.feed.is_fresh(now_ms) && self.feed.is_trusted(now_ms)) {
            return None;
        }
        let key = self.local.get(digest)?;
        let age_ms = now_ms - key.read_at_ms;
        if self.ttl_ms.is_some_and(|ttl_ms| age_ms >= ttl_ms) {
            return None;
        }
        if age_ms >= self.reread_after_ms
            && self.feed.is_up()
            && !key.is_refreshing.swap(true, Ordering::Relaxed)
        {
            drop(self.single_flight(*digest, None, Some(Arc::clone(&key))));
        }
        Some(key)
    }

    async fn find_cold(
        self: &Arc<Self>,
        digest: Digest,
        client: IpAddr,
        allowance: Rate,
    ) -> Result<Arc<CachedKey>, Denial> {
        let unknown = || Denial::from(Reason::KeyUnknown);
        self.ensure_trusted().await?;
        let now_ms = tick_ms();
        if let Some(key) = self.warm(&digest, now_ms) {
            return Ok(key);
        }
        // While the store is down, a key that was unknown may have been created since.
        let unknown_lifetime = self.ttl_ms.unwrap_or(millis(UNKNOWN_LIFETIME));
        if self.feed.is_up()
            && self
                .local
                .unknown_since(&digest)
                .is_some_and(|since| now_ms - since < unknown_lifetime)
        {
            log::debug!("a key is refused with no lookup, since the store lately had no such key");
            return Err(unknown());
        }
        let outdated = self.local.get(&digest);
        let is_known = outdated.is_some() || self.local.was_changed(&digest);
        if !is_known && let Err(wait_ms) = self.failed_lookups.check(&client, allowance, now_ms) {
            log::debug!(client:%, wait_ms; "a key is not looked up in the store, since its client is over limits.failed_lookups");
            // The fleet may know the key though this node does not.
            return self.read_shared(digest).await.ok_or_else(|| {
                Denial::retry_after(
                    Reason::LookupsThrottled,
                    std::time::Duration::from_millis(wait_ms),
                )
            });
        }
        let still_usable = |key: &Arc<CachedKey>| self.feed.is_within_max_stale(tick_ms() - key.read_at_ms);
        match self
            .single_flight(digest, (!is_known).then_some((client, allowance)), None)
            .await
        {
            Ok(found) => found.ok_or_else(unknown),
            // A table that others can still reach may hold a revocation, so only a real outage excuses an old entry.
            Err(Failure::StoreDown) => {
                match outdated.filter(|key| self.ttl_ms.is_some() && still_usable(key)) {
                    Some(key) if self.feed.confirms_outage().await => Ok(key),
                    _ => Err(Denial::from(Reason::StoreUnavailable)),
                }
            }
            Err(Failure::StoreBusy) => Err(Denial::from(Reason::StoreBusy)),
        }
    }

    async fn ensure_trusted(&self) -> Result<(), Denial> {
        if !self.feed.is_fresh(tick_ms()) {
            self.feed.await_fresh().await;
        }
        if self.is_trusted() {
            return Ok(());
        }
        let lag_ms = self.feed.lag_ms(tick_ms());
        log::debug!(lag_ms; "a credential cannot be checked, since the last good poll is older than store.max_stale");
        Err(Denial::from(Reason::StoreUnavailable))
    }

    /// One lookup for all who want this key now. It is a task, so it outlives a client that hangs up.
    /// `charge_to` is who to charge if the key is not known to exist.
    fn single_flight(
        self: &Arc<Self>,
        digest: Digest,
        charge_to: Option<(IpAddr, Rate)>,
        renewing: Option<Arc<CachedKey>>,
    ) -> Shared<BoxFuture<'static, Found>> {
        let mut in_flight = self.in_flight.lock();
        if let Some(single_flight) = in_flight.get(&digest) {
            return single_flight.clone();
        }
        if charge_to.is_some() && in_flight.len() >= MAX_IN_FLIGHT {
            log::debug!(waiting = in_flight.len(); "a key is not looked up, since too many lookups are waiting");
            return std::future::ready(Err(Failure::StoreBusy)).boxed().shared();
        }
        let resolver = Arc::clone(self);
        let task = tokio::spawn(async move {
            let found = resolver.read_through(digest, charge_to).await;
            resolver.in_flight.lock().remove(&digest);
            renewing.inspect(|key| key.is_refreshing.store(false, Ordering::Relaxed));
            found
        });
        let single_flight = task
            .map(|joined| joined.unwrap_or(Err(Failure::StoreBusy)))
            .boxed()
            .shared();
        in_flight.insert(digest, single_flight.clone());
        single_flight
    }

    async fn read_through(&self, digest: Digest, charge_to: Option<(IpAddr, Rate)>) -> Found {
        // Another flight may have landed since the caller looked.
        if let Some(key) = self
            .local
            .get(&digest)
            .filter(|key| tick_ms() - key.read_at_ms < self.reread_after_ms)
        {
            return Ok(Some(key));
        }
        if let Some(key) = self.read_shared(digest).await {
            return Ok(Some(key));
        }
        if !self.feed.is_up() {
            log::debug!("a key is in no cache, and the store is down");
            return Err(Failure::StoreDown);
        }
        let permits = if charge_to.is_some() {
            &self.unseen_permits
        } else {
            &self.known_permits
        };
        let Ok(Ok(_permit)) = timeout(LOOKUP_TIMEOUT, permits.acquire()).await else {
            log::debug!("a key is not looked up, since all of store.max_lookups stayed in use");
            return Err(if self.feed.is_up() {
                Failure::StoreBusy
            } else {
                Failure::StoreDown
            });
        };
        let found = timeout(LOOKUP_TIMEOUT, Box::pin(self.read_store(digest))).await;
        let found = found.unwrap_or_else(|_| Err(self.lookup_failed("no answer in time")));
        if found.is_ok() {
            self.lookup_errors.clear();
        }
        if let (Ok(None), Some((client, allowance))) = (&found, charge_to) {
            let _ = self.failed_lookups.take(&client, allowance, tick_ms());
        }
        found
    }

    async fn read_shared(&self, digest: Digest) -> Option<Arc<CachedKey>> {
        let shared = self.shared.as_ref().filter(|shared| shared.redis.is_up())?;
        METRICS.redis_lookups.inc();
        let mut entry = shared.get(&digest).await?;
        self.feed.revocations.enforce(digest, &mut entry.key);
        let now = Now::read();
        // An entry from the future shows clocks that differ, and then its age is anyone's guess.
        let age_ms = Some(millis(now.since_epoch) - entry.read_at_ms)
            .filter(|age_ms| (0..self.reread_after_ms).contains(age_ms))?;
        self.local.has_seen(entry.revision).then_some(())?;
        self.local
            .put(digest, Some(&entry.key), entry.revision, now.tick_ms() - age_ms)
            .ok()?
    }

    /// Tries again when a change overtakes the reading, or when a pooled connection turns out to be dead.
    async fn read_store(&self, digest: Digest) -> Found {
        let mut last_error = None;
        for attempt in 0..3 {
            METRICS.store_lookups.inc();
            let asked_at = Now::read();
            let reading = match self.store.read_key(&digest).await {
                Ok(reading) => reading,
                Err(error) => {
                    log::debug!(cause:% = error; "a try at looking up a key failed");
                    last_error = Some(error);
                    continue;
                }
            };
            self.feed.record_reading(digest, &reading);
            let Reading {
                mut grant, revision, ..
            } = reading;
            let lacks_revocation = match &mut grant {
                Some(grant) => self.feed.revocations.enforce(digest, grant),
                None => false,
            };
            let Ok(found) = self
                .local
                .put(digest, grant.as_ref(), revision, asked_at.tick_ms())
            else {
                log::debug!(revision; "a key was read from the store, and a later change outdates the reading");
                // Twice in a row is seldom a race. The server is behind this node, and a poll settles which is right.
                if attempt == 1 {
                    self.feed.await_poll().await;
                }
                continue;
            };
            if lacks_revocation {
                self.feed.revocations.verify_key(digest);
            }
            if found.is_none() {
                log::debug!(revision; "the store has no such key");
            }
            if let (Some(shared), Some(key)) = (&self.shared, grant) {
                shared.put(
                    digest,
                    SharedEntry {
                        revision,
                        read_at_ms: millis(asked_at.since_epoch),
                        key,
                    },
                );
            }
            return Ok(found);
        }
        Err(last_error.map_or(Failure::StoreBusy, |error| self.lookup_failed(&error.to_string())))
    }

    fn lookup_failed(&self, cause: &str) -> Failure {
        let level = if self.lookup_errors.record() {
            Level::Error
        } else {
            Level::Debug
        };
        log::log!(level, cause; "a key could not be looked up");
        Failure::StoreDown
    }
}

async fn listen(redis: Arc<RedisClient>, mut inbox: Inbox, feed: Arc<ChangeFeed>) {
    while let Some(signed) = inbox.recv().await {
        feed.apply(&redis.verify_message::<Vec<Change>>(&signed).unwrap_or_default());
    }
}
