//! Bringing the store's schema up to date.

use super::actor::Actor;
use super::error::Result;
use super::lifecycle::KeyAdmin;
use crate::clock;
use crate::records::AuditEntry;
use crate::store::Schema;

impl KeyAdmin {
    /// All or nothing. Returns the schema that the store had, and changes nothing if that is the latest.
    pub async fn upgrade_store(&self, actor: &Actor<'_>) -> Result<Schema> {
        actor.ensure_operator("upgrade the store")?;
        let (mut transaction, _) = self.begin(actor).await?;
        let from = transaction.schema().await?;
        if from < Schema::LATEST {
            self.store.upgrade(&mut transaction, from).await?;
            let entry = AuditEntry {
                id: 0,
                at: clock::unix_now(),
                actor: actor.name.clone(),
                action: "store.upgrade".into(),
                org: None,
                target: "store".into(),
                detail: format!("schema {} (was {})", Schema::LATEST.version(), from.version()),
            };
            transaction.audit(vec![entry]).await?;
        }
        self.commit(transaction).await?;
        Ok(from)
    }
}
