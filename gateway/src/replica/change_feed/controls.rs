//! The part of the change feed that keeps the table of controls true.

use std::sync::atomic::Ordering;

use super::ChangeFeed;
use crate::records::OwnedControls;
use crate::records::change::{Change, Changed};
use crate::replica::controls::{ControlRows, ControlUpdate};
use crate::store::{Schema, StoreError};

impl ChangeFeed {
    /// Whether the store has the tables for controls and usage, by the latest poll.
    pub fn has_schema_v2(&self) -> bool {
        self.has_schema_v2.load(Ordering::Acquire)
    }

    /// Takes note of the schema that a poll found.
    pub(super) fn follow_schema(&self, schema: Schema) {
        let is_v2 = schema >= Schema::V2;
        if is_v2 && let Some(shared) = &self.shared {
            shared.retire_format_v1();
        }
        self.has_schema_v2.store(is_v2, Ordering::Release);
    }

    /// Puts the controls among `changes` in the table. A suspension that this node has seen stands until a later
    /// resume, whatever a change says. The caller holds the history's lock.
    pub(super) fn update_controls<'a>(&self, changes: impl IntoIterator<Item = &'a Change>) {
        let mut updates = Vec::new();
        for change in changes {
            if let Changed::Controls(changed) = &change.what {
                let mut controls = changed.controls.clone();
                self.revocations
                    .reinstate(&changed.owner, &mut controls.suspensions);
                updates.push(ControlUpdate::new(&changed.owner, &controls, change.revision));
            }
        }
        self.controls.update(updates, self.cache.revision());
    }

    /// Reads all controls anew, if the log has had a gap since they were last read. Requests use the old table until
    /// the new one is whole.
    pub(super) async fn reload_controls_if_outdated(&self) -> Result<(), StoreError> {
        if !self.history.lock().are_controls_outdated {
            return Ok(());
        }
        let mut rows = ControlRows::default();
        if self.has_schema_v2() {
            self.read_controls_into(&mut rows).await?;
        }
        let mut history = self.history.lock();
        for owner in self.revocations.suspended_owners() {
            rows.suspend(&owner);
        }
        self.controls.replace(rows);
        history.are_controls_outdated = false;
        self.count_change();
        Ok(())
    }

    async fn read_controls_into(&self, rows: &mut ControlRows) -> Result<(), StoreError> {
        let store = self.connection();
        let log_revision = self.cache.revision();
        let mut after = None;
        loop {
            let page = store.controls_page(after.as_ref()).await?;
            if page.revision < log_revision {
                return Err(StoreError::Unavailable(
                    "the controls were read from a server that is behind the change log".into(),
                ));
            }
            if page.revision > log_revision {
                // If the store loses what this page showed, a poll must notice.
                self.history.lock().witness(page.revision);
            }
            for OwnedControls { owner, controls } in &page.rows {
                self.revocations.catch_up(owner, &controls.suspensions);
                rows.put(ControlUpdate::new(owner, controls, page.revision), log_revision);
            }
            self.pages_read.fetch_add(1, Ordering::Relaxed);
            after = page.next;
            if after.is_none() {
                return Ok(());
            }
        }
    }
}
