//! Bringing the store's schema up to date.

use serde_json::json;

use super::error::Result;
use super::lifecycle::KeyAdmin;
use crate::clock;
use crate::records::{Action, Actor, Note};
use crate::store::Schema;

impl KeyAdmin {
    /// Upgrades the schema in one transaction, unless it is the latest already. Returns the schema that the store had.
    pub async fn upgrade_store(&self, actor: &Actor<'_>) -> Result<Schema> {
        actor.ensure_operator("upgrade the store")?;
        let (mut transaction, _) = self.begin(actor).await?;
        let from = transaction.schema().await?;
        if from < Schema::LATEST {
            self.store.upgrade(&mut transaction, from).await?;
            let detail = format!("schema {} (was {})", Schema::LATEST.version(), from.version());
            let [old, new] = [from, Schema::LATEST].map(|schema| json!({ "schema": schema.version() }));
            let note = Note::new(detail, old, new);
            let entry = actor.entry(Action::StoreUpgrade, None, "store", note, clock::unix_now());
            transaction.audit(vec![entry]).await?;
        }
        self.commit(transaction).await?;
        Ok(from)
    }
}
