//! `GET /v1/auth/me`.

use serde_json::json;

use crate::config::Limits;
use crate::policy::{Authenticated, Holder, RateLimits, Route};
use crate::records::rate_text;
use crate::services::reply::{self, Reply};

pub fn answer(caller: Authenticated<'_>, route: &Route, limits: &Limits) -> Reply {
    let identity = caller.identity;
    let facts = match identity.holder() {
        Holder::Key { name, key_type } => {
            let rates = RateLimits::of(route, Some(caller), limits.agent_rate, limits.org_rate);
            let networks = caller.controls.allow_from();
            let allow_from = networks.map(|list| list.iter().map(ToString::to_string).collect::<Vec<_>>());
            json!({
                "auth_type": identity.kind(),
                "id": identity.subject(),
                "org": identity.org(),
                "name": name,
                "type": key_type,
                "scopes": identity.scopes(),
                "expires_at": identity.expires_at().map(|time| time.to_string()),
                "parent": identity.lineage().map(|lineage| &lineage.parent),
                "label": identity.lineage().map(|lineage| &lineage.label),
                "limits": {
                    "agent_rate": rates.agent.map(rate_text),
                    "org_rate": rates.org.map(rate_text),
                    "allow_from": allow_from,
                },
            })
        }
        Holder::Person {
            aal, session, email, ..
        } => json!({
            "auth_type": identity.kind(),
            "subject": identity.subject(),
            "org": identity.org(),
            "scopes": identity.scopes(),
            "aal": aal,
            "session_id": session,
            "email": email,
            "client_id": identity.client_id(),
        }),
    };
    reply::json(200, &facts)
}
