//! The controls of every agent and organization that has any, in memory, so that no request has to ask for them.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::RwLock;

use crate::policy::{CallerControls, Fingerprint, Identity, Restrictions};
use crate::records::change::Revision;
use crate::records::{AllowList, Controls, Owner};
use crate::store::{Schema, Store, StoreError};

/// The table that requests read. The state machine keeps it true.
#[derive(Default)]
pub(super) struct ControlTable {
    rows: RwLock<ControlRows>,
    /// Spares requests the lock while the table is empty.
    has_rows: AtomicBool,
}

/// The restrictions of each owner, and how recent they are.
#[derive(Default)]
pub(super) struct ControlRows(HashMap<Fingerprint, Row, foldhash::fast::RandomState>);

struct Row {
    revision: Revision,
    /// `None` while a message that lifted them all is ahead of the log, which may yet bring older ones.
    restrictions: Option<Arc<Restrictions>>,
}

/// The whole state of one owner at one revision.
pub(super) struct ControlUpdate {
    owner: Fingerprint,
    row: Row,
}

impl ControlTable {
    pub fn of(&self, identity: &Identity) -> CallerControls {
        if !self.has_rows.load(Ordering::Acquire) {
            return CallerControls::default();
        }
        let rows = self.rows.read();
        let find = |owner: Fingerprint| rows.0.get(&owner)?.restrictions.clone();
        CallerControls {
            org: identity.org_fingerprint().and_then(find),
            agent: identity.agent_fingerprint().and_then(find),
        }
    }

    /// The list that holds for an agent with none of its own: its organization's.
    pub fn inherited_list(&self, owner: &Owner) -> Option<AllowList> {
        owner.agent.as_ref()?;
        let rows = self.rows.read();
        let of_org = rows
            .0
            .get(&Fingerprint::of(&owner.org, None))?
            .restrictions
            .as_ref()?;
        AllowList::of(of_org.allow_from.as_ref()?.to_vec()).ok()
    }

    /// Requests see all of `updates` or none. `log_revision` is how far the log has been read, these included.
    pub fn update(&self, updates: Vec<ControlUpdate>, log_revision: Revision) {
        if updates.is_empty() {
            return;
        }
        let mut rows = self.rows.write();
        for update in updates {
            rows.put(update, log_revision);
        }
        self.has_rows.store(!rows.0.is_empty(), Ordering::Release);
    }

    pub fn replace(&self, new: ControlRows) {
        let mut rows = self.rows.write();
        let old = std::mem::replace(&mut *rows, new);
        self.has_rows.store(!rows.0.is_empty(), Ordering::Release);
        // Requests do not wait while the old rows are freed.
        drop(rows);
        drop(old);
    }
}

impl ControlRows {
    /// Takes an update unless its row is more recent.
    pub fn put(&mut self, update: ControlUpdate, log_revision: Revision) {
        let ControlUpdate { owner, row } = update;
        if self
            .0
            .get(&owner)
            .is_some_and(|known| known.revision > row.revision)
        {
            return;
        }
        if row.restrictions.is_none() && row.revision <= log_revision {
            self.0.remove(&owner);
        } else {
            self.0.insert(owner, row);
        }
    }

    /// Adds what a node remembers of an owner: all of it if the store restricts nothing, and else its suspension,
    /// which a message may have brought after the row was read.
    pub fn add_remembered(&mut self, owner: &Owner, seen: &Controls) {
        let Some(seen) = seen.restrictions() else { return };
        let row = self.0.entry(fingerprint(owner)).or_insert(Row {
            revision: 0,
            restrictions: None,
        });
        match &mut row.restrictions {
            Some(stored) => Arc::make_mut(stored).is_suspended |= seen.is_suspended,
            None => row.restrictions = Some(seen),
        }
    }
}

impl ControlUpdate {
    pub fn new(owner: &Owner, controls: &Controls, revision: Revision) -> Self {
        Self {
            owner: fingerprint(owner),
            row: Row {
                revision,
                restrictions: controls.restrictions(),
            },
        }
    }
}

/// One caller's controls straight from the store, for a process that has no replica.
pub async fn read_controls(store: &Store, identity: &Identity) -> Result<CallerControls, StoreError> {
    let mut controls = CallerControls::default();
    let Some(org) = identity.org().filter(|_| store.schema_at_open() >= Schema::V2) else {
        return Ok(controls);
    };
    controls.org = store.controls_of(&Owner::org(org)).await?.restrictions();
    if let Some(name) = identity.agent() {
        controls.agent = store.controls_of(&Owner::agent(org, name)).await?.restrictions();
    }
    Ok(controls)
}

fn fingerprint(owner: &Owner) -> Fingerprint {
    Fingerprint::of(&owner.org, owner.agent.as_deref())
}
