//! What all requests of a running gateway share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::sync::{Notify, OwnedSemaphorePermit, watch};

use super::mcp::BodyMemory;
use super::snapshot::Snapshot;
use super::{Room, TICK};
use crate::app::App;
use crate::auth::Authenticator;
use crate::clock;
use crate::config::Config;
use crate::limits::{OpenRequests, RateLimiter};
use crate::services::health::{Health, Part};
use crate::services::key_api;
use crate::tasks::{Tasks, repeat};
use crate::telemetry::metrics::{METRICS, set_optional};
use crate::telemetry::{certificates, process};

const TIDY_INTERVAL: Duration = Duration::from_secs(60);

/// The config in use, and the parts that outlive any one config.
pub struct Gateway {
    pub(super) snapshot: ArcSwap<Snapshot>,
    pub(super) app: App,
    pub(super) rates: RateLimiter,
    pub(super) open_requests: OpenRequests,
    pub(super) body_memory: BodyMemory,
    pub(super) key_api_queues: key_api::Queues,
    /// Tells open streams that they must be admitted again.
    pub(super) changes: watch::Sender<()>,
    reloads: AtomicU64,
    pub(super) room: Room,
    /// How many threads serve connections.
    workers: usize,
    is_leaving: AtomicBool,
    is_draining: AtomicBool,
    drain_begun: Notify,
    tasks: Tasks,
}

/// Differs from an earlier one if an open stream may have to end for any cause but time.
#[derive(PartialEq)]
struct AccessVersion {
    reloads: u64,
    store_changes: u64,
    is_store_trusted: bool,
    key_changes: Option<u64>,
    is_draining: bool,
}

impl Gateway {
    pub async fn start(config: Arc<Config>, workers: usize, room: Room) -> Result<Arc<Self>, String> {
        let app = App::start(&config.store, config.redis.as_ref())
            .await
            .map_err(|error| error.to_string())?;
        let snapshot = Snapshot::build(config, None, &app.keys, workers).await?;
        let gateway = Arc::new(Self {
            snapshot: ArcSwap::from_pointee(snapshot),
            rates: RateLimiter::new(app.keys.redis.clone()),
            open_requests: OpenRequests::default(),
            body_memory: BodyMemory::default(),
            key_api_queues: key_api::Queues::default(),
            changes: watch::Sender::default(),
            reloads: AtomicU64::new(0),
            room,
            app,
            workers,
            is_leaving: AtomicBool::new(false),
            is_draining: AtomicBool::new(false),
            drain_begun: Notify::new(),
            tasks: Tasks::default(),
        });
        let mut announced = None;
        let announce = async move |gateway: Arc<Self>| gateway.announce_changes(&mut announced);
        let owner = || Arc::downgrade(&gateway);
        gateway.tasks.spawn(repeat(owner(), Duration::ZERO, announce));
        gateway.tasks.spawn(repeat(owner(), TIDY_INTERVAL, Self::tidy));
        Ok(gateway)
    }

    pub fn config(&self) -> Arc<Config> {
        Arc::clone(&self.snapshot.load().config)
    }

    /// Requests under way keep their upstream and their timeouts, and are cut if the new config refuses them.
    pub async fn reconfigure(&self, config: Arc<Config>) -> Result<(), String> {
        let next = Snapshot::build(
            config,
            Some(&self.snapshot.load_full()),
            &self.app.keys,
            self.workers,
        )
        .await?;
        self.snapshot.store(Arc::new(next));
        self.reloads.fetch_add(1, Ordering::Release);
        Ok(())
    }

    /// Fails readiness, and has each response close its connection, so that balancers and clients move elsewhere.
    pub fn announce_stop(&self) {
        self.is_leaving.store(true, Ordering::Release);
    }

    /// From now on each response closes its connection, and idle connections close.
    pub fn drain(&self) {
        self.is_draining.store(true, Ordering::Release);
        self.drain_begun.notify_waiters();
    }

    /// Writes or gives back what would be lost with the process, and closes the idle connections to the store.
    pub async fn flush(&self) {
        let tracer = self.snapshot.load().tracer.clone();
        let spans = async {
            if let Some(tracer) = tracer {
                tracer.flush().await;
            }
        };
        tokio::join!(self.app.flush(), self.rates.stop(), spans);
        self.app.keys.store.close_idle_connections();
    }

    pub fn health(&self) -> Health {
        let snapshot = self.snapshot.load();
        let verifier = snapshot.verifier.as_ref();
        let can_check_keys = self.app.resolver.is_trusted();
        // Revoked people are in the gateway's own store, so with one of those tokens need it too.
        let can_check_tokens = verifier.is_some_and(|verifier| verifier.can_verify())
            && (can_check_keys || self.app.keys.store.external().is_some());
        Health {
            is_leaving: self.is_leaving(),
            can_serve: can_check_keys || can_check_tokens,
            store: Part::of(Some(self.app.resolver.is_store_up())),
            redis: Part::of(self.app.keys.redis.as_ref().map(|redis| redis.is_healthy())),
            jwks: Part::of(
                snapshot
                    .key_sets()
                    .find(|(issuer, _)| issuer.is_none())
                    .map(|(_, jwks)| jwks.is_up()),
            ),
            issuers: snapshot
                .key_sets()
                .filter_map(|(issuer, jwks)| Some((issuer?.into(), Part::of(Some(jwks.is_up())))))
                .collect(),
        }
    }

    /// Brings up to date the gauges that describe a state and not an event.
    pub fn update_gauges(&self) {
        let snapshot = self.snapshot.load();
        METRICS.clear_optional_gauges();
        self.app.resolver.update_gauges();
        if let Some(redis) = &self.app.keys.redis {
            set_optional(&METRICS.redis_up, redis.is_healthy().into());
        }
        for (issuer, jwks) in snapshot.key_sets() {
            let gauges = match issuer {
                Some(_) => [&METRICS.issuer_up, &METRICS.issuer_keys],
                None => [&METRICS.jwks_up, &METRICS.jwks_keys],
            };
            let [up, keys] = gauges.map(|gauge| gauge.with_label_values(issuer.as_slice()));
            up.set(jwks.is_up().into());
            keys.set(jwks.key_count() as i64);
        }
        snapshot.pools.values().for_each(|pool| pool.update_gauges());
        METRICS.threads.set(self.workers as i64);
        certificates::update_metrics(&snapshot.config);
        process::update_metrics();
    }

    /// The public keys of `X-Auth-Assertion`.
    pub fn assertion_keys(&self) -> Option<serde_json::Value> {
        self.snapshot
            .load()
            .asserter
            .as_ref()
            .map(|asserter| asserter.jwks())
    }

    pub(super) fn authenticator<'a>(&'a self, snapshot: &'a Snapshot) -> Authenticator<'a> {
        let failed_lookups = snapshot.config.limits.failed_lookups;
        Authenticator {
            resolver: &self.app.resolver,
            verifier: snapshot.verifier.as_deref(),
            scopes: &snapshot.config.policy.scopes,
            failed_lookups,
        }
    }

    /// The right to open one more connection to an upstream. Idle connections give up theirs if there is no other.
    pub(super) fn upstream_place(&self) -> Option<OwnedSemaphorePermit> {
        self.room.upstream().or_else(|| {
            self.snapshot
                .load()
                .pools
                .values()
                .for_each(|pool| pool.close_idle());
            self.room.upstream()
        })
    }

    /// Frees the memory of tokens and assertions that have expired. Returns the pause before the next time.
    async fn tidy(self: Arc<Self>) -> Duration {
        let snapshot = self.snapshot.load_full();
        let now = clock::unix_now();
        let forget_expired = move || {
            if let Some(verifier) = &snapshot.verifier {
                verifier.forget_expired(now);
            }
            if let Some(asserter) = &snapshot.asserter {
                asserter.forget_expired(now);
            }
        };
        let _ = tokio::task::spawn_blocking(forget_expired).await;
        TIDY_INTERVAL
    }

    /// Wakes the open streams if something has changed, and returns the pause before the next look. Looking only
    /// once a tick bounds the streams' work, however many changes come.
    fn announce_changes(&self, announced: &mut Option<AccessVersion>) -> Duration {
        let current = Some(self.access_version());
        if current != *announced {
            *announced = current;
            self.changes.send_replace(());
        }
        TICK
    }

    fn access_version(&self) -> AccessVersion {
        let snapshot = self.snapshot.load();
        AccessVersion {
            reloads: self.reloads.load(Ordering::Acquire),
            store_changes: self.app.resolver.changes_seen(),
            is_store_trusted: self.app.resolver.is_trusted(),
            key_changes: snapshot.verifier.as_ref().map(|verifier| verifier.key_changes()),
            is_draining: self.is_draining(),
        }
    }

    /// Whether a response is to be the last of its connection.
    pub(super) fn closes_connections(&self) -> bool {
        self.is_leaving() || self.is_draining()
    }

    fn is_leaving(&self) -> bool {
        self.is_leaving.load(Ordering::Acquire)
    }

    pub(super) fn is_draining(&self) -> bool {
        self.is_draining.load(Ordering::Acquire)
    }

    pub(super) async fn draining(&self) {
        let begun = self.drain_begun.notified();
        if !self.is_draining() {
            begun.await;
        }
    }
}
