//! Keeps the issuer's public keys current.

use std::sync::{Arc, Weak};
use std::time::Duration;

use jsonwebtoken::Algorithm;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep_until, timeout};

use super::key_set::{KeySet, PublicKey};
use super::refuse;
use crate::clock;
use crate::config::JwksSettings;
use crate::fleet::Fleet;
use crate::policy::Denial;
use crate::telemetry::metrics::{METRICS, count_result};
use crate::text::with_causes;

const FETCH_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_DOCUMENT_BYTES: usize = 256 << 10;
/// The time between two fetches that unknown `kid`s cause.
const REFETCH_GAP: Duration = Duration::from_secs(5);
/// Fetches that may come without that gap, so that a stray `kid` does not shut out a new key.
const REFETCH_BURST: u32 = 3;
const RETRY_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// How long the copy in Redis lets a node start while the issuer is down.
const SHARED_COPY_LIFETIME: Duration = Duration::from_secs(24 * 3600);

pub struct Jwks {
    settings: JwksSettings,
    client: reqwest::Client,
    fleet: Option<Arc<Fleet>>,
    state: watch::Sender<State>,
    fetch_wanted: Arc<Notify>,
}

#[derive(Default)]
struct State {
    /// The last good set. `None` until there has been one.
    keys: Option<KeySet>,
    last_fetch_worked: bool,
    fetches_started: u64,
    fetches_ended: u64,
    /// The last fetch that an unknown `kid` asked for, and until when such fetches have used up their rate.
    refetch: Option<(u64, Instant)>,
}

#[derive(Serialize, Deserialize)]
struct SharedCopy {
    fetched_at: i64,
    document: String,
}

impl Jwks {
    /// Fetches in the background for as long as the result is held.
    pub fn start(settings: &JwksSettings, fleet: Option<Arc<Fleet>>) -> Result<Arc<Self>, String> {
        // A redirect could lead from HTTPS to plain HTTP.
        let mut client =
            reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).timeout(FETCH_TIMEOUT);
        if settings.url.scheme() == "http" {
            client = client.no_proxy();
        }
        let client = client
            .tls_backend_preconfigured(settings.trust.client_config()?)
            .pool_max_idle_per_host(0)
            .build();
        let jwks = Arc::new(Self {
            settings: settings.clone(),
            client: client
                .map_err(|error| format!("cannot set up the JWKS client: {}", with_causes(&error)))?,
            fleet,
            state: watch::Sender::default(),
            fetch_wanted: Arc::default(),
        });
        tokio::spawn(keep_fresh(Arc::downgrade(&jwks), Arc::clone(&jwks.fetch_wanted)));
        Ok(jwks)
    }

    pub fn is_for(&self, settings: &JwksSettings) -> bool {
        self.settings == *settings
    }

    pub fn is_up(&self) -> bool {
        self.state.borrow().last_fetch_worked
    }

    pub fn key_count(&self) -> usize {
        self.state.borrow().keys.as_ref().map_or(0, |keys| keys.0.len())
    }

    /// Completes when the first fetch has ended, however it went.
    pub async fn first_fetch(&self) {
        self.wait_for_fetch(1).await;
    }

    /// The keys that may have signed a token, after a fetch if none is known and the rate allows one.
    pub(super) async fn keys_for(
        &self,
        algorithm: Algorithm,
        kid: Option<&str>,
    ) -> Result<Vec<Arc<PublicKey>>, Denial> {
        let known = || {
            let state = self.state.borrow();
            state.keys.as_ref().map(|keys| keys.matching(algorithm, kid)).filter(|keys| !keys.is_empty())
        };
        if let Some(keys) = known() {
            return Ok(keys);
        }
        self.wait_for_fetch(self.ask_for_fetch()).await;
        // While the issuer is down, an unknown `kid` may well be a new key.
        known().ok_or_else(|| {
            if self.is_up() { refuse("token_unknown_key") } else { Denial::unchecked("jwks_unavailable") }
        })
    }

    /// Returns the number of the fetch to wait for, which may have ended already.
    fn ask_for_fetch(&self) -> u64 {
        let mut number = 1;
        self.state.send_if_modified(|state| {
            let now = Instant::now();
            let (last, paid_until) = state.refetch.unwrap_or((0, now));
            let has_credit = paid_until <= now + REFETCH_GAP * (REFETCH_BURST - 1);
            if state.fetches_ended > 0 && last <= state.fetches_started && has_credit {
                state.refetch = Some((state.fetches_started + 1, paid_until.max(now) + REFETCH_GAP));
                self.fetch_wanted.notify_one();
            }
            number = state.refetch.map_or(1, |(number, _)| number);
            false
        });
        number
    }

    async fn wait_for_fetch(&self, number: u64) {
        let mut state = self.state.subscribe();
        let ended = async { state.wait_for(|state| state.fetches_ended >= number).await.is_ok() };
        let _ = timeout(FETCH_TIMEOUT + RETRY_AFTER_FAILURE, ended).await;
    }

    async fn refresh(&self) -> bool {
        self.state.send_modify(|state| state.fetches_started += 1);
        let outcome = self.fetch().await.and_then(|document| self.install(&document).map(|()| document));
        count_result(&METRICS.jwks_fetches, outcome.is_ok());
        let (was_up, is_first) = (self.is_up(), self.state.borrow().fetches_ended == 0);
        match &outcome {
            Ok(_) if !was_up => log::info!("the JWKS has {} usable keys", self.key_count()),
            Err(cause) if was_up || is_first => {
                log::warn!("cannot fetch the JWKS; the last good one, if any, serves: {cause}")
            }
            _ => {}
        }
        if outcome.is_err() && self.state.borrow().keys.is_none() {
            self.take_shared_copy().await;
        }
        let worked = outcome.is_ok();
        self.state.send_modify(|state| {
            (state.last_fetch_worked, state.fetches_ended) = (worked, state.fetches_started)
        });
        if let (Ok(document), Some(fleet)) = (outcome, &self.fleet) {
            let copy = SharedCopy { fetched_at: clock::unix_seconds(), document };
            fleet.put("jwks", self.settings.url.as_str().as_bytes(), &copy, SHARED_COPY_LIFETIME).await;
        }
        worked
    }

    async fn take_shared_copy(&self) {
        let Some(fleet) = &self.fleet else { return };
        let copy: Option<SharedCopy> = fleet.get("jwks", self.settings.url.as_str().as_bytes()).await;
        // The age is checked here as well, since whoever can write to Redis can put an old copy back.
        let copy = copy
            .filter(|copy| clock::unix_seconds() - copy.fetched_at < clock::seconds(SHARED_COPY_LIFETIME));
        if copy.is_some_and(|copy| self.install(&copy.document).is_ok()) {
            log::info!("using the copy of the JWKS that Redis holds");
        }
    }

    fn install(&self, document: &str) -> Result<(), String> {
        let next = self.state.borrow().keys.as_ref().unwrap_or(&KeySet::default()).succeed(document)?;
        self.state.send_modify(|state| state.keys = Some(next));
        Ok(())
    }

    async fn fetch(&self) -> Result<String, String> {
        // The URL may hold an API key.
        let describe = |error: reqwest::Error| with_causes(&error.without_url());
        let mut response = self.client.get(self.settings.url.clone()).send().await.map_err(describe)?;
        if !response.status().is_success() {
            return Err(format!("the answer was {}", response.status()));
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(describe)? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_DOCUMENT_BYTES {
                return Err(format!("the answer is over {MAX_DOCUMENT_BYTES} bytes"));
            }
        }
        Ok(encoding_rs::UTF_8.decode(&body).0.into_owned())
    }
}

async fn keep_fresh(jwks: Weak<Jwks>, wanted: Arc<Notify>) {
    let mut retry = RETRY_AFTER_FAILURE;
    while let Some(held) = jwks.upgrade() {
        let pause = if held.refresh().await {
            retry = RETRY_AFTER_FAILURE;
            held.settings.refresh
        } else {
            let pause = retry.min(held.settings.refresh);
            retry = (retry * 2).min(REFETCH_GAP);
            pause
        };
        drop(held);
        tokio::select! {
            () = sleep_until(Instant::now() + pause) => {}
            () = wanted.notified() => {}
        }
    }
}

impl Drop for Jwks {
    /// Wakes the background task, so that it ends.
    fn drop(&mut self) {
        self.fetch_wanted.notify_one();
    }
}
