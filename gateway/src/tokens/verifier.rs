//! Checks a token's signature and claims, once for each token.

use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::cache::{TokenCache, TokenDigest};
use super::claims::{self, VerifiedToken};
use super::fault::TokenFault;
use super::jwks::Jwks;
use super::parts::{Header, Parts};
use super::signer::{SharedSecret, Signer};
use crate::clock::UnixTime;
use crate::config::JwtSettings;
use crate::policy::Roles;
use crate::public_keys::Algorithm;
use crate::telemetry::metrics::METRICS;

/// Verifies tokens by one set of settings and roles. A reload that changes either makes a new one, and
/// with it an empty cache.
pub struct Verifier {
    settings: JwtSettings,
    roles: Roles,
    secret: Option<SharedSecret>,
    jwks: Option<Arc<Jwks>>,
    cache: TokenCache,
}

impl Verifier {
    pub fn new(settings: &JwtSettings, roles: &Roles, jwks: Option<Arc<Jwks>>, cache_size: usize) -> Self {
        let secret = settings.hs256_secret.as_ref().and_then(SharedSecret::new);
        Self {
            settings: settings.clone(),
            roles: roles.clone(),
            secret,
            jwks,
            cache: TokenCache::new(settings.cache_memory, cache_size),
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
        let digest: TokenDigest = Sha256::digest(token).into();
        if let Some(cached) = self.cache.get(&digest, now) {
            METRICS.token_cache_hits.inc();
            return Ok(cached);
        }
        // Boxed, so that the future of a request with a cached token stays small.
        let verified = Box::pin(self.verify_anew(token, now)).await?;
        let verified = Arc::new(verified);
        self.cache.put(digest, &verified, now);
        Ok(verified)
    }

    /// Frees the memory of tokens that will never be used again.
    pub fn forget_expired(&self, now: UnixTime) {
        self.cache.forget_expired(now);
    }

    async fn verify_anew(&self, token: &[u8], now: UnixTime) -> Result<VerifiedToken, TokenFault> {
        let parts = Parts::split(token)?;
        METRICS.token_verifications.inc();
        let signer = self.find_signer(&parts).await?;
        let claims = parts.claims()?;
        claims::accept(&claims, signer, &self.settings, &self.roles, now)
    }

    /// The algorithm picks the source of the key, and each source has keys of its own family only.
    /// So a public key can never serve as an HMAC secret.
    async fn find_signer(&self, parts: &Parts<'_>) -> Result<Signer, TokenFault> {
        let Header { alg, kid, .. } = &parts.header;
        match Algorithm::named(alg) {
            None if alg == "HS256" => {
                let secret = self.secret.as_ref().ok_or(TokenFault::NoSecret)?;
                if !secret.has_signed(parts.message, parts.signature) {
                    return Err(TokenFault::WrongSecret);
                }
                Ok(Signer::Secret)
            }
            Some(algorithm) => {
                let jwks = self
                    .jwks
                    .as_ref()
                    .ok_or_else(|| TokenFault::NoJwks { alg: alg.clone() })?;
                let candidates = jwks.keys_for(algorithm, kid.as_deref()).await?;
                let key = candidates
                    .into_iter()
                    .find(|key| key.has_signed(algorithm, parts.message, parts.signature));
                key.map(Signer::Key)
                    .ok_or_else(|| TokenFault::WrongKey { kid: kid.clone() })
            }
            None => Err(TokenFault::UnsupportedAlgorithm { alg: alg.clone() }),
        }
    }
}
