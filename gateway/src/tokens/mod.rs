//! Supabase access tokens: signature, claims, and a cache of those already verified.

mod claims;
mod jwks;
mod key_set;

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::{Algorithm, DecodingKey};
use quick_cache::sync::Cache;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use sha2::{Digest, Sha256};

pub use self::claims::LEEWAY_SECONDS;
pub use self::jwks::Jwks;
use self::key_set::PublicKey;
use crate::config::JwtSettings;
use crate::policy::{Denial, Identity, Kind, Roles};
use crate::telemetry::metrics::METRICS;

/// Verifies tokens by one set of settings and roles. A reload that changes either makes a new one, and
/// with it an empty cache.
pub struct Verifier {
    settings: JwtSettings,
    roles: Roles,
    secret: Option<DecodingKey>,
    jwks: Option<Arc<Jwks>>,
    cache: Cache<[u8; 32], Arc<VerifiedToken>>,
}

pub struct VerifiedToken {
    pub identity: Identity,
    pub issued_at: Option<i64>,
    /// The `exp` claim, without leeway.
    pub expires_at: i64,
    /// `None` for the shared secret.
    signer: Option<Arc<PublicKey>>,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    crit: Option<IgnoredAny>,
}

impl Verifier {
    pub fn new(settings: &JwtSettings, roles: &Roles, jwks: Option<Arc<Jwks>>, cache_size: usize) -> Self {
        let secret = settings
            .hs256_secret
            .as_ref()
            .and_then(|secret| DecodingKey::from_secret(secret.expose().as_bytes()).ok());
        Self { settings: settings.clone(), roles: roles.clone(), secret, jwks, cache: Cache::new(cache_size) }
    }

    pub fn is_for(&self, settings: &JwtSettings, roles: &Roles) -> bool {
        self.settings == *settings && self.roles == *roles
    }

    pub fn jwks(&self) -> Option<&Arc<Jwks>> {
        self.jwks.as_ref()
    }

    /// Whether there is anything to check a signature with.
    pub fn can_verify(&self) -> bool {
        self.secret.is_some() || self.jwks.as_ref().is_some_and(|jwks| jwks.key_count() > 0)
    }

    /// `now` is Unix time in seconds.
    pub async fn verify(&self, token: &[u8], now: i64) -> Result<Arc<VerifiedToken>, Denial> {
        let digest: [u8; 32] = Sha256::digest(token).into();
        if let Some(cached) = self.cache.get(&digest) {
            if now < cached.expires_at && !cached.has_lost_its_signer() {
                METRICS.token_cache_hits.inc();
                return Ok(cached);
            }
            self.cache.remove(&digest);
        }
        let verified = Arc::new(Box::pin(self.verify_anew(token, now)).await?);
        if now < verified.expires_at {
            self.cache.insert(digest, Arc::clone(&verified));
        }
        Ok(verified)
    }

    /// Frees the memory of tokens that will never be used again.
    pub fn forget_expired(&self, now: i64) {
        self.cache.retain(|_, token| now < token.expires_at);
    }

    async fn verify_anew(&self, token: &[u8], now: i64) -> Result<VerifiedToken, Denial> {
        let parts = str::from_utf8(token).ok().and_then(|token| {
            let (message, signature) = token.rsplit_once('.')?;
            let (header, payload) = message.split_once('.')?;
            // `crit` names extensions that must be understood, and we know none.
            Some((
                decode::<Header>(header).filter(|header| header.crit.is_none())?,
                payload,
                message,
                signature,
            ))
        });
        let (header, payload, message, signature) = parts.ok_or_else(|| refuse("token_malformed"))?;
        let message = message.as_bytes();
        METRICS.token_verifications.inc();
        // The algorithm picks the source of the key, and each source has keys of its own family only.
        // So a public key can never serve as an HMAC secret.
        let signer = match (header.alg.parse(), &self.secret, &self.jwks) {
            (Ok(Algorithm::HS256), Some(secret), _) => {
                jsonwebtoken::crypto::verify(signature, message, secret, Algorithm::HS256)
                    .unwrap_or(false)
                    .then_some(None)
            }
            (Ok(algorithm @ (Algorithm::ES256 | Algorithm::RS256 | Algorithm::EdDSA)), _, Some(jwks)) => {
                let candidates = jwks.keys_for(algorithm, header.kid.as_deref()).await?;
                candidates.into_iter().find(|key| key.has_signed(message, signature)).map(Some)
            }
            _ => return Err(refuse("token_algorithm")),
        };
        let signer = signer.ok_or_else(|| refuse("token_signature"))?;
        let claims = decode(payload).ok_or_else(|| refuse("token_malformed"))?;
        let token = claims::accept(&claims, &self.settings, &self.roles, now).map_err(refuse)?;
        Ok(VerifiedToken { signer, ..token })
    }
}

impl VerifiedToken {
    /// Whether the key that signed it has left the JWKS.
    pub fn has_lost_its_signer(&self) -> bool {
        self.signer.as_ref().is_some_and(|key| key.is_retired())
    }
}

fn decode<T: DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&BASE64.decode(part).ok()?).ok()
}

fn refuse(reason: &'static str) -> Denial {
    Denial::unauthorized(Kind::Jwt, reason)
}
