//! What the key API tells callers about themselves, for a form to offer and to warn of.

use serde_json::json;

use super::Api;
use crate::policy::{Holder, KeyType, Scopes};
use crate::records::rate_text;
use crate::services::reply::{self, Reply};

impl Api<'_> {
    /// What this caller may put in a key.
    pub(super) fn options(&self) -> Reply {
        let types = KeyType::ALL.map(|key_type| {
            let grantable = |scope: &&str| {
                self.actor.known_scopes().may_hold(key_type, scope) && self.caller.scopes().satisfies(scope)
            };
            let scopes: Scopes = self.actor.known_scopes().iter().filter(grantable).collect();
            json!({ "type": key_type, "scopes": scopes, "default_scopes": key_type.default_scopes() })
        });
        reply::json(200, &json!({ "org": self.org, "types": types }))
    }

    /// Who is calling, and the rate limits that hold in its organization where no other is set.
    pub(super) fn me(&self) -> Reply {
        let key = match self.caller.holder() {
            Holder::Key { name, .. } => Some(json!({ "id": self.caller.subject(), "name": name })),
            Holder::Person { .. } | Holder::Workload { .. } => None,
        };
        let default_rates = json!({
            "agent": self.limits.agent_rate.map(rate_text),
            "org": self.limits.org_rate.map(rate_text),
        });
        let facts = json!({ "org": self.org, "actor": self.actor.to_string(), "key": key, "default_rates": default_rates });
        reply::json(200, &facts)
    }
}
