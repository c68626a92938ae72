//! A store and a Redis in memory, and nodes that use them.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::{Mutex, MutexGuard};
use tokio::task::JoinHandle;
use tokio::time::sleep;

use crate::clock::{Now, UnixTime};
use crate::keys::KeyResolver;
use crate::keys::cache::{SharedCache, SharedEntry};
use crate::keys::resolver::ResolverSettings;
use crate::policy::{KeyType, Rate, Reason, Scopes};
use crate::records::change::{Change, Changed, KeyEnd, KeyTerms, LogTail, Reading, Revision};
use crate::records::key::Grant;
use crate::records::{Controls, Digest, OwnedControls, Owner};
use crate::replica::KeySource;
use crate::store::{ControlsPage, Schema, StoreError};

/// How long a revocation may take to reach every node.
pub const PROMISE: Duration = Duration::from_secs(2);
pub const MAX_STALE: Duration = Duration::from_secs(8);
pub const SETTINGS: ResolverSettings = ResolverSettings {
    cache_size: 1000,
    max_lookups: 4,
    max_stale: MAX_STALE,
    ttl: None,
};
pub const KEY: Digest = digest(1);
pub const OTHER_KEY: Digest = digest(2);

pub const ADMITTED: Answer = Ok(());
pub const REVOKED: Answer = Err(Reason::KeyRevoked);
pub const UNKNOWN: Answer = Err(Reason::KeyUnknown);
pub const UNAVAILABLE: Answer = Err(Reason::StoreUnavailable);

const REVOKED_AT: UnixTime = UnixTime::from_seconds(1000);

pub type Answer = Result<(), Reason>;

pub const fn digest(number: u8) -> Digest {
    Digest([number; 32])
}

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

pub fn grant(revoked: bool) -> Grant {
    Grant {
        id: "id".into(),
        org: "org".into(),
        name: "name".into(),
        key_type: KeyType::Agent,
        scopes: KeyType::Agent.default_scopes(),
        expires_at: None,
        revoked,
        suspended: false,
        replaced: false,
        parent: None,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Row {
    Live,
    Revoked,
    Corrupt,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Health {
    #[default]
    Up,
    Refusing,
    Silent,
}

/// What a backup holds.
#[derive(Clone, Default)]
pub struct Tables {
    pub keys: HashMap<Digest, Row>,
    /// Of the keys that have been edited.
    pub terms: HashMap<Digest, KeyTerms>,
    pub users: HashMap<String, UnixTime>,
    pub controls: BTreeMap<Owner, Controls>,
    pub log: Vec<Change>,
}

#[derive(Default)]
pub struct StoreState {
    pub tables: Tables,
    pub health: Health,
    /// How long an answer is on its way, after it has been read.
    pub lookup_delay: Duration,
    pub poll_delay: Duration,
    /// Fails lookups, and no polls.
    pub refuses_lookups: bool,
    pub lookups: usize,
    /// Outlasts a restore, as the clock does from which real revisions come.
    last_revision: Revision,
}

#[derive(Clone, Default)]
pub struct MemoryStore(Arc<Mutex<StoreState>>);

#[derive(Clone, Default)]
pub struct MemoryRedis(pub Arc<Mutex<HashMap<Digest, SharedEntry>>>);

#[derive(Clone)]
pub struct Node(pub Arc<KeyResolver>);

impl Tables {
    fn revision(&self) -> Revision {
        self.log.last().map_or(0, |change| change.revision)
    }

    fn end_of(&self, digest: &Digest) -> Option<KeyEnd> {
        let is_revoked = self.keys.get(digest) == Some(&Row::Revoked);
        KeyEnd::new(is_revoked.then_some(REVOKED_AT), None, false)
    }

    fn with_key_row(&self, mut change: Change) -> Change {
        if let Changed::Key(digest) = &change.what {
            change.key_end = self.end_of(digest);
            change.key_terms = self.terms.get(digest).cloned();
        }
        change
    }
}

impl MemoryStore {
    pub fn with_key() -> Self {
        let store = Self::default();
        store.create(KEY);
        store
    }

    pub fn state(&self) -> MutexGuard<'_, StoreState> {
        self.0.lock()
    }

    pub fn create(&self, digest: Digest) -> Change {
        self.state().tables.keys.insert(digest, Row::Live);
        self.commit(Changed::Key(digest))
    }

    pub fn import(&self, digest: Digest) -> Change {
        self.state().tables.keys.insert(digest, Row::Live);
        self.commit(Changed::Import)
    }

    pub fn revoke(&self, digest: Digest) -> Change {
        self.state().tables.keys.insert(digest, Row::Revoked);
        self.commit(Changed::Key(digest))
    }

    pub fn edit(&self, digest: Digest, scopes: &str) -> Change {
        let terms = KeyTerms {
            scopes: Scopes::parse(scopes),
            expires_at: None,
        };
        self.state().tables.terms.insert(digest, terms);
        self.commit(Changed::Key(digest))
    }

    pub fn revoke_user(&self, subject: &str) -> Change {
        self.state().tables.users.insert(subject.into(), REVOKED_AT);
        self.commit(Changed::User {
            subject: subject.into(),
            revoked_at: REVOKED_AT,
        })
    }

    pub fn commit(&self, what: Changed) -> Change {
        let mut state = self.state();
        state.last_revision += 10;
        let change = Change {
            revision: state.last_revision,
            previous: state.tables.revision(),
            what,
            key_end: None,
            key_terms: None,
        };
        state.tables.log.push(change.clone());
        state.tables.with_key_row(change)
    }

    pub fn backup(&self) -> Tables {
        self.state().tables.clone()
    }

    pub fn restore(&self, backup: Tables) {
        self.state().tables = backup;
    }

    async fn reach(&self) -> Result<(), StoreError> {
        loop {
            let health = self.state().health;
            match health {
                Health::Up => return Ok(()),
                Health::Refusing => return Err(StoreError::Unavailable("refused".into())),
                Health::Silent => sleep(ms(50)).await,
            }
        }
    }

    fn read_row(&self, digest: &Digest) -> Result<Reading, StoreError> {
        let mut state = self.state();
        state.lookups += 1;
        if state.refuses_lookups {
            return Err(StoreError::Unavailable("no connection left".into()));
        }
        let row = state.tables.keys.get(digest);
        if row == Some(&Row::Corrupt) {
            return Err(StoreError::CorruptRow);
        }
        let mut grant = row.map(|row| grant(*row == Row::Revoked));
        if let Some((grant, terms)) = grant.as_mut().zip(state.tables.terms.get(digest)) {
            grant.scopes = terms.scopes.clone();
        }
        Ok(Reading {
            grant,
            end: state.tables.end_of(digest),
            revision: state.tables.revision(),
        })
    }
}

#[async_trait]
impl KeySource for MemoryStore {
    async fn read_key(&self, digest: &Digest) -> Result<Reading, StoreError> {
        self.reach().await?;
        let reading = self.read_row(digest);
        let delay = self.state().lookup_delay;
        sleep(delay).await;
        reading
    }

    async fn log_from(&self, first: Revision) -> Result<LogTail, StoreError> {
        self.reach().await?;
        let tables = self.backup();
        let changes = tables.log.iter().filter(|change| change.revision >= first);
        let tail = LogTail {
            revision: tables.revision(),
            schema: Schema::V2,
            changes: changes
                .map(|change| tables.with_key_row(change.clone()))
                .collect(),
        };
        let delay = self.state().poll_delay;
        sleep(delay).await;
        Ok(tail)
    }

    async fn revoked_users(&self) -> Result<HashMap<String, UnixTime>, StoreError> {
        self.reach().await?;
        Ok(self.backup().users)
    }

    /// One row to a page.
    async fn controls_page(&self, after: Option<&Owner>) -> Result<ControlsPage, StoreError> {
        self.reach().await?;
        let tables = self.backup();
        let revision = tables.revision();
        let row = tables.controls.into_iter().find(|(owner, _)| Some(owner) > after);
        let delay = self.state().poll_delay;
        sleep(delay).await;
        Ok(ControlsPage {
            revision,
            next: row.as_ref().map(|(owner, _)| owner.clone()),
            rows: Vec::from_iter(row.map(|(owner, controls)| OwnedControls { owner, controls })),
        })
    }

    fn dedicated(&self) -> Result<Arc<dyn KeySource>, StoreError> {
        Ok(Arc::new(self.clone()))
    }
}

#[async_trait]
impl SharedCache for MemoryRedis {
    fn is_up(&self) -> bool {
        true
    }

    async fn get(&self, digest: &Digest) -> Option<SharedEntry> {
        let entry = self.0.lock().get(digest).cloned();
        sleep(ms(5)).await;
        entry
    }

    fn put(&self, digest: Digest, entry: SharedEntry, _lifetime: Duration) {
        self.0.lock().insert(digest, entry);
    }

    /// It has only one format.
    fn retire_format_v1(&self) {}
}

impl Node {
    pub async fn on(store: &MemoryStore) -> Self {
        Self::start(store, None, SETTINGS).await
    }

    pub async fn with_redis(store: &MemoryStore, redis: &MemoryRedis) -> Self {
        Self::start(store, Some(Box::new(redis.clone())), SETTINGS).await
    }

    /// Returns just after a poll, so that the next is most of an interval away.
    pub async fn start(
        store: &MemoryStore,
        redis: Option<Box<dyn SharedCache>>,
        settings: ResolverSettings,
    ) -> Self {
        let resolver = KeyResolver::following(Arc::new(store.clone()), redis, settings).await;
        sleep(ms(20)).await;
        Self(Arc::new(resolver.unwrap()))
    }

    pub async fn ask(&self, digest: Digest) -> Answer {
        self.ask_within(digest, u32::MAX).await
    }

    /// Asks as a client that may have this many failed lookups in a minute.
    pub async fn ask_within(&self, digest: Digest, requests: u32) -> Answer {
        let allowance = Rate {
            requests,
            per: Duration::from_secs(60),
        };
        let client = IpAddr::V4(Ipv4Addr::LOCALHOST);
        match self
            .0
            .find_by_digest(digest, client, allowance, Now::read())
            .await
        {
            Ok(key) if key.revoked => REVOKED,
            Ok(_) => ADMITTED,
            Err(denial) => Err(denial.reason),
        }
    }

    pub fn ask_in_background(&self, digest: Digest) -> JoinHandle<Answer> {
        let node = self.clone();
        tokio::spawn(async move { node.ask(digest).await })
    }

    /// Asks with a token from before any revocation.
    pub async fn ask_as(&self, subject: &str) -> Answer {
        let issued_at = Some(UnixTime::from_seconds(1));
        match self.0.is_user_revoked(subject, issued_at, Now::read()).await {
            Ok(true) => Err(Reason::TokenRevoked),
            Ok(false) => ADMITTED,
            Err(denial) => Err(denial.reason),
        }
    }
}
