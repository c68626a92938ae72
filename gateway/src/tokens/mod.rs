//! Supabase access tokens: signature, claims, and a cache of those already verified.

mod claims;
mod fault;
mod jwk;
mod jwks;
mod key_set;
mod setup;

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::{Algorithm, DecodingKey};
use quick_cache::sync::Cache;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use sha2::{Digest, Sha256};

use self::claims::Provenance;
pub use self::fault::TokenFault;
pub use self::jwks::Jwks;
use self::key_set::PublicKey;
pub use self::setup::verifier_for;
use crate::clock::UnixTime;
use crate::config::{JwtSettings, Secret};
use crate::policy::{Identity, Roles};
use crate::telemetry::metrics::METRICS;

/// Verifies tokens by one set of settings and roles. A reload that changes either makes a new one, and
/// with it an empty cache.
pub struct Verifier {
    settings: JwtSettings,
    roles: Roles,
    secret: Option<Arc<SharedSecret>>,
    jwks: Option<Arc<Jwks>>,
    cache: Cache<[u8; 32], Arc<VerifiedToken>>,
}

/// A token whose signature and claims were found good.
pub struct VerifiedToken {
    pub identity: Identity,
    pub issued_at: Option<UnixTime>,
    /// The `exp` claim, without leeway.
    pub expires_at: UnixTime,
    signer: Signer,
    provenance: Provenance,
}

/// What a token's signature was verified with.
enum Signer {
    Secret(Arc<SharedSecret>),
    Key(Arc<PublicKey>),
}

/// `hs256_secret`, ready to verify with.
struct SharedSecret {
    text: Secret,
    key: DecodingKey,
}

/// A token split at its dots. Nothing in it is verified yet.
struct Parts<'a> {
    header: Header,
    payload: &'a str,
    /// The header and the payload as they were signed.
    message: &'a [u8],
    signature: &'a str,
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
            .and_then(SharedSecret::new)
            .map(Arc::new);
        Self {
            settings: settings.clone(),
            roles: roles.clone(),
            secret,
            jwks,
            cache: Cache::new(cache_size),
        }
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

    pub async fn verify(&self, token: &[u8], now: UnixTime) -> Result<Arc<VerifiedToken>, TokenFault> {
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

    /// Whether a token that was verified earlier, perhaps by another config, would still be accepted. Its
    /// times are not looked at.
    pub async fn confirm(&self, token: &VerifiedToken) -> Result<(), TokenFault> {
        match &token.signer {
            Signer::Secret(signer) => {
                if self
                    .secret
                    .as_ref()
                    .is_none_or(|secret| secret.text != signer.text)
                {
                    return Err(TokenFault::SecretReplaced);
                }
            }
            Signer::Key(signer) => {
                let jwks = self.jwks.as_ref().ok_or(TokenFault::KeyWithdrawn)?;
                if !jwks.holds(signer).await {
                    return Err(TokenFault::KeyWithdrawn);
                }
            }
        }
        token.provenance.check_audience_and_issuer(&self.settings)?;
        token.provenance.check_sign_in(&self.settings)
    }

    /// Frees the memory of tokens that will never be used again.
    pub fn forget_expired(&self, now: UnixTime) {
        self.cache.retain(|_, token| now < token.expires_at);
    }

    async fn verify_anew(&self, token: &[u8], now: UnixTime) -> Result<VerifiedToken, TokenFault> {
        let parts = Parts::split(token)?;
        METRICS.token_verifications.inc();
        let signer = self.find_signer(&parts).await?;
        let claims = decode(parts.payload).ok_or(TokenFault::Malformed(
            "its payload is not a JSON object in base64url",
        ))?;
        claims::accept(&claims, signer, &self.settings, &self.roles, now)
    }

    /// The algorithm picks the source of the key, and each source has keys of its own family only.
    /// So a public key can never serve as an HMAC secret.
    async fn find_signer(&self, parts: &Parts<'_>) -> Result<Signer, TokenFault> {
        let Header { alg, kid, .. } = &parts.header;
        match alg.parse() {
            Ok(Algorithm::HS256) => {
                let secret = self.secret.as_ref().ok_or(TokenFault::NoSecret)?;
                if !secret.has_signed(parts.message, parts.signature) {
                    return Err(TokenFault::WrongSecret);
                }
                Ok(Signer::Secret(Arc::clone(secret)))
            }
            Ok(algorithm @ (Algorithm::ES256 | Algorithm::RS256 | Algorithm::EdDSA)) => {
                let jwks = self
                    .jwks
                    .as_ref()
                    .ok_or_else(|| TokenFault::NoJwks { alg: alg.clone() })?;
                let candidates = jwks.keys_for(algorithm, kid.as_deref()).await?;
                let key = candidates
                    .into_iter()
                    .find(|key| key.has_signed(parts.message, parts.signature));
                key.map(Signer::Key)
                    .ok_or_else(|| TokenFault::WrongKey { kid: kid.clone() })
            }
            _ => Err(TokenFault::UnsupportedAlgorithm { alg: alg.clone() }),
        }
    }
}

impl VerifiedToken {
    /// Whether the key that signed it has left the JWKS that it was found in.
    fn has_lost_its_signer(&self) -> bool {
        matches!(&self.signer, Signer::Key(key) if key.is_retired())
    }
}

impl SharedSecret {
    fn new(text: &Secret) -> Option<Self> {
        let key = DecodingKey::from_secret(text.expose().as_bytes()).ok()?;
        Some(Self {
            text: text.clone(),
            key,
        })
    }

    fn has_signed(&self, message: &[u8], signature: &str) -> bool {
        jsonwebtoken::crypto::verify(signature, message, &self.key, Algorithm::HS256).unwrap_or(false)
    }
}

impl<'a> Parts<'a> {
    fn split(token: &'a [u8]) -> Result<Self, TokenFault> {
        let not_a_jwt = || TokenFault::Malformed("it is not three parts joined by dots");
        let token = str::from_utf8(token).map_err(|_| not_a_jwt())?;
        let (message, signature) = token.rsplit_once('.').ok_or_else(not_a_jwt)?;
        let (header, payload) = message.split_once('.').ok_or_else(not_a_jwt)?;
        let header: Header = decode(header).ok_or(TokenFault::Malformed(
            "its header is not a JWT header in base64url",
        ))?;
        if header.crit.is_some() {
            return Err(TokenFault::Malformed(
                "its `crit` demands extensions, and the gateway knows none",
            ));
        }
        Ok(Self {
            header,
            payload,
            message: message.as_bytes(),
            signature,
        })
    }
}

fn decode<T: DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&BASE64.decode(part).ok()?).ok()
}
