//! `X-Auth-Assertion`: the identity as a short-lived JWT, signed once for each caller and period.

use std::sync::Arc;

use http::HeaderValue;
use quick_cache::sync::Cache;
use serde_json::{Value, json};

use crate::auth::Caller;
use crate::clock::UnixTime;
use crate::config::AssertionSettings;
use crate::policy::{Holder, Identity};
use crate::telemetry::metrics::METRICS;

const CACHE_SIZE: usize = 100_000;

/// Signs identities, and keeps each signature for half its life.
pub(super) struct Asserter {
    settings: AssertionSettings,
    /// By the addresses of a cached identity and of an audience. A changed identity is another object.
    cache: Cache<(usize, usize), Arc<Signed>>,
}

struct Signed {
    header: HeaderValue,
    /// At half its life, so that an upstream never gets one that is about to lapse.
    renew_at: UnixTime,
    /// Keeps the identity's address from passing to another.
    _caller: Caller,
}

impl Asserter {
    pub fn new(settings: AssertionSettings) -> Self {
        Self {
            settings,
            cache: Cache::new(CACHE_SIZE),
        }
    }

    pub fn jwks(&self) -> Value {
        json!({ "keys": self.settings.keys.iter().map(|key| key.jwk()).collect::<Vec<_>>() })
    }

    /// `audience` belongs to the same snapshot as this asserter.
    pub fn assert(&self, caller: &Caller, audience: &str, now: UnixTime) -> Option<HeaderValue> {
        let identity = caller.identity();
        // A narrowed identity is made anew for each request, and under one snapshot always comes out the same.
        let cached_identity = match caller {
            Caller::Key { key, .. } => &key.identity,
            Caller::Token { token, .. } => &token.identity,
        };
        let key = (
            std::ptr::from_ref::<Identity>(cached_identity).addr(),
            audience.as_ptr().addr(),
        );
        if let Some(signed) = self.cache.get(&key).filter(|signed| now < signed.renew_at) {
            return Some(signed.header.clone());
        }
        let ttl = self.settings.ttl;
        let token = self
            .settings
            .keys
            .first()?
            .sign(&self.claims(identity, audience, now, now + ttl))?;
        let header = HeaderValue::try_from(token).ok()?;
        METRICS.assertions_signed.inc();
        self.cache.insert(
            key,
            Arc::new(Signed {
                header: header.clone(),
                renew_at: now + ttl / 2,
                _caller: caller.clone(),
            }),
        );
        Some(header)
    }

    pub fn forget_expired(&self, now: UnixTime) {
        self.cache.retain(|_, signed| now < signed.renew_at);
    }

    fn claims(&self, identity: &Identity, audience: &str, now: UnixTime, end: UnixTime) -> Value {
        let mut claims = json!({
            "iss": self.settings.issuer,
            "aud": audience,
            "sub": identity.subject(),
            "iat": now,
            "exp": identity.expires_at().map_or(end, |expiry| expiry.min(end)),
            "auth_type": identity.kind(),
            "scopes": identity.scopes(),
        });
        let particular = match identity.holder() {
            Holder::Key { name, key_type } => {
                vec![("agent", Some(&**name)), ("key_type", Some(key_type.as_str()))]
            }
            Holder::Workload { name, .. } => vec![("agent", Some(&**name))],
            Holder::Person {
                aal, session, email, ..
            } => {
                vec![
                    ("aal", aal.as_deref()),
                    ("session_id", session.as_deref()),
                    ("email", email.as_deref()),
                ]
            }
        };
        let common = [
            ("org_id", identity.org()),
            ("issuer", identity.issuer()),
            ("client_id", identity.client_id()),
            ("parent", identity.lineage().map(|lineage| &*lineage.parent)),
            ("label", identity.lineage().map(|lineage| &*lineage.label)),
        ];
        let present = particular.into_iter().chain(common);
        if let Some(members) = claims.as_object_mut() {
            members.extend(present.filter_map(|(name, value)| Some((name.into(), value?.into()))));
        }
        claims
    }
}
