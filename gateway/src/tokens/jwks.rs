//! Keeps one issuer's public keys current.

use std::sync::{Arc, Weak};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::fault::{TokenFault, shown_if_set};
use super::fetch::{FETCH_TIMEOUT, Fetcher};
use crate::backoff::Backoff;
use crate::clock::{self, Instant, UnixTime};
use crate::config::JwksSettings;
use crate::policy::Rule;
use crate::public_keys::{Algorithm, KeySet, PublicKey};
use crate::redis::RedisClient;
use crate::tasks::Tasks;
use crate::telemetry::metrics::{METRICS, count_result};

/// The time between two fetches that unknown `kid`s cause.
const REFETCH_GAP: Duration = Duration::from_secs(5);
/// Fetches that may come without that gap, so that a stray `kid` does not shut out a new key.
const REFETCH_BURST: u32 = 3;
const RETRY_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// How long the copy in Redis lets a node start while the issuer is down.
const SHARED_COPY_LIFETIME: Duration = Duration::from_secs(24 * 3600);

/// The last good key set of one issuer, and the background task that fetches the next.
pub struct Jwks {
    /// As `auth` names the issuer.
    name: String,
    fetcher: Fetcher,
    /// Whether `hs256_secret` is set. Without it, an empty set shuts every token out.
    has_secret: bool,
    redis: Option<Arc<RedisClient>>,
    state: watch::Sender<State>,
    fetch_wanted: Arc<Notify>,
    tasks: Tasks,
}

/// What the fetches have brought so far. Requests watch it to wait for one.
#[derive(Default)]
struct State {
    /// The last good set. `None` until there has been one.
    keys: Option<KeySet>,
    last_fetch_worked: bool,
    last_failure: Option<String>,
    /// How often the set has been replaced by another.
    changes: u64,
    fetches_started: u64,
    fetches_ended: u64,
    refetch: Option<Refetch>,
}

/// The last fetch that an unknown `kid` asked for.
#[derive(Clone, Copy)]
struct Refetch {
    number: u64,
    /// Until when such fetches have used up their rate.
    paid_until: Instant,
}

/// The JWKS as Redis holds it, for a node that starts while the issuer is down.
#[derive(Serialize, Deserialize)]
struct SharedCopy {
    fetched_at: UnixTime,
    document: String,
}

impl Jwks {
    /// Fetches in the background for as long as the result is held. `previous` is the one that a reload
    /// replaces: if it has the same address, its last good set serves until a fetch works.
    pub fn start(
        name: &str,
        settings: &JwksSettings,
        has_secret: bool,
        previous: Option<&Self>,
        redis: Option<Arc<RedisClient>>,
    ) -> Result<Arc<Self>, String> {
        let jwks = Arc::new(Self {
            name: name.to_owned(),
            fetcher: Fetcher::new(settings)?,
            has_secret,
            redis,
            state: watch::Sender::default(),
            fetch_wanted: Arc::default(),
            tasks: Tasks::default(),
        });
        if let Some(previous) =
            previous.filter(|previous| previous.fetcher.settings.source == settings.source)
        {
            jwks.inherit(previous)?;
        }
        jwks.tasks
            .spawn(keep_fresh(Arc::downgrade(&jwks), Arc::clone(&jwks.fetch_wanted)));
        Ok(jwks)
    }

    pub fn is_for(&self, settings: &JwksSettings, has_secret: bool) -> bool {
        self.fetcher.settings == *settings && self.has_secret == has_secret
    }

    /// Whether the last fetch worked, and left something to check tokens with.
    pub fn is_up(&self) -> bool {
        self.last_fetch_worked() && (self.has_secret || self.key_count() > 0)
    }

    pub fn key_count(&self) -> usize {
        self.state
            .borrow()
            .keys
            .as_ref()
            .map_or(0, |keys| keys.usable.len())
    }

    /// The keys that may have signed a token, of those that are here already. `None` if there is none.
    pub(super) fn known_keys(&self, algorithm: Algorithm, kid: Option<&str>) -> Option<Vec<Arc<PublicKey>>> {
        let keys = self.state.borrow().keys.as_ref()?.matching(algorithm, kid);
        (!keys.is_empty()).then_some(keys)
    }

    /// The keys that may have signed a token, after a fetch if none is known and the rate allows one.
    pub(super) async fn keys_for(
        &self,
        algorithm: Algorithm,
        kid: Option<&str>,
    ) -> Result<Vec<Arc<PublicKey>>, TokenFault> {
        let known = || self.known_keys(algorithm, kid);
        if let Some(keys) = known() {
            return Ok(keys);
        }
        self.wait_for_fetch(self.ask_for_fetch()).await;
        if let Some(keys) = known() {
            return Ok(keys);
        }
        let kid = kid.map(String::from);
        if self.last_fetch_worked() {
            Err(TokenFault::UnknownKey {
                alg: format!("{algorithm:?}"),
                kid,
            })
        } else {
            // While the issuer is down, an unknown `kid` may well be a new key.
            let cause = self.state.borrow().last_failure.clone();
            Err(TokenFault::JwksUnavailable { kid, cause })
        }
    }

    /// A count that rises whenever the set changes.
    pub fn changes(&self) -> u64 {
        self.state.borrow().changes
    }

    fn last_fetch_worked(&self) -> bool {
        self.state.borrow().last_fetch_worked
    }

    /// Reads the other's document anew. Shared keys could be retired by the other, which goes on fetching
    /// for as long as a request holds the old config.
    fn inherit(&self, previous: &Self) -> Result<(), String> {
        let previous = previous.state.borrow();
        let keys = previous
            .keys
            .as_ref()
            .map(|keys| KeySet::default().succeed(&keys.document))
            .transpose()?;
        self.state.send_replace(State {
            keys,
            last_fetch_worked: previous.last_fetch_worked,
            ..State::default()
        });
        Ok(())
    }

    /// Returns the number of the fetch to wait for, which may have ended already.
    fn ask_for_fetch(&self) -> u64 {
        let mut number = 1;
        self.state.send_if_modified(|state| {
            let now = Instant::now();
            let last = state.refetch.unwrap_or(Refetch {
                number: 0,
                paid_until: now,
            });
            let has_credit = last.paid_until <= now + REFETCH_GAP * (REFETCH_BURST - 1);
            let is_pending = state.fetches_ended == 0 || last.number > state.fetches_started;
            if has_credit && !is_pending {
                state.refetch = Some(Refetch {
                    number: state.fetches_started + 1,
                    paid_until: last.paid_until.max(now) + REFETCH_GAP,
                });
                self.fetch_wanted.notify_one();
            }
            number = state.refetch.map_or(1, |refetch| refetch.number);
            false
        });
        number
    }

    async fn wait_for_fetch(&self, number: u64) {
        let mut state = self.state.subscribe();
        let ended = async {
            state
                .wait_for(|state| state.fetches_ended >= number)
                .await
                .is_ok()
        };
        let _ = timeout(FETCH_TIMEOUT + RETRY_AFTER_FAILURE, ended).await;
    }

    async fn refresh(&self) -> bool {
        self.state.send_modify(|state| state.fetches_started += 1);
        let keys_before = self.key_count();
        let outcome = self.fetch_and_install().await;
        self.count_fetch(outcome.is_ok());
        self.log_fetch(outcome.as_ref().err(), keys_before);
        if outcome.is_err() && self.state.borrow().keys.is_none() {
            self.take_shared_copy().await;
        }
        let worked = outcome.is_ok();
        self.state.send_modify(|state| {
            state.last_fetch_worked = worked;
            state.last_failure = outcome.as_ref().err().cloned();
            state.fetches_ended = state.fetches_started;
        });
        if let (Ok(document), Some((redis, address))) = (outcome, self.place_in_redis()) {
            let copy = SharedCopy {
                fetched_at: clock::unix_now(),
                document,
            };
            redis.put("jwks", address, &copy, SHARED_COPY_LIFETIME).await;
        }
        worked
    }

    fn count_fetch(&self, worked: bool) {
        if self.name == Rule::JWT {
            return count_result(&METRICS.jwks_fetches, worked);
        }
        let result = if worked { "ok" } else { "error" };
        METRICS
            .issuer_fetches
            .with_label_values(&[self.name.as_str(), result])
            .inc();
    }

    /// `None` without Redis, and for a file, which needs no copy.
    fn place_in_redis(&self) -> Option<(&RedisClient, &[u8])> {
        let url = self.fetcher.settings.source.url()?;
        Some((self.redis.as_deref()?, url.as_str().as_bytes()))
    }

    /// Only a change is logged above the debug level. Call it before the state records the fetch.
    fn log_fetch(&self, failure: Option<&String>, keys_before: usize) {
        let is_first = self.state.borrow().fetches_ended == 0;
        let has_changed = is_first || self.last_fetch_worked() != failure.is_none();
        let (issuer, keys) = (self.name.as_str(), self.key_count());
        match failure {
            Some(cause) if has_changed => {
                log::warn!(issuer = issuer, cause:% = cause, keys = keys; "cannot fetch the JWKS; the last good one, if any, serves");
            }
            Some(cause) => {
                log::debug!(issuer = issuer, cause:% = cause, keys = keys; "the JWKS still cannot be fetched")
            }
            None if !has_changed && keys == keys_before => {}
            None if keys == 0 && issuer != Rule::JWT => {
                log::warn!(issuer = issuer; "the JWKS has no usable key, so every token of this issuer is refused");
            }
            None if keys == 0 && !self.has_secret => log::warn!(
                issuer = issuer, keys = keys;
                "the JWKS has no usable key and jwt.hs256_secret is not set, so every token is refused; \
                 a project that signs with HS256 needs hs256_secret"
            ),
            None => log::info!(issuer = issuer, keys = keys; "fetched the JWKS"),
        }
    }

    async fn take_shared_copy(&self) {
        let Some((redis, address)) = self.place_in_redis() else {
            return;
        };
        let copy: Option<SharedCopy> = redis.get("jwks", address).await;
        // The age is checked here as well, since whoever can write to Redis can put an old copy back.
        let Some(copy) = copy.filter(|copy| clock::unix_now() < copy.fetched_at + SHARED_COPY_LIFETIME)
        else {
            return;
        };
        if self.install(&copy.document).is_ok() {
            log::info!(issuer = self.name.as_str(), keys = self.key_count(); "using the copy of the JWKS that Redis holds");
        }
    }

    /// Returns the document.
    async fn fetch_and_install(&self) -> Result<String, String> {
        let document = self.fetcher.fetch().await?;
        self.install(&document)
            .map_err(|cause| format!("the answer is no JWKS: {cause}"))?;
        Ok(document)
    }

    fn install(&self, document: &str) -> Result<(), String> {
        let next = self.read_successor(document)?;
        self.state.send_modify(|state| {
            state.changes += u64::from(state.keys.as_ref().is_some_and(|keys| keys.document != document));
            state.keys = Some(next);
        });
        Ok(())
    }

    /// Warns of each entry that cannot be used, when it first appears.
    fn read_successor(&self, document: &str) -> Result<KeySet, String> {
        let state = self.state.borrow();
        let empty = KeySet::default();
        let current = state.keys.as_ref().unwrap_or(&empty);
        let next = current.succeed(document)?;
        for key in next.skipped.iter().filter(|key| !current.skipped.contains(key)) {
            log::warn!(issuer = self.name.as_str(), kid:% = shown_if_set(key.kid.as_deref()), cause = key.cause; "a key of the JWKS is not used");
        }
        Ok(next)
    }
}

/// Fetches at each `refresh` interval, sooner after a failure, and at once when a request wants a fetch.
async fn keep_fresh(jwks: Weak<Jwks>, wanted: Arc<Notify>) {
    let mut backoff = Backoff::exponential(RETRY_AFTER_FAILURE, REFETCH_GAP);
    while let Some(held) = jwks.upgrade() {
        let pause = if held.refresh().await {
            backoff.reset();
            held.fetcher.settings.refresh
        } else {
            backoff.next_delay().min(held.fetcher.settings.refresh)
        };
        drop(held);
        let _ = timeout(pause, wanted.notified()).await;
    }
}
