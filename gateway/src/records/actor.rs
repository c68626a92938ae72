//! Who changes the store. What each actor may do is decided in `admin/`.

use std::borrow::Cow;
use std::fmt;

use super::{Action, AuditEntry, KeyRecord, Note};
use crate::clock::UnixTime;
use crate::config::Roster;
use crate::policy::{Circumstances, CredentialKind, Identity, KnownScopes, Match};

/// Whoever makes a change. It is displayed as the audit trail names it.
#[derive(Clone)]
pub enum Actor<'a> {
    /// Someone who runs a command, and so has direct access to the store.
    Operator {
        login: String,
        known_scopes: &'a KnownScopes,
        roster: &'a Roster,
    },
    Caller(Box<ApiCaller<'a>>),
    /// A node by itself, as when it restores a revocation that the store has lost.
    Gateway,
}

/// A caller of the key API or of `builtin:self`, with the request that let them in. They are confined to their own
/// organization and scopes, and to what their route allows.
#[derive(Clone)]
pub struct ApiCaller<'a> {
    pub org: &'a str,
    pub identity: Cow<'a, Identity>,
    /// The `iat` of the caller's token, if they have one.
    pub issued_at: Option<UnixTime>,
    pub matched: Match<'a>,
    pub circumstances: Circumstances,
    pub known_scopes: &'a KnownScopes,
    pub roster: &'a Roster,
}

impl Actor<'_> {
    /// What the audit trail puts before a key's id.
    pub(crate) const KEY_PREFIX: &'static str = "key:";
    /// What the audit trail puts before a person's subject.
    pub(crate) const USER_PREFIX: &'static str = "user:";

    /// The audit entry for something that this actor did to `target`.
    pub(crate) fn entry(
        &self,
        action: Action,
        org: Option<&str>,
        target: &str,
        note: Note,
        at: UnixTime,
    ) -> AuditEntry {
        AuditEntry {
            id: 0,
            at,
            actor: self.to_string(),
            action: action.as_str().into(),
            org: org.map(String::from),
            target: target.into(),
            note,
        }
    }

    pub(crate) fn key_entry(&self, action: Action, key: &KeyRecord, note: Note, at: UnixTime) -> AuditEntry {
        self.entry(action, Some(&key.org), &key.id, note, at)
    }
}

impl fmt::Display for Actor<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Operator { login, .. } => write!(f, "cli:{login}"),
            Self::Caller(caller) => match caller.identity.kind() {
                CredentialKind::ApiKey => write!(f, "{}{}", Self::KEY_PREFIX, caller.identity.subject()),
                CredentialKind::Jwt | CredentialKind::Workload => {
                    write!(f, "{}{}", Self::USER_PREFIX, caller.identity.subject())
                }
            },
            Self::Gateway => f.write_str("gateway"),
        }
    }
}
