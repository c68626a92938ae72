//! Edits of a key's scopes or expiry. A key's row does not say when it was edited, so the audit trail tells.

use super::value::{Value, only};
use super::{Result, Transaction};
use crate::clock::UnixTime;
use crate::records::change::{Changed, KeyTerms, Revision};
use crate::records::{Action, Actor, KeyRecord, Note};

/// How many of a key's audit entries are searched for a later edit.
const ENTRIES_SEARCHED: usize = 1000;

/// Which of a key's terms have been edited.
#[derive(Default)]
pub(crate) struct EditedTerms {
    pub scopes: bool,
    pub expiry: bool,
}

impl Transaction {
    /// Saves `new`, and returns the note for its `key.edit` entry. `None`, with nothing saved, if it is as `old`.
    pub(crate) async fn edit(&mut self, old: &KeyRecord, new: &KeyRecord) -> Result<Option<Note>> {
        let expiry = |key: &KeyRecord| key.expires_at.map_or("never".into(), |end| end.to_string());
        // `edited_since` reads the first word of each part, also in entries that older versions wrote.
        let mut parts = Vec::new();
        if new.scopes != old.scopes {
            parts.push(format!(
                "scopes {} (was {})",
                new.scopes.as_str(),
                old.scopes.as_str()
            ));
        }
        if new.expires_at != old.expires_at {
            parts.push(format!("expires {} (was {})", expiry(new), expiry(old)));
        }
        if parts.is_empty() {
            return Ok(None);
        }
        self.key_terms
            .extend(KeyTerms::of(new).map(|terms| (new.digest, terms)));
        self.update(new).await?;
        Ok(Some(Note::of_key_change(parts.join("; "), old, new)))
    }

    /// What has been edited in `key` since `revision`, leaving out what nodes wrote back.
    pub(crate) async fn edited_since(&mut self, key: &KeyRecord, revision: Revision) -> Result<EditedTerms> {
        // Each later change of the key in the log stands for one of its newest entries in the trail. The trail's own
        // times are whole seconds, and only serve where the log has been trimmed.
        let second = UnixTime::from_seconds(revision / 1_000_000);
        let what = Value::Text(serde_json::to_string(&Changed::Key(key.digest)).ok());
        let sql = "SELECT count(*) FROM @changes WHERE revision > $1 AND what = $2";
        let later_changes = only(self.lease.query(sql, vec![revision.into(), what]).await?)?.int()?;

        let sql = format!(
            "SELECT at, actor, action, detail FROM @audit WHERE target = $1 \
             AND action IN ($2, $3, $4) ORDER BY id DESC LIMIT {ENTRIES_SEARCHED}"
        );
        let actions = [Action::KeyEdit, Action::KeyRotate, Action::KeyRevoke].map(Action::as_str);
        let parameters = std::iter::once(key.id.as_str()).chain(actions).map(Value::from);
        let newest_first = self.lease.query(&sql, parameters.collect()).await?;
        let mut edited = EditedTerms::default();
        for (place, mut row) in (0..).zip(newest_first) {
            let (at, actor, action) = (row.time()?, row.text()?, row.text()?);
            let detail = Note::from_stored(row.text()?).detail;
            let is_later = place < later_changes || at > second;
            if is_later && action == Action::KeyEdit.as_str() && actor != Actor::Gateway.to_string() {
                edited.scopes |= detail.starts_with("scopes ");
                edited.expiry |= detail.split("; ").any(|part| part.starts_with("expires "));
            }
        }
        Ok(edited)
    }
}
