//! Redis: the cache, messenger and counter that all nodes share. Nothing depends on it being there.
//!
//! Every call has a deadline, and the first one that fails opens a breaker: later calls return at once
//! until a heartbeat, which no request waits for, gets through again.

mod connection;
mod entry_mac;
mod script;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use redis::{Cmd, FromRedisValue, RedisError, RedisResult, ToRedisArgs};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::{Notify, mpsc};
use tokio::time::{sleep, timeout};

use self::connection::{Connection, current_master};
use self::entry_mac::{EntryMac, Format};
pub use self::script::Script;
use crate::backoff::Backoff;
use crate::clock::{Instant, millis};
use crate::config::{RedisSettings, RedisTopology};
use crate::tasks::Tasks;
use crate::telemetry::metrics::{METRICS, count_result};
use crate::telemetry::throttled_error::ThrottledError;

const HEARTBEAT: Duration = Duration::from_millis(250);
const RECONNECT_BACKOFF: Backoff = Backoff::constant(Duration::from_millis(250));
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A connection that stays silent for this long is replaced.
const DEAD_AFTER: Duration = Duration::from_secs(1);
/// A subscription can be lost without an error, so a quiet channel is tested with an empty message.
const QUIET_CHANNEL: Duration = Duration::from_secs(2);
/// How seldom a Redis that is too slow to use is logged.
const SLOW_LOG_INTERVAL: Duration = Duration::from_secs(60);

/// This node's link to Redis.
pub struct RedisClient {
    settings: RedisSettings,
    mac: EntryMac,
    channel: String,
    is_format_v1_retired: AtomicBool,
    has_slots: AtomicBool,
    /// `None` while the breaker is open.
    usable: ArcSwapOption<Connection>,
    attempted: Notify,
    refusals: ThrottledError,
    slowness_logged_at: parking_lot::Mutex<Option<Instant>>,
}

/// Signed messages from other processes; [`RedisClient::verify_message`] reads them.
pub type Inbox = mpsc::Receiver<Vec<u8>>;

impl RedisClient {
    /// Returns once the first attempt to connect has ended, or after a second, whatever came of it.
    /// The client stays connected for as long as `tasks` lives.
    pub(crate) async fn join(
        settings: &RedisSettings,
        deployment: &[u8],
        tasks: &Tasks,
    ) -> (Arc<Self>, Inbox) {
        let mac = EntryMac::new(
            deployment,
            settings
                .secret
                .as_ref()
                .map_or("", |secret| secret.expose())
                .as_bytes(),
        );
        let channel = mac.name(Format::V1, "changes", b"");
        let redis = Self {
            settings: settings.clone(),
            mac,
            channel,
            is_format_v1_retired: AtomicBool::new(false),
            has_slots: AtomicBool::new(settings.topology == RedisTopology::Cluster),
            usable: None.into(),
            attempted: Notify::new(),
            refusals: ThrottledError::default(),
            slowness_logged_at: parking_lot::Mutex::default(),
        };
        let redis = Arc::new(redis);
        let (sender, inbox) = mpsc::channel(1024);
        // On a worker's thread the connection would wait behind a flood of requests, and calls would miss their
        // deadline however fast Redis answers.
        if let Err(cause) = tasks.spawn_thread("redis", Arc::clone(&redis).stay_connected(sender)) {
            log::error!(cause:% = cause; "cannot start the thread for Redis, and requests go on without it");
        }
        let _ = timeout(DEAD_AFTER, redis.attempted.notified()).await;
        (redis, inbox)
    }

    /// Whether it answers, and has not lately refused what it was asked.
    pub fn is_healthy(&self) -> bool {
        self.is_up() && !self.refusals.is_current()
    }

    pub fn is_up(&self) -> bool {
        self.usable.load().is_some()
    }

    /// Whether all the keys of a command must lie in one slot. That holds for a Cluster, and for a single server
    /// from the moment that it has refused a command for this reason.
    pub fn has_slots(&self) -> bool {
        self.has_slots.load(Ordering::Relaxed)
    }

    /// The key of a counter.
    pub fn name(&self, kind: &str, id: &[u8]) -> String {
        self.mac.name(Format::V1, kind, id)
    }

    /// The key of a counter, in the slot of a cluster that all of its `group` share.
    pub fn name_in_group(&self, kind: &str, group: &[u8], id: &[u8]) -> String {
        format!(
            "{}:{{{}}}",
            self.name(kind, id),
            self.mac.disguise("group", group)
        )
    }

    /// From here on, entries are read and written in format v2 only.
    pub fn retire_format_v1(&self) {
        self.is_format_v1_retired.store(true, Ordering::Release);
    }

    /// `None` when Redis gave no usable answer in time.
    pub async fn call<T: FromRedisValue>(&self, command: &Cmd) -> Option<T> {
        let connection = self.usable.load_full()?;
        self.answer_of(connection.query(command)).await
    }

    /// As [`RedisClient::call`], for a script.
    pub async fn run<T: FromRedisValue>(
        &self,
        script: &Script,
        keys: &[&str],
        arguments: &(impl ToRedisArgs + Sync),
    ) -> Option<T> {
        let connection = self.usable.load_full()?;
        self.answer_of(script.run(&connection, keys, arguments)).await
    }

    /// Holds a call to its deadline, and deals with its failure.
    async fn answer_of<T>(&self, call: impl Future<Output = RedisResult<T>>) -> Option<T> {
        let answer = timeout(self.settings.timeout, call).await;
        count_result(&METRICS.redis_calls, matches!(answer, Ok(Ok(_))));
        match answer {
            Ok(Ok(value)) => return Some(value),
            Ok(Err(error)) if error.code() == Some("CROSSSLOT") => {
                let was_known = self.has_slots.swap(true, Ordering::Relaxed);
                if !was_known {
                    log::info!("Redis is in cluster mode, so limits are counted slot by slot");
                }
            }
            // Redis answered, so nothing is slow: one bad entry must not cut off all the others.
            Ok(Err(error)) if error.code().is_some() => {
                log::debug!(code = error.code().unwrap_or_default(); "a call to Redis was refused");
                let is_due = self.refusals.record();
                if is_due {
                    log::error!(cause:% = self.explain(&error); "Redis refused a command, and the request goes on without it");
                }
            }
            Ok(Err(error)) => self.call_failed(&error.to_string()),
            Err(_) => {
                let limit_ms = millis(self.settings.timeout);
                self.call_failed(&format!("a call took longer than redis.timeout, {limit_ms} ms"));
            }
        }
        None
    }

    /// An entry that is absent, forged or out of reach is `None` alike.
    pub async fn get<T: DeserializeOwned>(&self, kind: &str, id: &[u8]) -> Option<T> {
        let format = self.entry_format();
        let name = self.mac.name(format, kind, id);
        // A range, so that a planted value of any size costs little to refuse.
        let signed: Vec<u8> = self
            .call(redis::cmd("GETRANGE").arg(&name).arg(0).arg(1 << 20))
            .await?;
        // The format may have been retired while the answer was on its way.
        self.verify(&name, &signed)
            .filter(|_| format == self.entry_format())
    }

    pub async fn put(&self, kind: &str, id: &[u8], value: &impl Serialize, lifetime: Duration) {
        let name = self.mac.name(self.entry_format(), kind, id);
        let mut command = redis::cmd("SET");
        command
            .arg(&name)
            .arg(self.mac.sign(&name, value))
            .arg("PX")
            .arg(millis(lifetime).max(1));
        self.call::<()>(&command).await;
    }

    /// Returns whether Redis took the message.
    pub async fn publish(&self, message: &impl Serialize) -> bool {
        let mut command = redis::cmd("PUBLISH");
        command
            .arg(&self.channel)
            .arg(self.mac.sign(&self.channel, message));
        self.call::<()>(&command).await.is_some()
    }

    pub fn verify_message<T: DeserializeOwned>(&self, signed: &[u8]) -> Option<T> {
        self.verify(&self.channel, signed)
    }

    fn entry_format(&self) -> Format {
        if self.is_format_v1_retired.load(Ordering::Acquire) {
            Format::V2
        } else {
            Format::V1
        }
    }

    fn verify<T: DeserializeOwned>(&self, name: &str, signed: &[u8]) -> Option<T> {
        let value = self.mac.verify(name, signed);
        if value.is_none() && !signed.is_empty() {
            log::debug!(bytes = signed.len(); "an entry or message in Redis is not authentic, and is ignored");
            METRICS.redis_rejected.inc();
        }
        value
    }

    fn call_failed(&self, cause: &str) {
        log::debug!(cause = cause; "a call to Redis failed");
        self.open_breaker(cause);
    }

    fn open_breaker(&self, cause: &str) {
        let was_usable = self.usable.swap(None).is_some();
        if was_usable {
            log::warn!(cause = cause; "Redis is not answering, and requests go on without it");
        }
    }

    async fn stay_connected(self: Arc<Self>, inbox: mpsc::Sender<Vec<u8>>) {
        let mut last_cause = String::new();
        let mut backoff = RECONNECT_BACKOFF;
        loop {
            let Err(cause) = self.use_one_connection(&inbox).await;
            if !self.is_up() && cause != last_cause {
                log::warn!(cause:% = cause; "cannot use Redis");
            }
            self.open_breaker(&cause);
            self.attempted.notify_one();
            last_cause = cause;
            backoff.wait().await;
        }
    }

    /// Runs until the connection is no good, and says why.
    async fn use_one_connection(
        &self,
        inbox: &mpsc::Sender<Vec<u8>>,
    ) -> Result<std::convert::Infallible, String> {
        let (sender, mut messages) = mpsc::channel(1024);
        let (connection, master) = self
            .within(
                CONNECT_TIMEOUT,
                Connection::open(&self.settings, &self.channel, sender),
            )
            .await?;
        let connection = Arc::new(connection);
        let heard = parking_lot::Mutex::new(Instant::now());
        let forward = async {
            while let Some(message) = messages.recv().await {
                *heard.lock() = Instant::now();
                if !message.is_empty() {
                    let _ = inbox.try_send(message);
                }
            }
            Err("the connection closed".to_owned())
        };
        let follow_failover = async {
            loop {
                sleep(DEAD_AFTER).await;
                if current_master(&self.settings)
                    .await
                    .is_ok_and(|current| current != master)
                {
                    return Err("Sentinel has named a new master".to_owned());
                }
            }
        };
        let beat = async {
            loop {
                let quiet_for = heard.lock().elapsed();
                self.beat(&connection, quiet_for).await?;
                sleep(HEARTBEAT).await;
            }
        };
        tokio::select! { end = forward => end, end = follow_failover => end, end = beat => end }
    }

    async fn beat(&self, connection: &Arc<Connection>, quiet_for: Duration) -> Result<(), String> {
        if quiet_for > QUIET_CHANNEL * 2 {
            return Err("the subscription has stopped delivering".into());
        }
        if quiet_for > QUIET_CHANNEL {
            self.within(
                DEAD_AFTER,
                connection.query::<()>(redis::cmd("PUBLISH").arg(&self.channel).arg("")),
            )
            .await?;
        }
        // A write, so that a master which has become a replica fails it.
        let name = self.name("heartbeat", b"");
        let started = Instant::now();
        self.within(
            DEAD_AFTER,
            connection.query::<()>(redis::cmd("SET").arg(name).arg(1).arg("PX").arg(5000)),
        )
        .await?;
        let write_time = started.elapsed();
        if matches!(**connection, Connection::Cluster(_)) {
            // This goes to every master, so that the breaker stays open for as long as any shard is out.
            self.within(DEAD_AFTER, connection.query::<()>(&redis::cmd("PING")))
                .await?;
        }
        let answer_time = write_time.max(started.elapsed() - write_time);
        if answer_time <= self.settings.timeout {
            let was_usable = self.usable.swap(Some(Arc::clone(connection))).is_some();
            if !was_usable {
                log::info!("Redis is in use");
            }
            self.attempted.notify_one();
        } else if !self.is_up() {
            self.log_slowness(answer_time);
        }
        Ok(())
    }

    fn log_slowness(&self, answer_time: Duration) {
        let mut logged_at = self.slowness_logged_at.lock();
        if logged_at.is_none_or(|logged_at| logged_at.elapsed() >= SLOW_LOG_INTERVAL) {
            *logged_at = Some(Instant::now());
            log::warn!(
                answer_ms = millis(answer_time), timeout_ms = millis(self.settings.timeout);
                "Redis answers more slowly than redis.timeout allows, so it is not used"
            );
        }
    }

    async fn within<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = RedisResult<T>>,
    ) -> Result<T, String> {
        match timeout(limit, work).await {
            Ok(answer) => answer.map_err(|error| self.explain(&error)),
            Err(_) => Err(format!("no answer in {} ms", millis(limit))),
        }
    }

    fn explain(&self, error: &RedisError) -> String {
        if error.code() == Some("MOVED") && self.settings.topology != RedisTopology::Cluster {
            return "the server is one shard of a Cluster: name it in redis.cluster, not in redis.url".into();
        }
        error.to_string()
    }
}
