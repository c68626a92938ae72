//! Answers a request's question about a key: from this process's cache if that may be used, or else by a lookup.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::cache::{CachedKey, Caches, LocalCache, SharedCache};
use super::loader::{Familiarity, KeyLoader, LookupError, LookupResult};
use super::single_flight::SingleFlight;
use crate::clock::{Instant, Now, UnixTime, millis};
use crate::config::StoreSettings;
use crate::limits::Windows;
use crate::policy::{CallerControls, Denial, Identity, Rate, Reason, network_of};
use crate::records::Digest;
use crate::records::change::Change;
use crate::records::child::ChildStamp;
use crate::redis::RedisClient;
use crate::replica::{KeySource, Replica};
use crate::store::{Store, StoreError};
use crate::tasks::Tasks;
use crate::telemetry::metrics::METRICS;

/// With a change log nothing needs to expire. This age only bounds how long an edit made straight in
/// the gateway's tables goes unseen, and how long Redis keeps an entry.
pub(super) const REREAD_AFTER: Duration = Duration::from_secs(600);
/// How long a node remembers that the store has no such key.
pub(super) const UNKNOWN_LIFETIME: Duration = Duration::from_secs(60);
/// Limit (Keys): Lookups of uncached keys that are under way or waiting. A further one gets 503.
const MAX_PENDING: usize = 4096;
/// Limit (Process): Client addresses whose failed lookups are counted.
const CLIENTS_KEPT: usize = 50_000;

/// Finds the key behind a digest and a caller's controls, and says whether a person is revoked. A node has one, which
/// outlasts reloads.
pub struct KeyResolver {
    pub(crate) local: Arc<LocalCache>,
    pub(crate) replica: Arc<Replica>,
    loader: KeyLoader,
    lookups: SingleFlight,
    failed_lookups: Windows<IpAddr>,
    /// A cached key this old is read again in the background, while requests go on using it.
    reread_after: Duration,
    /// For an external table, which has no change log: a cached key this old must be read again first.
    ttl: Option<Duration>,
    /// `None` for an external table, which has no child keys.
    child_stamp: Option<ChildStamp>,
    /// The replica's poll, which ends with the resolver.
    _tasks: Tasks,
}

/// Where a digest comes from, which says whether it may be a guess.
#[derive(Clone, Copy)]
enum Origin<'a> {
    /// A client sent this text.
    Presented(&'a [u8]),
    /// A child key names it as its parent.
    Parent,
}

/// The part of `[store]` that a resolver goes by.
#[derive(Clone, Copy)]
pub(super) struct ResolverSettings {
    pub cache_size: usize,
    pub max_lookups: usize,
    pub max_stale: Duration,
    pub ttl: Option<Duration>,
}

impl ResolverSettings {
    fn of(store: &Store, settings: &StoreSettings) -> Self {
        Self {
            cache_size: settings.cache_size,
            max_lookups: settings.max_lookups,
            max_stale: settings.max_stale,
            ttl: store.external().map(|table| table.ttl),
        }
    }
}

impl KeyResolver {
    /// Reads the change log, and starts to follow it.
    pub async fn start(
        store: &Store,
        settings: &StoreSettings,
        redis: Option<Arc<RedisClient>>,
    ) -> Result<Arc<Self>, StoreError> {
        let settings = ResolverSettings::of(store, settings);
        let shared = redis.map(|redis| Box::new(redis) as Box<dyn SharedCache>);
        let mut resolver = Self::following(Arc::new(store.clone()), shared, settings).await?;
        if store.external().is_none() {
            resolver.child_stamp = Some(ChildStamp::new(store.deployment()));
        }
        Ok(Arc::new(resolver))
    }

    /// A resolver that follows the store, and writes nothing to it.
    pub(super) async fn following(
        store: Arc<dyn KeySource>,
        shared: Option<Box<dyn SharedCache>>,
        settings: ResolverSettings,
    ) -> Result<Self, StoreError> {
        let local = Arc::new(LocalCache::new(settings.cache_size));
        let caches = Caches {
            local: Arc::clone(&local),
            shared: shared.map(Arc::from),
        };
        let tasks = Tasks::default();
        let replica = Replica::start(&*store, Box::new(caches.clone()), settings.max_stale, &tasks).await?;
        let reread_after = settings.ttl.map_or(REREAD_AFTER, |ttl| ttl * 3 / 4);
        let loader = KeyLoader::new(
            store,
            caches,
            Arc::clone(&replica),
            reread_after,
            settings.max_lookups,
        );
        Ok(Self {
            local,
            replica,
            loader,
            lookups: SingleFlight::default(),
            failed_lookups: Windows::new(CLIENTS_KEPT),
            reread_after,
            ttl: settings.ttl,
            child_stamp: None,
            _tasks: tasks,
        })
    }

    /// Finds a key, which may be revoked or expired: that is for `decide`. `client` is charged for a lookup that
    /// finds nothing, and is refused further ones past `allowance`.
    /// A child key is returned with no more rights than its parent has at this moment.
    pub async fn find(
        self: &Arc<Self>,
        key: &[u8],
        client: IpAddr,
        allowance: Rate,
        now: Now,
    ) -> Result<Arc<CachedKey>, Denial> {
        self.resolve(Digest::of(key), Origin::Presented(key), client, allowance, now)
            .await
    }

    /// When a request with this key would have it read from the store again.
    pub fn reread_at(&self, key: &Arc<CachedKey>) -> Instant {
        key.read_at.min(key.full_key().read_at) + self.reread_after
    }

    /// A count that rises whenever a key, a control or the revoked people may have changed.
    pub fn changes_seen(&self) -> u64 {
        self.replica.changes_seen()
    }

    #[cfg(test)]
    pub(super) async fn find_by_digest(
        self: &Arc<Self>,
        digest: Digest,
        client: IpAddr,
        allowance: Rate,
        now: Now,
    ) -> Result<Arc<CachedKey>, Denial> {
        self.resolve(digest, Origin::Presented(&[]), client, allowance, now)
            .await
    }

    /// Whether a person's token has been revoked. Like a key, it cannot be judged past `max_stale`.
    pub async fn is_user_revoked(
        &self,
        subject: &str,
        issued_at: Option<UnixTime>,
        now: Now,
    ) -> Result<bool, Denial> {
        if self.is_external() {
            return Ok(false);
        }
        if !self.replica.freshness().is_fresh_and_trusted(now.instant) {
            // Boxed, so that requests which need not wait do not carry this future's size.
            Box::pin(self.ensure_trusted()).await?;
        }
        Ok(self.replica.is_user_revoked(subject, issued_at))
    }

    /// The controls that cover a caller. Ask just after [`KeyResolver::find`] or [`KeyResolver::is_user_revoked`],
    /// which make sure that this node is not too far behind the store.
    pub fn controls_of(&self, identity: &Identity) -> CallerControls {
        self.replica.controls_of(identity)
    }

    /// As [`KeyResolver::controls_of`], with the suspension that an external table's row may hold.
    pub fn controls_of_key(&self, key: &CachedKey) -> CallerControls {
        let mut controls = self.controls_of(&key.identity);
        if key.suspended {
            Arc::make_mut(controls.agent.get_or_insert_default()).is_suspended = true;
        }
        controls
    }

    /// Whether the store answers both polls and lookups, which have connections of their own.
    /// A poll from before the process was paused does not count.
    pub fn is_store_up(&self) -> bool {
        let freshness = self.replica.freshness();
        freshness.is_up() && freshness.is_fresh(Instant::now()) && !self.loader.is_store_failing()
    }

    /// False once the store has been out of reach for `max_stale`.
    pub fn is_trusted(&self) -> bool {
        self.replica.freshness().is_trusted(Instant::now())
    }

    pub fn update_gauges(&self) {
        let lag = self.replica.freshness().lag(Instant::now());
        METRICS.store_up.set(self.is_store_up().into());
        METRICS.feed_lag.set(millis(lag) as f64 / 1000.0);
        METRICS.cached_keys.set(self.local.len() as i64);
    }

    /// Applies changes that have been committed, without waiting for a poll.
    pub(crate) fn apply(&self, changes: &[Change]) {
        self.replica.apply_committed(changes);
    }

    fn is_external(&self) -> bool {
        self.ttl.is_some()
    }

    /// Finds a key, and then its parent if it is a child. The cold lookups are boxed,
    /// so that requests with a cached key do not carry their futures' size.
    async fn resolve(
        self: &Arc<Self>,
        digest: Digest,
        origin: Origin<'_>,
        client: IpAddr,
        allowance: Rate,
        now: Now,
    ) -> Result<Arc<CachedKey>, Denial> {
        METRICS.local_lookups.inc();
        let key = match self.find_warm(&digest, now.instant) {
            Some(key) => key,
            None => Box::pin(self.find_cold(digest, origin, network_of(client), allowance)).await?,
        };
        let Some(child) = key.as_unbounded_child() else {
            return Ok(key);
        };
        let digest = child.link.digest;
        let parent = match self.find_warm(&digest, now.instant) {
            Some(parent) => parent,
            None => Box::pin(self.find_cold(digest, Origin::Parent, network_of(client), allowance)).await?,
        };
        child
            .within(&key, parent)
            .ok_or_else(|| Reason::KeyUnknown.into())
    }

    /// The cached key, if it may be used without waiting for anything.
    fn find_warm(self: &Arc<Self>, digest: &Digest, now: Instant) -> Option<Arc<CachedKey>> {
        // Freshness is checked before the cache is read. In the other order, a poll could evict the entry in between,
        // and then make it look fresh.
        if !self.is_external() && !self.replica.freshness().is_fresh_and_trusted(now) {
            return None;
        }
        let key = self.local.get(digest)?;
        let age = now - key.read_at;
        if self.ttl.is_some_and(|ttl| age >= ttl) {
            return None;
        }
        if age >= self.reread_after && self.replica.freshness().is_up() {
            self.reread_in_background(&key);
        }
        Some(key)
    }

    fn reread_in_background(self: &Arc<Self>, key: &Arc<CachedKey>) {
        let was_rereading = key.is_rereading.swap(true, Ordering::Relaxed);
        if was_rereading {
            return;
        }
        let resolver = Arc::clone(self);
        let key = Arc::clone(key);
        tokio::spawn(async move {
            // What is found goes to the cache. After a failure, the next request tries again.
            let _ = resolver.look_up_known(key.digest).await;
            key.is_rereading.store(false, Ordering::Relaxed);
        });
    }

    async fn find_cold(
        self: &Arc<Self>,
        digest: Digest,
        origin: Origin<'_>,
        client: IpAddr,
        allowance: Rate,
    ) -> Result<Arc<CachedKey>, Denial> {
        self.ensure_trusted().await?;
        let now = Instant::now();
        if let Some(key) = self.find_warm(&digest, now) {
            return Ok(key);
        }
        let is_genuine = self.is_genuine(origin);
        if self.was_lately_unknown(&digest, is_genuine, now) {
            log::debug!("a key is refused with no lookup, since the store lately had no such key");
            return Err(Reason::KeyUnknown.into());
        }
        let old_entry = self.local.get(&digest);
        let found = if is_genuine || old_entry.is_some() || self.replica.was_changed(&digest) {
            self.look_up_known(digest).await
        } else if let Err(wait) = self.failed_lookups.check(&client, allowance, now) {
            return self.find_while_throttled(digest, client, wait).await;
        } else {
            self.look_up_unseen(digest, client, allowance).await
        };
        match found {
            Ok(Some(key)) => Ok(key),
            Ok(None) => Err(Reason::KeyUnknown.into()),
            Err(LookupError::StoreDown) => self.serve_stale(old_entry).await,
            Err(LookupError::StoreBusy) => Err(Reason::StoreBusy.into()),
            Err(LookupError::CorruptRow) => Err(Reason::StoreUnavailable.into()),
        }
    }

    async fn ensure_trusted(&self) -> Result<(), Denial> {
        if !self.replica.freshness().is_fresh(Instant::now()) {
            self.replica.await_fresh().await;
        }
        if self.is_trusted() {
            return Ok(());
        }
        let lag = self.replica.freshness().lag(Instant::now());
        log::debug!(lag_ms = millis(lag); "a credential cannot be checked, since the last good poll is older than store.max_stale");
        Err(Reason::StoreUnavailable.into())
    }

    /// Whether the gateway issued this key, so that looking it up is no guess. A new child key is in no change log,
    /// so only the stamp in its text can show that.
    fn is_genuine(&self, origin: Origin<'_>) -> bool {
        match (origin, &self.child_stamp) {
            (Origin::Parent, _) => true,
            (Origin::Presented(key), Some(stamp)) => stamp.vouches_for(key, Now::read().unix()),
            (Origin::Presented(_), None) => false,
        }
    }

    /// Whether the store lately had no such key. False while the store is down, since the key may have been created.
    fn was_lately_unknown(&self, digest: &Digest, is_genuine: bool, now: Instant) -> bool {
        if !self.replica.freshness().is_up() {
            return false;
        }
        let lifetime = if is_genuine {
            ChildStamp::UNKNOWN_LIFETIME
        } else {
            self.ttl.unwrap_or(UNKNOWN_LIFETIME)
        };
        self.local
            .unknown_since(digest)
            .is_some_and(|since| now - since < lifetime)
    }

    async fn look_up_known(self: &Arc<Self>, digest: Digest) -> LookupResult {
        let resolver = Arc::clone(self);
        let lookup = async move { resolver.loader.load(digest, Familiarity::Known).await };
        self.lookups.join_or_start(digest, usize::MAX, lookup).await
    }

    /// Charges `client` if it starts the lookup, and the store has no such key.
    async fn look_up_unseen(
        self: &Arc<Self>,
        digest: Digest,
        client: IpAddr,
        allowance: Rate,
    ) -> LookupResult {
        let resolver = Arc::clone(self);
        let lookup = async move {
            let found = resolver.loader.load(digest, Familiarity::Unseen).await;
            if matches!(found, Ok(None)) {
                // A client with no allowance left is refused at its next lookup.
                let _ = resolver.failed_lookups.take(&client, allowance, Instant::now());
            }
            found
        };
        self.lookups.join_or_start(digest, MAX_PENDING, lookup).await
    }

    /// A client that may not ask the store may still ask Redis, where another node may have put its key.
    async fn find_while_throttled(
        &self,
        digest: Digest,
        client: IpAddr,
        wait: Duration,
    ) -> Result<Arc<CachedKey>, Denial> {
        log::debug!(client:%, wait_ms = millis(wait); "a key is not looked up in the store, since its client is over limits.failed_lookups");
        let key = self.loader.load_from_redis(digest).await;
        key.ok_or_else(|| Denial::retry_after(Reason::LookupsThrottled, wait))
    }

    /// Uses an external table's key past its `ttl`, up to `max_stale`. Only an outage that a poll confirms
    /// allows that, since a table that others can still reach may hold a revocation.
    async fn serve_stale(&self, old_entry: Option<Arc<CachedKey>>) -> Result<Arc<CachedKey>, Denial> {
        let unavailable = Err(Reason::StoreUnavailable.into());
        let Some(key) = old_entry else {
            return unavailable;
        };
        if !self.is_external()
            || !self
                .replica
                .freshness()
                .is_within_max_stale(key.read_at.elapsed())
        {
            return unavailable;
        }
        let is_outage = self.replica.confirm_outage().await;
        if is_outage { Ok(key) } else { unavailable }
    }
}
