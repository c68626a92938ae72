//! `GET /v1/auth/me`.

use serde_json::{Value, json};

use crate::config::Limits;
use crate::policy::{Authenticated, Holder, RateLimits, Route};
use crate::records::rate_text;
use crate::services::reply::{self, Reply};

pub fn answer(caller: Authenticated<'_>, route: &Route, limits: &Limits) -> Reply {
    let identity = caller.identity;
    let mut facts = match identity.holder() {
        Holder::Key { name, key_type } => {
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
                "limits": limits_of(caller, route, limits),
            })
        }
        Holder::Workload { name, client_id, .. } => json!({
            "auth_type": identity.kind(),
            "subject": identity.subject(),
            "org": identity.org(),
            "name": name,
            "scopes": identity.scopes(),
            "client_id": client_id,
            "limits": limits_of(caller, route, limits),
        }),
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
    if let (Some(members), Some(issuer)) = (facts.as_object_mut(), identity.issuer()) {
        members.insert("issuer".into(), issuer.into());
    }
    reply::json(200, &facts)
}

/// What holds an agent back, whichever credential it uses.
fn limits_of(caller: Authenticated<'_>, route: &Route, limits: &Limits) -> Value {
    let rates = RateLimits::of(route, Some(caller), limits.agent_rate, limits.org_rate);
    let networks = caller.controls.allow_from();
    json!({
        "agent_rate": rates.agent.map(rate_text),
        "org_rate": rates.org.map(rate_text),
        "allow_from": networks.map(|list| list.iter().map(ToString::to_string).collect::<Vec<_>>()),
    })
}
