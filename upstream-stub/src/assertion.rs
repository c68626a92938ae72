//! Checks `X-Auth-Assertion`, as a service does that must refuse traffic which bypassed the gateway.

use std::collections::BTreeMap;
use std::time::Duration;

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use percent_encoding::percent_decode_str;
use serde_json::Value;
use tokio::sync::Mutex;

/// Verifies assertions for one audience, by the keys that the gateway publishes.
pub struct AssertionCheck {
    jwks_url: String,
    audience: String,
    client: reqwest::Client,
    keys: Mutex<JwkSet>,
}

impl AssertionCheck {
    pub fn new(jwks_url: String, audience: String) -> reqwest::Result<Self> {
        let client = reqwest::Client::builder()
            .no_proxy()
            .timeout(Duration::from_secs(3))
            .build()?;
        Ok(Self {
            jwks_url,
            audience,
            client,
            keys: Mutex::new(JwkSet { keys: Vec::new() }),
        })
    }

    /// A good assertion for one caller must not carry the headers of another. `identity` holds the
    /// `X-Auth-*` headers by the rest of their names.
    pub async fn vouches_for(&self, identity: &BTreeMap<String, String>, assertion: &str) -> bool {
        let Some(claims) = self.claims(assertion).await else {
            return false;
        };
        let header = |name: &str| {
            identity
                .get(name)
                .map(|text| percent_decode_str(text).decode_utf8_lossy())
        };
        let scopes = claims["scopes"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(Value::as_str)
            .collect::<Vec<_>>();
        let pairs = [
            ("sub", "subject"),
            ("org_id", "org_id"),
            ("auth_type", "type"),
            ("aal", "aal"),
            ("agent", "agent"),
        ];
        pairs
            .into_iter()
            .all(|(claim, name)| claims[claim].as_str() == header(name).as_deref())
            && header("scopes").unwrap_or_default() == scopes.join(" ")
    }

    async fn claims(&self, assertion: &str) -> Option<Value> {
        let header = jsonwebtoken::decode_header(assertion).ok()?;
        let algorithm = [Algorithm::ES256, Algorithm::EdDSA]
            .into_iter()
            .find(|known| *known == header.alg)?;
        let kid = header.kid?;
        let mut keys = self.keys.lock().await;
        if keys.find(&kid).is_none() {
            *keys = self.fetch_keys().await?;
        }
        let key = DecodingKey::from_jwk(keys.find(&kid)?).ok()?;
        let mut validation = Validation::new(algorithm);
        validation.set_audience(&[&self.audience]);
        validation.set_required_spec_claims(&["exp", "aud", "sub"]);
        validation.leeway = 5;
        let token = jsonwebtoken::decode(assertion, &key, &validation).ok()?;
        Some(token.claims)
    }

    async fn fetch_keys(&self) -> Option<JwkSet> {
        let response = self.client.get(&self.jwks_url).send().await.ok()?;
        let body = response.bytes().await.ok()?;
        serde_json::from_slice(&body).ok()
    }
}
