//! Writes again the revocations, suspensions, edits and settings that the store has lost.
//!
//! Every node that saw one tries. Each compares under the store's write lock, so only the first writes.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::Replica;
use super::edits::Edits;
use super::revocation::Revocation;
use super::revocations::Unverified;
use super::state::Event;
use crate::backoff::Backoff;
use crate::clock::{self, UnixTime};
use crate::records::change::{KeyEnd, Revision};
use crate::records::child::ListedChild;
use crate::records::{
    Action, Actor, AllowList, AuditEntry, ControlAction, Controls, Digest, KeyRecord, Note, Owner,
};
use crate::store::{Schema, Store, StoreError, Transaction};
use crate::telemetry::metrics::METRICS;
use crate::telemetry::throttled_error::ThrottledError;

/// Revocations in one transaction. It holds the write lock, so an operator's command waits for it.
const BATCH: usize = 100;
const BATCH_TIMEOUT: Duration = Duration::from_secs(10);
/// Between two rounds of writes, so that a store which fails them is not kept locked.
const MIN_PAUSE: Duration = Duration::from_millis(250);
/// How long the poll may take to show that it follows the server that was written to.
const CONFIRM_TIMEOUT: Duration = Duration::from_secs(2);
const WRITTEN_AGAIN: &str = "written again after the store lost it";

/// Runs for as long as a node does.
pub(crate) async fn write_back_losses(store: Store, replica: Arc<Replica>) {
    let errors = ThrottledError::default();
    let mut backoff = Backoff::constant(MIN_PAUSE);
    loop {
        replica.freshness().poll_ended().await;
        if !replica.freshness().is_up() {
            continue;
        }
        let Some(unverified) = replica.state.lock().unverified() else {
            continue;
        };
        let revocations = unverified.revocations.len();
        if let Err(cause) = restore(&store, &replica, unverified).await
            && errors.record()
        {
            log::error!(
                revocations, cause:%;
                "changes that the key store may have lost cannot be written yet; this node holds callers to them"
            );
        }
        backoff.wait().await;
    }
}

#[derive(Debug, thiserror::Error)]
enum RestoreError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("no answer in time")]
    TimedOut,
    #[error("the server that took the writes is not the one that this node polls")]
    OtherServer,
}

async fn restore(store: &Store, replica: &Replica, unverified: Unverified) -> Result<(), RestoreError> {
    let mut outcome = Ok(());
    let mut written = Vec::new();
    for part in unverified.by_priority() {
        match write(store, replica, &part.revocations).await {
            Ok(revisions) => written.push((part, revisions)),
            // A store that has no place for one kind can still take the others.
            Err(cause @ RestoreError::Store(StoreError::Unusable(_))) => outcome = Err(cause),
            Err(cause) => {
                outcome = Err(cause);
                break;
            }
        }
    }
    for (part, revisions) in written {
        // A pooled connection may still lead to the old primary, which has lost nothing.
        timeout(CONFIRM_TIMEOUT, await_revisions(replica, &revisions))
            .await
            .map_err(|_| RestoreError::OtherServer)?;
        replica.apply(Event::Verified(&part));
    }
    outcome
}

/// Returns the revisions at which the store has them.
async fn write(
    store: &Store,
    replica: &Replica,
    revocations: &[Revocation],
) -> Result<Vec<Revision>, RestoreError> {
    let mut revisions = Vec::new();
    for batch in revocations.chunks(BATCH) {
        let restoring = timeout(BATCH_TIMEOUT, restore_batch(store, replica, batch));
        revisions.push(restoring.await.map_err(|_| RestoreError::TimedOut)??);
    }
    Ok(revisions)
}

/// Returns once the log that this node follows has all of these.
async fn await_revisions(replica: &Replica, revisions: &[Revision]) {
    let has_seen = |revision: &Revision| replica.state.lock().journal().has_seen(*revision);
    loop {
        let poll_ended = replica.freshness().poll_ended();
        if revisions.iter().all(has_seen) {
            return;
        }
        poll_ended.await;
    }
}

/// Returns a revision at which the store has all of `batch`.
async fn restore_batch(
    store: &Store,
    replica: &Replica,
    batch: &[Revocation],
) -> Result<Revision, StoreError> {
    let mut transaction = store.begin().await?;
    transaction.ensure_fully_loaded().await?;
    let found_at = transaction.lock_revision().await?;
    let now = clock::unix_now();
    let mut entries = Vec::new();
    let mut key_ends = HashMap::new();
    let mut key_edits = HashMap::new();
    for revocation in batch {
        match revocation {
            Revocation::Key { digest, end } => {
                key_ends.insert(*digest, *end);
            }
            Revocation::Child { digest, revoked_at } => {
                entries.extend(restore_child(&mut transaction, *digest, *revoked_at, now).await?);
            }
            Revocation::User { subject, revoked_at } => {
                entries.extend(restore_user(&mut transaction, subject, *revoked_at, now).await?);
            }
            Revocation::Edits { digest, edits } => {
                key_edits.insert(*digest, edits);
            }
            Revocation::Controls { owner, seen } => {
                let inherited = replica.view.controls.inherited_list(owner);
                entries.extend(restore_controls(&mut transaction, owner, seen, inherited, now).await?);
            }
        }
    }
    entries.extend(restore_keys(&mut transaction, &key_ends, now).await?);
    for (key, edits) in stored_keys(&mut transaction, &key_edits).await? {
        entries.extend(restore_edits(&mut transaction, &key, edits, now).await?);
    }
    if !entries.is_empty() {
        transaction.audit(entries.clone()).await?;
    }
    let changes = transaction.commit().await?;
    replica.apply_committed(&changes);
    for entry in &entries {
        METRICS.revocations_restored.inc();
        log::error!(
            action = entry.action.as_str(), id = entry.target.as_str();
            "the key store had lost a revocation, and this node has written it again"
        );
    }
    Ok(changes.last().map_or(found_at, |change| change.revision))
}

async fn restore_controls(
    transaction: &mut Transaction,
    owner: &Owner,
    seen: &Controls,
    inherited: Option<AllowList>,
    now: UnixTime,
) -> Result<Vec<AuditEntry>, StoreError> {
    let mut entries = Vec::new();
    if seen.restrictions().is_none() && seen.max_key_life.is_none() && inherited.is_none() {
        return Ok(entries);
    }
    if transaction.schema().await? < Schema::V2 {
        return Err(StoreError::Unusable(
            "it has gone back to schema 1, which cannot hold a suspension or a setting; run `aaf-gateway store upgrade`"
                .into(),
        ));
    }
    let mut controls = transaction.controls_of(owner).await?;
    // Such a row refuses its owner already, and only the operator may replace it.
    let is_readable = !controls.is_for_unreadable_row();
    let stored = controls.clone();
    let entry = |action, detail, controls: &Controls| {
        let note = Note::of_controls(detail, action, &stored, controls);
        owner.audit_entry(&Actor::Gateway, action, note, now)
    };
    if controls.suspensions.reinstate(&seen.suspensions) {
        entries.push(entry(ControlAction::Suspend, WRITTEN_AGAIN.into(), &controls));
    }
    let settings = controls.reinstate_settings(seen, inherited.as_ref()).join(", ");
    if !settings.is_empty() && (is_readable || !entries.is_empty()) {
        let detail = format!("{settings}; {WRITTEN_AGAIN}");
        entries.push(entry(ControlAction::Set, detail, &controls));
    }
    if !entries.is_empty() {
        transaction.save_controls(owner, &controls).await?;
    }
    Ok(entries)
}

/// Takes away again the scopes and the time that each edit took, unless a later edit has changed the same.
async fn restore_edits(
    transaction: &mut Transaction,
    stored: &KeyRecord,
    edits: &Edits,
    now: UnixTime,
) -> Result<Option<AuditEntry>, StoreError> {
    if stored.revoked_at.is_some() {
        return Ok(None);
    }
    let mut key = stored.clone();
    for (revision, terms) in edits.iter() {
        let scopes = terms.cap_scopes(&key.scopes);
        let expires_at = terms.cap_expiry(key.expires_at);
        if scopes == key.scopes && expires_at == key.expires_at {
            continue;
        }
        let edited_later = transaction.edited_since(&key, revision).await?;
        if !edited_later.scopes {
            key.scopes = scopes;
        }
        if !edited_later.expiry {
            key.expires_at = expires_at;
        }
    }
    let note = transaction.edit(stored, &key).await?;
    Ok(note.map(|note| audit_entry(Action::KeyEdit, Some(&key.org), &key.id, note, now)))
}

/// Pairs what is remembered of each key with its row. A key whose creation was lost too has no row, and needs none.
async fn stored_keys<T: Copy>(
    transaction: &mut Transaction,
    remembered: &HashMap<Digest, T>,
) -> Result<Vec<(KeyRecord, T)>, StoreError> {
    if remembered.is_empty() {
        return Ok(Vec::new());
    }
    let digests: Vec<Digest> = remembered.keys().copied().collect();
    let keys = transaction.keys_with_digests(&digests).await?;
    let paired = |key: KeyRecord| remembered.get(&key.digest).map(|seen| (key, *seen));
    Ok(keys.into_iter().filter_map(paired).collect())
}

async fn restore_keys(
    transaction: &mut Transaction,
    ends: &HashMap<Digest, KeyEnd>,
    now: UnixTime,
) -> Result<Vec<AuditEntry>, StoreError> {
    let mut entries = Vec::new();
    for (mut key, end) in stored_keys(transaction, ends).await? {
        let lost_expiry = end
            .expires_at
            .filter(|at| key.expires_at.is_none_or(|stored| *at < stored));
        let lost_revocation = end.revoked_at.filter(|_| key.revoked_at.is_none());
        if lost_expiry.is_none() && lost_revocation.is_none() {
            continue;
        }
        if let Some(at) = lost_expiry {
            let stored = key.clone();
            key.expires_at = Some(at);
            let note = Note::of_key_change(format!("ends {at}, with no successor"), &stored, &key);
            entries.push(audit_entry(Action::KeyRotate, Some(&key.org), &key.id, note, now));
        }
        if let Some(at) = lost_revocation {
            key.revoked_at = Some(at);
            if key.rotated_to.is_none() {
                transaction.release_predecessor(&key, now).await?;
            }
            let note = Note::of_revocation(format!("{}, revoked {at}", key.summary()), None, at, None);
            entries.push(audit_entry(Action::KeyRevoke, Some(&key.org), &key.id, note, now));
        }
        transaction.update(&key).await?;
    }
    Ok(entries)
}

async fn restore_child(
    transaction: &mut Transaction,
    digest: Digest,
    revoked_at: UnixTime,
    now: UnixTime,
) -> Result<Option<AuditEntry>, StoreError> {
    let Some(id) = transaction.revoke_child(digest, revoked_at).await? else {
        return Ok(None);
    };
    let child = transaction.child(&id).await?;
    let what = child.as_ref().map_or("a child key".into(), ListedChild::summary);
    let mut note = Note::of_revocation(format!("{what}, revoked {revoked_at}"), None, revoked_at, None);
    if let Some(child) = &child {
        note = note.under(&child.parent);
    }
    let org = child.map(|child| child.key.org);
    Ok(Some(audit_entry(
        Action::KeyRevoke,
        org.as_deref(),
        &id,
        note,
        now,
    )))
}

async fn restore_user(
    transaction: &mut Transaction,
    subject: &str,
    revoked_at: UnixTime,
    now: UnixTime,
) -> Result<Option<AuditEntry>, StoreError> {
    let before = transaction.user_revoked_at(subject).await?;
    if before.is_some_and(|stored| stored >= revoked_at) {
        return Ok(None);
    }
    transaction.revoke_user(subject, revoked_at).await?;
    let note = Note::of_revocation(
        format!("all tokens issued until {revoked_at}"),
        before,
        revoked_at,
        None,
    );
    Ok(Some(audit_entry(Action::UserRevoke, None, subject, note, now)))
}

fn audit_entry(action: Action, org: Option<&str>, target: &str, mut note: Note, now: UnixTime) -> AuditEntry {
    note.detail = format!("{}; {WRITTEN_AGAIN}", note.detail);
    Actor::Gateway.entry(action, org, target, note, now)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::replica::revocations::RecentRevocations;

    #[test]
    fn no_other_revocation_waits_for_those_of_children() {
        let revoked_at = UnixTime::from_seconds(1);
        let child = |number: usize| Revocation::Child {
            digest: Digest::of(&number.to_le_bytes()),
            revoked_at,
        };
        let suspension = Revocation::Controls {
            owner: Box::new(Owner::org("acme")),
            seen: Box::new(Controls::for_unreadable_row()),
        };
        let person = Revocation::User {
            subject: "leaver".into(),
            revoked_at,
        };
        let mut lost = RecentRevocations::default();
        for revocation in (0..=BATCH).map(child).chain([suspension.clone(), person.clone()]) {
            lost.record(revocation, clock::Instant::now());
        }
        lost.verify_all();

        let parts = lost.unverified().unwrap().by_priority();
        let parts = Vec::from_iter(parts.into_iter().map(|part| part.revocations));
        assert_eq!(parts[..2], [[person], [suspension]]);
        assert_eq!(Vec::from_iter(parts.iter().map(Vec::len)), [1, 1, BATCH + 1]);
    }
}
