//! Changing a key's scopes or expiry.

use super::children::full_key;
use super::error::{KeyError, Result};
use super::key_life;
use super::lifecycle::KeyAdmin;
use super::precondition::Precondition;
use crate::clock::{self, UnixTime};
use crate::policy::Scopes;
use crate::records::{Action, Actor, Expiry, KeyRecord, KeyView, Status};
use crate::store::Transaction;

/// What to change in a key. `None` leaves a field as it is. The name is the agent's identity, and never changes.
#[derive(Default)]
pub struct KeyEdit {
    pub scopes: Option<Scopes>,
    pub expiry: Option<Expiry>,
    pub expected: Precondition,
}

impl KeyAdmin {
    pub async fn edit(&self, actor: &Actor<'_>, id: &str, edit: KeyEdit) -> Result<KeyView> {
        if edit.scopes.is_none() && edit.expiry.is_none() {
            return Err(KeyError::Invalid(
                "name the scopes or the expiry to change".into(),
            ));
        }
        let (mut transaction, actor) = self.begin(actor).await?;
        let now = clock::unix_now();
        let old = full_key(&mut transaction, &actor, id).await?;
        actor.ensure_holds(&old.scopes)?;
        edit.expected.check(&old.clone().view(now))?;

        let mut new = old.clone();
        if let Some(scopes) = edit.scopes {
            actor.check_scopes(old.key_type, &scopes)?;
            new.scopes = scopes;
        }
        if let Some(expiry) = edit.expiry {
            new.expires_at = expiry.resolve(now);
            if new.expires_at.is_some_and(|end| end <= now) {
                return Err(KeyError::Invalid(
                    "the expiry must be in the future; revoke a key to end it now".into(),
                ));
            }
        }
        ensure_not_revived(&mut transaction, &old, &new, now).await?;
        if let Some(expiry) = edit.expiry {
            key_life::enforce(&mut transaction, &mut new, expiry).await?;
        }

        if actor.own_key_id() == Some(id) && end(&new) < end(&old) {
            return Err(KeyError::LocksOut(
                "its key would end sooner; rotate it instead".into(),
            ));
        }

        if let Some(note) = transaction.edit(&old, &new).await? {
            actor.ensure_not_locked_out(&mut transaction).await?;
            let entry = actor.key_entry(Action::KeyEdit, &new, note, now);
            transaction.audit(vec![entry]).await?;
        }
        self.commit(transaction).await?;
        Ok(new.view(now))
    }
}

/// Refuses to give more time or more scopes to a key that is revoked, expired or being replaced.
async fn ensure_not_revived(
    transaction: &mut Transaction,
    old: &KeyRecord,
    new: &KeyRecord,
    now: UnixTime,
) -> Result<()> {
    let gains_time = end(new) > end(old);
    let gains_scope = new.scopes.iter().any(|scope| !old.scopes.satisfies(scope));
    if !gains_time && !gains_scope {
        return Ok(());
    }
    let refusal = match old.status(now) {
        Status::Revoked => "a revoked key cannot be extended; create a new one",
        Status::Expired => "an expired key cannot be extended; rotate it",
        Status::Rotated => "a key that is being replaced cannot be extended; edit its successor",
        // Its successor is revoked or lost. Nodes hold the key to the rotation's end, whatever its row says.
        _ if gains_time && transaction.was_rotated(&old.id).await? => {
            "a key whose end was set by a rotation cannot be extended; rotate it again"
        }
        Status::Active | Status::Working => return Ok(()),
    };
    Err(KeyError::Conflict(refusal.into()))
}

fn end(key: &KeyRecord) -> UnixTime {
    key.expires_at.unwrap_or(UnixTime::MAX)
}
