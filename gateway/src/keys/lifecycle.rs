//! Creating, rotating and revoking keys. The CLI, the key API and the console all come through here.

use std::sync::Arc;
use std::time::Duration;

use serde::ser::{Serialize, Serializer};

use super::record::{AuditEntry, AuditFilter, KeyFilter, KeyRecord, KeyView};
use super::secret::{hint, new_id, new_key};
use super::store::{Store, StoreError, Transaction};
use super::{Digest, Expiry, Keyring};
use crate::clock::{self, rfc3339};
use crate::config::{Config, Secret};
use crate::fleet::{Fleet, Inbox};
use crate::policy::{KeyType, Scopes};
use crate::text::{may_hold_credential, quoted, suggest};

pub const DEFAULT_OVERLAP: Duration = Duration::from_secs(24 * 3600);
const MAX_NAME_CHARACTERS: usize = 200;

#[derive(Clone)]
pub struct Keys {
    pub store: Store,
    pub fleet: Option<Arc<Fleet>>,
    /// In a running gateway, so that it needs no message to hear of its own changes.
    pub keyring: Option<Arc<Keyring>>,
}

/// Who acts, and how far their reach goes.
pub struct Manager<'a> {
    /// For the audit trail.
    pub actor: String,
    /// The organization and the scopes of a caller of the key API. The CLI has no such bounds.
    pub bounds: Option<(&'a str, &'a Scopes)>,
    /// The scopes that exist.
    pub known_scopes: &'a Scopes,
}

pub struct NewKey {
    pub org: String,
    pub name: String,
    pub key_type: KeyType,
    /// `None` for the type's default.
    pub scopes: Option<Scopes>,
    pub expiry: Expiry,
}

/// A new key, the one time that it is shown.
pub struct Issued {
    pub key: Secret,
    pub view: KeyView,
}

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("{0}")]
    Invalid(String),
    #[error("no such key")]
    NotFound,
    /// The manager would hand out this scope without holding it.
    #[error("the caller lacks the scope {0}")]
    Lacks(String),
    #[error("{0}")]
    Conflict(String),
    #[error(
        "the key store is read-only: store.query reads a table that another program owns, so keys are \
         managed there, and the gateway has no table of its own for an audit trail or revoked users"
    )]
    ReadOnly,
    #[error("the key store failed: {0}")]
    Store(#[from] StoreError),
}

type Result<T> = std::result::Result<T, KeyError>;

impl Keys {
    /// For a command that changes or lists keys.
    pub async fn open(config: &Config) -> std::result::Result<Self, StoreError> {
        Ok(Self::connect(config).await?.0)
    }

    /// For checking credentials too.
    pub async fn open_with_keyring(config: &Config) -> std::result::Result<(Self, Arc<Keyring>), StoreError> {
        let (keys, inbox) = Self::connect(config).await?;
        let keyring = Keyring::start(&keys.store, &config.store, keys.fleet.clone().zip(inbox)).await?;
        Ok((Self { keyring: Some(Arc::clone(&keyring)), ..keys }, keyring))
    }

    async fn connect(config: &Config) -> std::result::Result<(Self, Option<Inbox>), StoreError> {
        let store = Store::open(&config.store).await?;
        let (fleet, inbox) = match &config.redis {
            Some(settings) => Some(Fleet::join(settings, store.deployment()).await).unzip(),
            None => (None, None),
        };
        Ok((Self { store, fleet, keyring: None }, inbox))
    }

    pub async fn create(&self, manager: &Manager<'_>, request: NewKey) -> Result<Issued> {
        let store = self.own_store()?;
        let now = clock::unix_seconds();
        let (key, record) = manager.issue(request, now)?;
        let mut transaction = store.begin().await?;
        transaction.create(&record).await?;
        transaction.audit(vec![manager.entry("key.create", &record, record.summary(), now)]).await?;
        self.commit(transaction).await?;
        Ok(Issued { key, view: record.view(now) })
    }

    /// Makes a successor, and ends the old key after `overlap` or at its own expiry, whichever is first.
    /// Returns the successor and the old key.
    pub async fn rotate(
        &self,
        manager: &Manager<'_>,
        id: &str,
        overlap: Duration,
        expiry: Expiry,
    ) -> Result<(Issued, KeyView)> {
        let mut transaction = self.own_store()?.begin().await?;
        let now = clock::unix_seconds();
        let mut old = manager.visible(transaction.key(id).await?)?;
        let (org, name, key_type) = (old.org.clone(), old.name.clone(), old.key_type);
        let (key, new) =
            manager.issue(NewKey { org, name, key_type, scopes: Some(old.scopes.clone()), expiry }, now)?;
        if old.revoked_at.is_some() {
            return Err(KeyError::Conflict("a revoked key cannot be rotated; create a new one".into()));
        }
        if let Some(successor) = &old.rotated_to
            && transaction.key(successor).await?.is_some_and(|successor| successor.revoked_at.is_none())
        {
            return Err(KeyError::Conflict(format!(
                "this key has been rotated already; rotate its successor, {successor}"
            )));
        }
        let end = (now + clock::seconds(overlap)).min(old.expires_at.unwrap_or(i64::MAX));
        (old.expires_at, old.rotated_to) = (Some(end), Some(new.id.clone()));
        transaction.create(&new).await?;
        transaction.update(&old).await?;
        let entries = vec![
            manager.entry("key.create", &new, format!("{}, succeeds {}", new.summary(), old.id), now),
            manager.entry("key.rotate", &old, format!("succeeded by {}, ends {}", new.id, rfc3339(end)), now),
        ];
        transaction.audit(entries).await?;
        self.commit(transaction).await?;
        Ok((Issued { key, view: new.view(now) }, old.view(now)))
    }

    /// Revoking again changes nothing.
    pub async fn revoke(&self, manager: &Manager<'_>, id: &str) -> Result<KeyView> {
        let mut transaction = self.own_store()?.begin().await?;
        let now = clock::unix_seconds();
        let mut record = manager.visible(transaction.key(id).await?)?;
        if record.revoked_at.is_none() {
            record.revoked_at = Some(now);
            transaction.update(&record).await?;
            if record.rotated_to.is_none() {
                transaction.release_predecessor(&record, now).await?;
            }
            transaction.audit(vec![manager.entry("key.revoke", &record, record.summary(), now)]).await?;
        }
        self.commit(transaction).await?;
        Ok(record.view(now))
    }

    /// Refuses the person's tokens issued up to and including the second that it returns.
    pub async fn revoke_user(&self, manager: &Manager<'_>, subject: &str) -> Result<i64> {
        check_label("the subject", subject)?;
        if may_hold_credential(subject) {
            return Err(KeyError::Invalid("that looks like a credential: give the token's `sub`".into()));
        }
        let mut transaction = self.own_store()?.begin().await?;
        let at = clock::unix_seconds();
        transaction.revoke_user(subject, at).await?;
        let (actor, action, detail) =
            (manager.actor.clone(), "user.revoke".into(), "all tokens issued until now".into());
        transaction
            .audit(vec![AuditEntry { id: 0, at, actor, action, org: None, target: subject.into(), detail }])
            .await?;
        self.commit(transaction).await.map(|()| at)
    }

    pub async fn id_of(&self, digest: &Digest) -> Result<String> {
        self.own_store()?.look_up(digest).await?.0.map(|grant| grant.id).ok_or(KeyError::NotFound)
    }

    pub async fn show(&self, manager: &Manager<'_>, id: &str) -> Result<KeyView> {
        Ok(manager.visible(self.own_store()?.key(id).await?)?.view(clock::unix_seconds()))
    }

    pub async fn list(
        &self,
        manager: &Manager<'_>,
        mut filter: KeyFilter,
        limit: usize,
    ) -> Result<Vec<KeyView>> {
        filter.org = manager.own_org().or(filter.org);
        let now = clock::unix_seconds();
        Ok(self
            .own_store()?
            .keys(&filter, limit, now)
            .await?
            .into_iter()
            .map(|record| record.view(now))
            .collect())
    }

    pub async fn audit(
        &self,
        manager: &Manager<'_>,
        mut filter: AuditFilter,
        limit: usize,
    ) -> Result<Vec<AuditEntry>> {
        filter.org = manager.own_org().or(filter.org);
        Ok(self.own_store()?.audit(&filter, limit).await?)
    }

    pub(super) fn own_store(&self) -> Result<&Store> {
        if self.store.foreign().is_some() { Err(KeyError::ReadOnly) } else { Ok(&self.store) }
    }

    /// A lost message is no failure: every node also polls the store.
    pub(super) async fn commit(&self, transaction: Transaction) -> Result<()> {
        let changes = transaction.commit().await?;
        self.keyring.iter().for_each(|keyring| keyring.note(&changes));
        if let Some(fleet) = self.fleet.as_ref().filter(|_| !changes.is_empty()) {
            fleet.publish(&changes).await;
        }
        Ok(())
    }
}

impl Manager<'_> {
    /// Checks a key that is to be created or imported, and makes its record.
    pub(super) fn admit(
        &self,
        request: NewKey,
        digest: Digest,
        hint: Option<String>,
        now: i64,
    ) -> Result<KeyRecord> {
        let NewKey { org, name, key_type, scopes, expiry } = request;
        check_label("the organization", &org)?;
        check_label("the name", &name)?;
        let scopes = scopes.unwrap_or_else(|| key_type.default_scopes());
        if scopes.is_empty() {
            return Err(KeyError::Invalid(format!("this {key_type} key has no scopes: name at least one")));
        }
        for scope in scopes.iter() {
            if !self.known_scopes.contains(scope) {
                return Err(KeyError::Invalid(format!(
                    "unknown scope {}; {}",
                    quoted(scope),
                    suggest(scope, self.known_scopes.iter())
                )));
            }
            if !key_type.may_hold(scope) {
                let ceiling = key_type.default_scopes();
                return Err(KeyError::Invalid(format!(
                    "a key of type {key_type} cannot hold {scope}, only {}",
                    ceiling.as_str()
                )));
            }
            if self.bounds.is_some_and(|(_, held)| !held.satisfies(scope)) {
                return Err(KeyError::Lacks(scope.to_owned()));
            }
        }
        let (expires_at, revoked_at, rotated_to, last_used_at) = (expiry.resolve(now), None, None, None);
        Ok(KeyRecord {
            id: new_id(),
            digest,
            org,
            name,
            key_type,
            scopes,
            hint,
            created_at: now,
            expires_at,
            revoked_at,
            rotated_to,
            last_used_at,
        })
    }

    pub(super) fn entry(&self, action: &str, key: &KeyRecord, detail: String, at: i64) -> AuditEntry {
        AuditEntry {
            id: 0,
            at,
            actor: self.actor.clone(),
            action: action.into(),
            org: Some(key.org.clone()),
            target: key.id.clone(),
            detail,
        }
    }

    fn issue(&self, request: NewKey, now: i64) -> Result<(Secret, KeyRecord)> {
        if self.own_org().is_some_and(|org| org != request.org) {
            return Err(KeyError::Invalid("a caller can create keys only in its own organization".into()));
        }
        if request.expiry.resolve(now).is_some_and(|end| end <= now) {
            return Err(KeyError::Invalid("the expiry must be in the future".into()));
        }
        let key = new_key();
        let record = self.admit(request, Digest::of(key.expose().as_bytes()), hint(key.expose()), now)?;
        Ok((key, record))
    }

    /// Another organization's key looks exactly like one that does not exist.
    fn visible(&self, record: Option<KeyRecord>) -> Result<KeyRecord> {
        record.filter(|record| self.bounds.is_none_or(|(org, _)| org == record.org)).ok_or(KeyError::NotFound)
    }

    fn own_org(&self) -> Option<String> {
        self.bounds.map(|(org, _)| org.to_owned())
    }
}

impl KeyRecord {
    pub(super) fn summary(&self) -> String {
        format!("{} key \"{}\" with {}", self.key_type, self.name, self.scopes.as_str())
    }
}

impl Serialize for Issued {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let KeyView { id, org, name, key_type, scopes, expires_at, .. } = &self.view;
        let (key, expires_at) = (self.key.expose(), expires_at.map(rfc3339));
        serde_json::json!({ "id": id, "key": key, "org": org, "name": name, "type": key_type, "scopes": scopes, "expires_at": expires_at })
            .serialize(serializer)
    }
}

/// Any text will do, since it is escaped wherever it is shown. Only NUL cannot be stored.
fn check_label(what: &str, text: &str) -> Result<()> {
    let problem = if text.trim().is_empty() {
        "is empty".to_owned()
    } else if text.chars().nth(MAX_NAME_CHARACTERS).is_some() {
        format!("is over {MAX_NAME_CHARACTERS} characters")
    } else if text.contains('\0') {
        "contains a NUL character".to_owned()
    } else if text
        .split("aaf_")
        .skip(1)
        .any(|rest| rest.bytes().take_while(u8::is_ascii_alphanumeric).count() >= 20)
    {
        "holds what looks like a key, and would be stored as plain text".to_owned()
    } else {
        return Ok(());
    };
    Err(KeyError::Invalid(format!("{what} {problem}")))
}
