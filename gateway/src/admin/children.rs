//! What a key can do for itself: mint children, and end itself. Also what an operator can do about children.

use std::time::Duration;

use super::Revoked;
use super::actor::check_label;
use super::error::{KeyError, Result};
use super::lifecycle::KeyAdmin;
use super::names::ensure_visible;
use crate::clock::{self, UnixTime};
use crate::config::Secret;
use crate::keys::CachedKey;
use crate::policy::{Denial, Identity, KnownScopes, Reason, Scopes};
use crate::records::child::{
    ChildRecord, ChildStamp, ListedChild, MAX_LIVE_CHILDREN, MAX_REVOKED_CHILDREN, REVOCATIONS_COUNT_FOR,
};
use crate::records::secret::{hint, new_id};
use crate::records::{Action, Actor, Digest, KeyFilter, KeyRecord, KeyView, Note, Owner};
use crate::store::{Page, Paging, Schema, Transaction};
use crate::text::{quoted, suggest};

const DEFAULT_TTL: Duration = Duration::from_mins(15);
const MAX_TTL: Duration = Duration::from_hours(24);

/// A child as it is asked for, not yet checked.
pub struct NewChild {
    pub label: String,
    /// `None` for those that the parent has at present.
    pub scopes: Option<Scopes>,
    pub ttl: Option<Duration>,
}

/// A new child, the one time that it is shown.
pub struct Minted {
    pub key: Secret,
    pub record: ChildRecord,
}

impl KeyAdmin {
    /// Mints a child key. This is recorded in neither the change log nor the audit trail, which steady minting would
    /// fill.
    pub async fn mint(&self, parent: &Actor<'_>, request: NewChild) -> Result<Minted> {
        let store = self.own_store().map_err(|_| {
            KeyError::Conflict(
                "there is nowhere to keep child keys: store.query reads a table that another program owns"
                    .into(),
            )
        })?;
        check_label("the label", &request.label)?;
        // A label may describe a task in several lines.
        ensure_visible("the label", &request.label.replace(['\t', '\r', '\n'], " "))?;
        if request
            .ttl
            .is_some_and(|ttl| !(Duration::from_secs(1)..=MAX_TTL).contains(&ttl))
        {
            return Err(KeyError::Invalid("`ttl` must be from 1s to 24h".into()));
        }
        let parent_id = parent.own_key_id().ok_or(KeyError::NotFound)?;
        let (transaction, turn) = store.begin_mint(parent_id).await?;
        let outcome = self.mint_in(transaction, parent, request).await;
        turn.end().await;
        outcome
    }

    /// Revokes the caller's own key, and returns the time. For a child key this makes no audit entry, since minting it
    /// made none.
    pub async fn revoke_own(&self, holder: &Actor<'_>, key: &CachedKey) -> Result<UnixTime> {
        let turn = self.store.turn_to_revoke_own().await?;
        let outcome = match key.identity.lineage() {
            Some(_) => self.revoke_own_child(holder, key.digest).await,
            None => {
                let revoked = self.revoke(holder, key.identity.subject(), None).await;
                revoked.and_then(|revoked| revoked.key.revoked_at.ok_or(KeyError::NotFound))
            }
        };
        turn.end().await;
        outcome
    }

    /// Lists child keys, oldest first. If `parent` is given, it lists only that key's children.
    pub async fn list_children(
        &self,
        actor: &Actor<'_>,
        mut filter: KeyFilter,
        parent: Option<&str>,
        paging: &Paging<String>,
    ) -> Result<Page<KeyView, String>> {
        let store = self.own_store()?;
        if !actor.confine(&mut filter.org) || store.schema().await? < Schema::V2 {
            return Ok(Page::empty());
        }
        let now = clock::unix_now();
        let children = store.children(&filter, parent, paging, now).await?;
        Ok(children.map(|child| child.view(now)))
    }

    pub(super) async fn show_child(&self, actor: &Actor<'_>, id: &str) -> Result<KeyView> {
        let filter = KeyFilter {
            id: Some(id.into()),
            ..KeyFilter::default()
        };
        let mut found = self.list_children(actor, filter, None, &Paging::first(1)).await?;
        found.items.pop().ok_or(KeyError::NotFound)
    }

    pub(super) async fn revoke_child(
        &self,
        mut transaction: Transaction,
        actor: &Actor<'_>,
        id: &str,
        reason: Option<&str>,
    ) -> Result<Revoked> {
        let mut child = visible_child(&mut transaction, actor, id).await?;
        let now = clock::unix_now();
        let is_new = transaction.revoke_child(child.key.digest, now).await?.is_some();
        if is_new {
            child.key.revoked_at = Some(now);
            let note = Note::of_revocation(child.summary(), None, now, reason).under(&child.parent);
            transaction
                .audit(vec![actor.key_entry(Action::KeyRevoke, &child.key, note, now)])
                .await?;
        }
        self.commit(transaction).await?;
        Ok(Revoked {
            key: child.view(now),
            is_new,
        })
    }

    async fn mint_in(
        &self,
        mut transaction: Transaction,
        actor: &Actor<'_>,
        request: NewChild,
    ) -> Result<Minted> {
        let outcome = self.add_child(&mut transaction, actor, request).await;
        // Commit after a refusal too, because dropping an open transaction closes its connection.
        if !matches!(outcome, Err(KeyError::Store(_))) {
            transaction.commit_unlogged().await?;
        }
        outcome
    }

    async fn add_child(
        &self,
        transaction: &mut Transaction,
        actor: &Actor<'_>,
        request: NewChild,
    ) -> Result<Minted> {
        if transaction.schema().await? < Schema::V2 {
            return Err(KeyError::Conflict(
                "the key store has schema 1, which has no place for child keys. The operator must first run \
                 `aaf-gateway store upgrade`"
                    .into(),
            ));
        }
        let caller = actor.caller().ok_or(KeyError::NotFound)?;
        let parent = caller.authorize(transaction).await?;
        let scopes = child_scopes(&parent, request.scopes, actor.known_scopes())?;
        let now = clock::unix_now();
        ensure_room(transaction, parent.subject(), now).await?;

        let longest_life = transaction
            .controls_of(&Owner::org(caller.org))
            .await?
            .max_key_life;
        let ttl = request
            .ttl
            .unwrap_or(DEFAULT_TTL)
            .min(longest_life.unwrap_or(MAX_TTL));
        let expires_at = (now + ttl).min(parent.expires_at().unwrap_or(UnixTime::MAX));
        let key = ChildStamp::new(self.store.deployment()).new_key(expires_at);
        let record = ChildRecord {
            id: new_id(),
            digest: Digest::of(key.expose().as_bytes()),
            parent: parent.subject().into(),
            label: request.label,
            scopes,
            hint: hint(key.expose()),
            created_at: now,
            expires_at,
        };
        transaction.add_child(&record).await?;
        Ok(Minted { key, record })
    }

    async fn revoke_own_child(&self, holder: &Actor<'_>, digest: Digest) -> Result<UnixTime> {
        let (mut transaction, _) = self.begin(holder).await?;
        let now = clock::unix_now();
        let newly_revoked = transaction.revoke_child(digest, now).await?;
        if newly_revoked.is_none() {
            // The store may have lost the row in a failover, while nodes still have the child cached.
            transaction.announce_child_revoked(digest, now);
        }
        self.commit(transaction).await?;
        Ok(now)
    }
}

/// Finds a key to rotate or edit, and says so if `id` is a child's. Another organization's child looks exactly like
/// a key that does not exist.
pub(super) async fn full_key(
    transaction: &mut Transaction,
    actor: &Actor<'_>,
    id: &str,
) -> Result<KeyRecord> {
    if let Some(found) = transaction.key(id).await? {
        return actor.visible(found);
    }
    let child = visible_child(transaction, actor, id).await?;
    Err(KeyError::NoMatch(format!(
        "this is a child key, which cannot be rotated or edited; revoke it, or mint another with its parent, {}",
        child.parent
    )))
}

async fn visible_child(transaction: &mut Transaction, actor: &Actor<'_>, id: &str) -> Result<ListedChild> {
    let found = transaction.child(id).await?;
    found
        .filter(|child| actor.reaches(&child.key.org))
        .ok_or(KeyError::NotFound)
}

/// Fails if a parent has too many live children, or has had too many revoked lately. Revocations fill the change log
/// but must never be refused, so they are limited by refusing to mint.
async fn ensure_room(transaction: &mut Transaction, parent: &str, now: UnixTime) -> Result<()> {
    let children = transaction.count_children(parent, now).await?;
    if children.live >= MAX_LIVE_CHILDREN {
        return Err(KeyError::Conflict(format!(
            "this key has {MAX_LIVE_CHILDREN} live children, which is the most; revoke one, or wait for one to expire"
        )));
    }
    if children.lately_revoked < MAX_REVOKED_CHILDREN {
        return Ok(());
    }
    let room_at = children.first_revoked_at.unwrap_or(now) + REVOCATIONS_COUNT_FOR;
    let wait = Duration::from_secs(room_at.seconds_since(now).unsigned_abs());
    Err(KeyError::Refused(Denial {
        message: format!(
            "{MAX_REVOKED_CHILDREN} children of this key were revoked within an hour, which is the most; let children expire instead"
        )
        .into(),
        ..Denial::retry_after(Reason::RateLimited, wait)
    }))
}

fn child_scopes(parent: &Identity, asked: Option<Scopes>, known: &KnownScopes) -> Result<Scopes> {
    let Some(scopes) = asked else {
        return Ok(parent.scopes().clone());
    };
    if scopes.is_empty() {
        return Err(KeyError::Invalid(
            "`scopes` is empty: name at least one, or leave it out for all of the parent's".into(),
        ));
    }
    for scope in scopes.iter() {
        if !known.contains(scope) {
            let advice = suggest(scope, parent.scopes().iter());
            return Err(KeyError::Invalid(format!(
                "unknown scope {}; {advice}",
                quoted(scope)
            )));
        }
        if !parent.scopes().satisfies(scope) {
            return Err(KeyError::Lacks(scope.into()));
        }
    }
    Ok(scopes)
}
