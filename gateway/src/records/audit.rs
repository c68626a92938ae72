//! The audit trail: who did what, and to what.

use serde::Serialize;

use super::Note;
use super::key::time;
use crate::clock::UnixTime;

/// One line of the audit trail. The actor and the action are kept as text, since other releases write entries too.
#[derive(Clone, Debug, Serialize)]
pub struct AuditEntry {
    /// Given by the store, in rising order. It is the cursor for following the trail.
    pub id: i64,
    #[serde(serialize_with = "time")]
    pub at: UnixTime,
    pub actor: String,
    pub action: String,
    pub org: Option<String>,
    /// A key's id, a person's subject, or the name of an agent or an organization.
    pub target: String,
    #[serde(flatten)]
    pub note: Note,
}

/// Which audit entries to list.
#[derive(Clone, Default)]
pub struct AuditFilter {
    pub org: Option<String>,
    pub target: Option<String>,
    /// The actor: a key's id, a person's subject, or a whole name such as `cli:root`.
    pub by: Option<String>,
}

/// What an audit entry records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    KeyCreate,
    KeyImport,
    KeyRotate,
    KeyEdit,
    KeyRevoke,
    UserRevoke,
    Agent(ControlAction),
    Org(ControlAction),
    StoreUpgrade,
}

/// What can be done to the controls of an agent or an organization.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ControlAction {
    Suspend,
    Resume,
    Set,
}

impl AuditEntry {
    /// Reads the place from which to follow the trail.
    pub fn parse_cursor(text: &str) -> Result<i64, &'static str> {
        let cursor = text.trim().parse().ok().filter(|id| *id >= 0);
        cursor.ok_or("a cursor is the `id` of an audit entry, or 0 for the start")
    }
}

impl Action {
    /// The actions that add a key to the store.
    pub const NEW_KEY: [Self; 2] = [Self::KeyCreate, Self::KeyImport];
    /// The actions whose target is a key's id.
    pub const ON_KEY: [Self; 5] = [
        Self::KeyCreate,
        Self::KeyImport,
        Self::KeyRotate,
        Self::KeyEdit,
        Self::KeyRevoke,
    ];
    /// The actions whose target is an agent's name.
    pub const ON_AGENT: [Self; 3] = [
        Self::Agent(ControlAction::Suspend),
        Self::Agent(ControlAction::Resume),
        Self::Agent(ControlAction::Set),
    ];

    /// The name that is stored and shown.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::KeyCreate => "key.create",
            Self::KeyImport => "key.import",
            Self::KeyRotate => "key.rotate",
            Self::KeyEdit => "key.edit",
            Self::KeyRevoke => "key.revoke",
            Self::UserRevoke => "user.revoke",
            Self::Agent(ControlAction::Suspend) => "agent.suspend",
            Self::Agent(ControlAction::Resume) => "agent.resume",
            Self::Agent(ControlAction::Set) => "agent.set",
            Self::Org(ControlAction::Suspend) => "org.suspend",
            Self::Org(ControlAction::Resume) => "org.resume",
            Self::Org(ControlAction::Set) => "org.set",
            Self::StoreUpgrade => "store.upgrade",
        }
    }
}
