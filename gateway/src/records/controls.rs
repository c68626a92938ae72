//! What has been set for an agent or an organization. It attaches to names, so no new key escapes it.
//!
//! The store and its change log hold these types as JSON. A field may be added, and none may be renamed.

mod allow_list;
mod rate;
mod reinstate;
mod suspension;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::allow_list::AllowList;
pub use self::rate::{parse_rate, rate_text};
pub use self::reinstate::SetTimes;
pub use self::suspension::{Decision, Suspension, Suspensions};
use super::{Action, Actor, AuditEntry, ControlAction, Note};
use crate::clock::UnixTime;
use crate::policy::{Rate, Restrictions};
use crate::text::quoted;

/// Whom controls attach to: an organization, or one agent of it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Owner {
    pub org: String,
    /// The name of the agent's keys. `None` for the organization itself.
    pub agent: Option<String>,
}

/// All that is set for one [`Owner`]. The default restricts nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Controls {
    pub suspensions: Suspensions,
    #[serde(with = "rate::as_text", skip_serializing_if = "Option::is_none")]
    pub rate_limit: Option<Rate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow_from: Option<AllowList>,
    /// This and `max_key_life` are set only for organizations.
    pub require_mfa: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_key_life: Option<Duration>,
    /// `None` if version 0.2.0 wrote these last, since it drops the fields that it does not know.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub set_times: Option<SetTimes>,
}

/// A row of the store, and the content of an entry in its change log.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OwnedControls {
    pub owner: Owner,
    pub controls: Controls,
}

/// The requests of one agent in one hour.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HourlyUsage {
    pub org: String,
    pub agent: String,
    /// The hour's first second.
    pub hour: UnixTime,
    pub allowed: u64,
    pub refused: u64,
}

impl Controls {
    /// The controls that `decide` applies to a request, or `None` if they restrict nothing.
    pub(crate) fn restrictions(&self) -> Option<Arc<Restrictions>> {
        let restrictions = Restrictions {
            is_suspended: self.suspensions.is_suspended(),
            allow_from: self.allow_from.as_ref().map(|list| list.networks().into()),
            rate: self.rate_limit,
            require_mfa: self.require_mfa,
        };
        (restrictions != Restrictions::default()).then(|| Arc::new(restrictions))
    }

    /// The controls to use in place of a row that cannot be read. They suspend the owner, since the row may have held
    /// any restriction. The suspension has no time, so that no node takes it for one that the store has lost.
    pub(crate) fn for_unreadable_row() -> Self {
        let mut controls = Self::default();
        controls.suspensions.by_operator.suspension = Some(Box::new(Suspension {
            actor: Actor::Gateway.to_string(),
            reason: Some("its stored controls could not be read".into()),
        }));
        controls
    }

    pub(crate) fn is_for_unreadable_row(&self) -> bool {
        *self == Self::for_unreadable_row()
    }
}

impl Owner {
    pub fn org(org: &str) -> Self {
        Self {
            org: org.into(),
            agent: None,
        }
    }

    pub fn agent(org: &str, name: &str) -> Self {
        Self {
            org: org.into(),
            agent: Some(name.into()),
        }
    }

    /// False for a name that no key can have. An empty one would stand for the organization in the store.
    pub(crate) fn is_storable(&self) -> bool {
        let mut names = std::iter::once(&self.org).chain(&self.agent);
        names.all(|name| !name.is_empty() && !name.contains('\0'))
    }

    /// The audit entry for a change to this owner's controls.
    pub(crate) fn audit_entry(
        &self,
        actor: &Actor<'_>,
        action: ControlAction,
        note: Note,
        at: UnixTime,
    ) -> AuditEntry {
        let (action, target) = match &self.agent {
            Some(name) => (Action::Agent(action), name),
            None => (Action::Org(action), &self.org),
        };
        actor.entry(action, Some(&self.org), target, note, at)
    }
}

/// Safe for a terminal, and never repeats a key that was typed in place of a name.
impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.agent {
            Some(name) => write!(f, "the agent {} of {}", quoted(name), quoted(&self.org)),
            None => write!(f, "the organization {}", quoted(&self.org)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_form_reads_back_as_it_was_written() {
        let stored = concat!(
            r#"{"suspensions":{"by_operator":{"at_micros":7,"suspension":{"actor":"cli:root","reason":"unpaid"}},"#,
            r#""by_organization":{"at_micros":3}},"rate_limit":"600/1m","allow_from":"10.0.0.0/8,2001:db8::/32","#,
            r#""require_mfa":true,"max_key_life":{"secs":86400,"nanos":0}}"#
        );
        let controls: Controls = serde_json::from_str(stored).unwrap();
        assert!(controls.suspensions.is_suspended() && controls.require_mfa);
        assert_eq!(controls.rate_limit.unwrap().requests, 600);
        assert_eq!(serde_json::to_string(&controls).unwrap(), stored);
    }
}
