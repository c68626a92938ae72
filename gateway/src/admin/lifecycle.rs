//! Creating, rotating and revoking keys. The CLI, the key API and the console all come through here.

use std::sync::Arc;
use std::time::Duration;

use serde::ser::{Serialize, Serializer};

use super::actor::{NewKey, check_label, check_reason};
use super::children::full_key;
use super::error::{KeyError, Result};
use super::key_life;
use super::names::CheckedKey;
use crate::clock::{self, UnixTime};
use crate::config::Secret;
use crate::keys::KeyResolver;
use crate::policy::{KnownScopes, Scopes};
use crate::records::{
    Action, Actor, AuditEntry, AuditFilter, Digest, Expiry, KeyFilter, KeyRecord, KeyView, Note,
};
use crate::redis::RedisClient;
use crate::store::{Followed, Page, Paging, Store, Transaction};

pub const DEFAULT_OVERLAP: Duration = Duration::from_secs(24 * 3600);

/// A key after a call to revoke it.
pub struct Revoked {
    pub key: KeyView,
    /// False if it was revoked already, so that nothing was recorded.
    pub is_new: bool,
}

/// Changes and lists keys and controls for an [`Actor`], and tells the nodes of each change.
#[derive(Clone)]
pub struct KeyAdmin {
    pub store: Store,
    pub redis: Option<Arc<RedisClient>>,
    /// Set in a running gateway, which applies its own changes to its caches at once.
    pub resolver: Option<Arc<KeyResolver>>,
}

/// A new key, the one time that it is shown.
pub struct Issued {
    pub key: Secret,
    pub view: KeyView,
    /// For a successor: the old key's scopes that the config does not let it hold.
    pub dropped_scopes: Scopes,
    /// For a person to read.
    pub warnings: Vec<String>,
}

impl KeyAdmin {
    pub async fn create(&self, actor: &Actor<'_>, request: NewKey) -> Result<Issued> {
        let checked = self.check_names(actor, request).await?;
        self.create_checked(actor, checked).await
    }

    /// The second step of [`Self::create`], which uses only the connections that are kept for changes.
    pub async fn create_checked(&self, actor: &Actor<'_>, checked: CheckedKey) -> Result<Issued> {
        let CheckedKey { request, warnings } = checked;
        let (mut transaction, actor) = self.begin(actor).await?;
        let now = clock::unix_now();
        let expiry = request.expiry;
        let (key, mut record) = actor.issue(request, now)?;
        key_life::enforce(&mut transaction, &mut record, expiry).await?;
        transaction.create(&record).await?;
        let note = Note::of_new_key(record.summary(), &record);
        let entry = actor.key_entry(Action::KeyCreate, &record, note, now);
        transaction.audit(vec![entry]).await?;
        self.commit(transaction).await?;
        Ok(Issued {
            key,
            view: record.view(now),
            dropped_scopes: Scopes::default(),
            warnings,
        })
    }

    /// Makes a successor, and ends the old key after `overlap` or at its own expiry, whichever is first.
    /// Returns the successor and the old key.
    pub async fn rotate(
        &self,
        actor: &Actor<'_>,
        id: &str,
        overlap: Duration,
        expiry: Expiry,
    ) -> Result<(Issued, KeyView)> {
        let (mut transaction, actor) = self.begin(actor).await?;
        let now = clock::unix_now();
        let mut old = full_key(&mut transaction, &actor, id).await?;
        let (scopes, dropped_scopes) = successor_scopes(&old, actor.known_scopes())?;
        let successor = NewKey {
            org: old.org.clone(),
            name: old.name.clone(),
            key_type: old.key_type,
            scopes: Some(scopes),
            expiry,
        };
        let (key, mut new) = actor.issue(successor, now)?;
        if old.revoked_at.is_some() {
            return Err(KeyError::Conflict(
                "a revoked key cannot be rotated; create a new one".into(),
            ));
        }
        if let Some(successor) = &old.rotated_to
            && transaction
                .key(successor)
                .await?
                .is_some_and(|successor| successor.revoked_at.is_none())
        {
            return Err(KeyError::Conflict(format!(
                "this key has been rotated already; rotate its successor, {successor}"
            )));
        }
        key_life::enforce(&mut transaction, &mut new, expiry).await?;
        let end = (now + overlap).min(old.expires_at.unwrap_or(UnixTime::MAX));
        let unrotated = old.clone();
        old.expires_at = Some(end);
        old.rotated_to = Some(new.id.clone());
        transaction.create(&new).await?;
        transaction.update(&old).await?;
        let without = match dropped_scopes.as_str() {
            "" => String::new(),
            dropped => format!(" and without {dropped}"),
        };
        let creation = format!("{}{without}, succeeds {}", new.summary(), old.id);
        let rotation = format!("succeeded by {}, ends {}", new.id, end);
        let entries = vec![
            actor.key_entry(Action::KeyCreate, &new, Note::of_new_key(creation, &new), now),
            actor.key_entry(
                Action::KeyRotate,
                &old,
                Note::of_key_change(rotation, &unrotated, &old),
                now,
            ),
        ];
        transaction.audit(entries).await?;
        self.commit(transaction).await?;
        Ok((
            Issued {
                key,
                view: new.view(now),
                dropped_scopes,
                warnings: Vec::new(),
            },
            old.view(now),
        ))
    }

    /// Revokes a key or a child key. Revoking it again changes nothing.
    pub async fn revoke(&self, actor: &Actor<'_>, id: &str, reason: Option<&str>) -> Result<Revoked> {
        let reason = check_reason(reason)?;
        let (mut transaction, actor) = self.begin(actor).await?;
        let now = clock::unix_now();
        let Some(found) = transaction.key(id).await? else {
            return self.revoke_child(transaction, &actor, id, reason).await;
        };
        let mut record = actor.visible(found)?;
        let is_new = record.revoked_at.is_none();
        if is_new {
            record.revoked_at = Some(now);
            transaction.update(&record).await?;
            if record.rotated_to.is_none() {
                transaction.release_predecessor(&record, now).await?;
            }
            let note = Note::of_revocation(record.summary(), None, now, reason);
            let entry = actor.key_entry(Action::KeyRevoke, &record, note, now);
            transaction.audit(vec![entry]).await?;
        }
        self.commit(transaction).await?;
        Ok(Revoked {
            key: record.view(now),
            is_new,
        })
    }

    /// Refuses the person's tokens issued up to and including the second that it returns. `spellings` holds each
    /// way in which those tokens may write their subject.
    pub async fn revoke_user(
        &self,
        actor: &Actor<'_>,
        spellings: &[&str],
        reason: Option<&str>,
    ) -> Result<UnixTime> {
        let reason = check_reason(reason)?;
        spellings
            .iter()
            .try_for_each(|subject| check_label("the subject", subject))?;
        let (mut transaction, actor) = self.begin(actor).await?;
        let at = clock::unix_now();
        for subject in spellings {
            let before = transaction.user_revoked_at(subject).await?;
            transaction.revoke_user(subject, at).await?;
            let note = Note::of_revocation("all tokens issued until now".into(), before, at, reason);
            let entry = actor.entry(Action::UserRevoke, None, subject, note, at);
            transaction.audit(vec![entry]).await?;
        }
        self.commit(transaction).await?;
        Ok(at)
    }

    pub async fn id_of(&self, digest: &Digest) -> Result<String> {
        self.own_store()?
            .look_up(digest)
            .await?
            .0
            .map(|grant| grant.id)
            .ok_or(KeyError::NotFound)
    }

    pub async fn show(&self, actor: &Actor<'_>, id: &str) -> Result<KeyView> {
        match self.own_store()?.key(id).await? {
            Some(found) => Ok(actor.visible(found)?.view(clock::unix_now())),
            None => self.show_child(actor, id).await,
        }
    }

    /// Lists keys, oldest first.
    pub async fn list(
        &self,
        actor: &Actor<'_>,
        mut filter: KeyFilter,
        paging: &Paging<String>,
    ) -> Result<Page<KeyView, String>> {
        if !actor.confine(&mut filter.org) {
            return Ok(Page::empty());
        }
        let now = clock::unix_now();
        let keys = self.own_store()?.keys(&filter, paging, now).await?;
        Ok(keys.map(|record| record.view(now)))
    }

    /// The oldest key that passes the filter.
    pub async fn find(&self, actor: &Actor<'_>, filter: KeyFilter) -> Result<Option<KeyView>> {
        Ok(self.list(actor, filter, &Paging::first(1)).await?.items.pop())
    }

    /// Lists audit entries, newest first.
    pub async fn audit(
        &self,
        actor: &Actor<'_>,
        mut filter: AuditFilter,
        paging: &Paging<i64>,
    ) -> Result<Page<AuditEntry, i64>> {
        if !actor.confine(&mut filter.org) {
            return Ok(Page::empty());
        }
        Ok(self.own_store()?.audit(&filter, paging).await?)
    }

    /// Lists the audit entries that follow a cursor, oldest first. No entry ever appears before one that this has listed.
    pub async fn audit_after(
        &self,
        actor: &Actor<'_>,
        mut filter: AuditFilter,
        paging: &Paging<i64>,
    ) -> Result<Followed> {
        if !actor.confine(&mut filter.org) {
            return Ok(Followed {
                page: Page::empty(),
                is_held_back: false,
            });
        }
        let followed = self.own_store()?.audit_after(&filter, paging).await?;
        followed.ok_or_else(|| {
            KeyError::Conflict(
                "the cursor is past the end of the audit trail: it is from another store, or this one has lost \
                 entries. Start again from 0"
                    .into(),
            )
        })
    }

    pub(crate) fn own_store(&self) -> Result<&Store> {
        if self.store.external().is_some() {
            Err(KeyError::ReadOnly)
        } else {
            Ok(&self.store)
        }
    }

    /// A copy that uses the connections kept for changes, so that it never waits behind a listing.
    pub(super) fn for_changes(&self) -> Self {
        Self {
            store: self.store.for_changes(),
            ..self.clone()
        }
    }

    /// Starts a transaction, and authorizes the actor inside it. Use the returned actor for the rest of the change,
    /// since it has the caller's current scopes.
    pub(super) async fn begin<'a>(&self, actor: &Actor<'a>) -> Result<(Transaction, Actor<'a>)> {
        let mut transaction = self.own_store()?.begin().await?;
        let actor = actor.authorize(&mut transaction).await?;
        Ok((transaction, actor))
    }

    /// Commits, and tells the nodes through Redis. A lost message is not an error, since every node also polls the
    /// store.
    pub(crate) async fn commit(&self, transaction: Transaction) -> Result<()> {
        let changes = transaction.commit().await?;
        if let Some(resolver) = &self.resolver {
            resolver.apply(&changes);
        }
        if let Some(redis) = self.redis.as_ref().filter(|_| !changes.is_empty()) {
            redis.publish(&changes).await;
        }
        Ok(())
    }
}

impl Serialize for Issued {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let KeyView {
            id,
            org,
            name,
            key_type,
            scopes,
            expires_at,
            ..
        } = &self.view;
        let key = self.key.expose();
        let expires_at = expires_at.map(|time| time.to_string());
        let mut shown = serde_json::json!({ "id": id, "key": key, "org": org, "name": name, "type": key_type, "scopes": scopes, "expires_at": expires_at });
        if let Some(fields) = shown.as_object_mut().filter(|_| !self.dropped_scopes.is_empty()) {
            fields.insert("dropped_scopes".into(), serde_json::json!(self.dropped_scopes));
        }
        if let Some(fields) = shown.as_object_mut().filter(|_| !self.warnings.is_empty()) {
            fields.insert("warnings".into(), serde_json::json!(self.warnings));
        }
        shown.serialize(serializer)
    }
}

/// Splits a key's scopes into those that the config still lets a successor hold, and the rest. The rest are dropped and
/// not refused, because a leaked key must always be replaceable.
fn successor_scopes(key: &KeyRecord, known: &KnownScopes) -> Result<(Scopes, Scopes)> {
    let lasts = |scope: &&str| known.contains(scope) && known.may_hold(key.key_type, scope);
    let kept: Scopes = key.scopes.iter().filter(lasts).collect();
    let dropped: Scopes = key.scopes.iter().filter(|scope| !lasts(scope)).collect();
    if kept.is_empty() && !dropped.is_empty() {
        return Err(KeyError::Invalid(format!(
            "the config lets this key hold none of its scopes ({}), so a successor would have none; revoke it, and create a new one",
            dropped.as_str()
        )));
    }
    Ok((kept, dropped))
}
