//! Revoking all the keys of an organization, of an agent, or that one caller made.

use super::actor::check_reason;
use super::error::{KeyError, Result};
use super::lifecycle::KeyAdmin;
use crate::clock;
use crate::records::{Action, Actor, KeyFilter, KeyRecord, KeyView, Note, Owner};
use crate::store::{Page, Paging};
use crate::text::quoted;

/// How many keys one transaction revokes. It holds the write lock, so every other change waits for it.
const BATCH: usize = 200;

/// Which keys to revoke.
#[derive(Clone, Debug)]
pub enum Selection {
    Of(Owner),
    /// Those that a key or a person made by creating or rotating, and those that they made in turn.
    CreatedBy(String),
}

impl KeyAdmin {
    /// Revokes each selected key that is not revoked yet, and gives each batch to `report` once it is stored.
    /// Returns how many there were. After an error the batches that were reported stay revoked.
    /// A selection that matches no key at all is an error, since it has ended no access. A dry run may ask
    /// about a key that exists and made none.
    pub async fn revoke_all(
        &self,
        actor: &Actor<'_>,
        selection: &Selection,
        reason: Option<&str>,
        is_dry_run: bool,
        mut report: impl FnMut(Vec<KeyView>),
    ) -> Result<usize> {
        let reason = check_reason(reason)?;
        let keys = if is_dry_run { self } else { &self.for_changes() };
        let mut filter = match (keys.filter_of(actor, selection).await, selection) {
            (Err(no_match @ KeyError::NoMatch(_)), Selection::CreatedBy(maker))
                if is_dry_run && !maker.contains('\0') =>
            {
                return match self.show(actor, maker).await {
                    Ok(_) => Ok(0),
                    Err(KeyError::NotFound) => Err(no_match),
                    Err(error) => Err(error),
                };
            }
            (filter, _) => filter?,
        };
        filter.unrevoked = true;
        keys.ensure_own_key_not_selected(actor, &filter).await?;
        let mut count = 0;
        let mut paging = Paging::first(BATCH);
        loop {
            let batch = if is_dry_run {
                self.list(actor, filter.clone(), &paging).await?
            } else {
                self.revoke_batch(actor, &filter, &paging, reason).await?
            };
            count += batch.items.len();
            report(batch.items);
            // Ids rise with time, so a key that is made meanwhile is in a later batch.
            paging.after = batch.next;
            if paging.after.is_none() {
                return Ok(count);
            }
        }
    }

    async fn filter_of(&self, actor: &Actor<'_>, selection: &Selection) -> Result<KeyFilter> {
        self.own_store()?;
        let mut filter = KeyFilter::default();
        let (is_storable, absence) = match selection {
            Selection::Of(owner) => {
                filter.org = Some(owner.org.clone());
                filter.name.clone_from(&owner.agent);
                (owner.is_storable(), format!("{owner} has never had a key"))
            }
            Selection::CreatedBy(maker) => {
                actor.confine(&mut filter.org);
                filter.created_by = Some(maker.clone());
                (
                    !maker.contains('\0'),
                    format!("the audit trail has no key that {} made", quoted(maker)),
                )
            }
        };
        if !is_storable || self.find(actor, filter.clone()).await?.is_none() {
            return Err(KeyError::NoMatch(format!("nothing was revoked: {absence}")));
        }
        Ok(filter)
    }

    async fn ensure_own_key_not_selected(&self, actor: &Actor<'_>, filter: &KeyFilter) -> Result<()> {
        let Some(own_id) = actor.own_key_id() else {
            return Ok(());
        };
        let own_key = KeyFilter {
            id: Some(own_id.into()),
            ..filter.clone()
        };
        if self.find(actor, own_key).await?.is_none() {
            Ok(())
        } else {
            Err(KeyError::LocksOut("its own key is among those to revoke".into()))
        }
    }

    async fn revoke_batch(
        &self,
        actor: &Actor<'_>,
        filter: &KeyFilter,
        paging: &Paging<String>,
        reason: Option<&str>,
    ) -> Result<Page<KeyView, String>> {
        let (mut transaction, actor) = self.begin(actor).await?;
        let now = clock::unix_now();
        let mut keys = transaction.keys(filter, paging, now).await?;
        for key in &mut keys.items {
            key.revoked_at = Some(now);
            transaction.update(key).await?;
            // The other selections revoke the predecessor as well, so there is nothing to release.
            if filter.created_by.is_some() && key.rotated_to.is_none() {
                transaction.release_predecessor(key, now).await?;
            }
        }
        if !keys.items.is_empty() {
            let entry = |key: &KeyRecord| {
                let note = Note::of_revocation(key.summary(), None, now, reason);
                actor.key_entry(Action::KeyRevoke, key, note, now)
            };
            transaction.audit(keys.items.iter().map(entry).collect()).await?;
        }
        self.commit(transaction).await?;
        Ok(keys.map(|key| key.view(now)))
    }
}
