//! Builds the long-lived parts: the store, Redis, the resolver with its replica, usage and administration.
//!
//! `serve` gets all of them, with their background tasks. A command gets only what it needs, and leaves the store's
//! chores to the nodes.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use crate::admin::KeyAdmin;
use crate::config::{Config, RedisSettings, StoreSettings};
use crate::keys::KeyResolver;
use crate::records::change::Change;
use crate::redis::{Inbox, RedisClient};
use crate::replica::write_back_losses;
use crate::store::{Store, StoreError};
use crate::tasks::Tasks;
use crate::usage::UsageRecorder;

/// The parts of a serving node that outlast every reload. Dropping it ends their background tasks.
pub struct App {
    pub keys: KeyAdmin,
    pub resolver: Arc<KeyResolver>,
    /// `None` for an external table, which is only read.
    pub(crate) usage: Option<Arc<UsageRecorder>>,
    _tasks: Tasks,
}

/// The store and Redis, opened for one command. Keep it until the command ends, since it holds the link to Redis.
pub(crate) struct CommandApp {
    pub keys: KeyAdmin,
    _tasks: Tasks,
}

impl App {
    /// Makes the store if there is none, and returns once the node can check credentials.
    pub async fn start(settings: &StoreSettings, redis: Option<&RedisSettings>) -> Result<Self, StoreError> {
        let tasks = Tasks::default();
        let store = Store::open(settings).await?;
        let (redis, inbox) = join_redis(redis, &store, &tasks).await.unzip();
        let resolver = KeyResolver::start(&store, settings, redis.clone()).await?;
        if let Some((redis, inbox)) = redis.clone().zip(inbox) {
            tasks.spawn(apply_announced_changes(redis, inbox, Arc::clone(&resolver)));
        }
        let mut usage = None;
        if store.external().is_none() {
            usage = Some(UsageRecorder::start(&store, &resolver, &tasks));
            tasks.spawn(write_back_losses(store.clone(), Arc::clone(&resolver.replica)));
        }
        Ok(Self {
            keys: KeyAdmin {
                store,
                redis,
                resolver: Some(Arc::clone(&resolver)),
            },
            resolver,
            usage,
            _tasks: tasks,
        })
    }

    /// Writes the usage that is still in memory.
    pub(crate) async fn flush(&self) {
        if let Some(usage) = &self.usage {
            usage.flush().await;
        }
    }
}

impl CommandApp {
    /// For a command that adds keys. It makes the store if there is none.
    pub async fn open(config: &Config) -> Result<Self, StoreError> {
        Ok(Self::on(Store::open(&config.store).await?, config).await)
    }

    /// For any other command: a store that it made would be one that no gateway reads.
    pub async fn open_existing(config: &Config) -> Result<Option<Self>, StoreError> {
        match Store::open_existing(&config.store).await? {
            Some(store) => Ok(Some(Self::on(store, config).await)),
            None => Ok(None),
        }
    }

    async fn on(store: Store, config: &Config) -> Self {
        let tasks = Tasks::default();
        let joined = join_redis(config.redis.as_ref(), &store, &tasks).await;
        Self {
            keys: KeyAdmin {
                store,
                redis: joined.map(|(redis, _)| redis),
                resolver: None,
            },
            _tasks: tasks,
        }
    }
}

/// For a command that checks a credential. It uses no Redis, and writes nothing. `None` if there is no store.
pub(crate) async fn read_only_resolver(config: &Config) -> Result<Option<Arc<KeyResolver>>, StoreError> {
    match Store::open_existing(&config.store).await? {
        Some(store) => KeyResolver::start(&store, &config.store, None).await.map(Some),
        None => Ok(None),
    }
}

async fn join_redis(
    settings: Option<&RedisSettings>,
    store: &Store,
    tasks: &Tasks,
) -> Option<(Arc<RedisClient>, Inbox)> {
    Some(RedisClient::join(settings?, store.deployment(), tasks).await)
}

/// Applies the changes that other processes announce in Redis, which is sooner than a poll would find them.
async fn apply_announced_changes(redis: Arc<RedisClient>, mut inbox: Inbox, resolver: Arc<KeyResolver>) {
    while let Some(signed) = inbox.recv().await {
        let changes: Vec<Change> = redis.verify_message(&signed).unwrap_or_default();
        resolver.apply(&changes);
    }
}
