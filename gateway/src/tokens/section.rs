//! One issuer at work: the keys, the cache and the terms of `[jwt]`, or of one entry of `[issuers]`.

use std::collections::BTreeSet;
use std::sync::Arc;

use prometheus::IntCounter;

use super::cache::TokenCache;
use super::claims;
use super::fault::TokenFault;
use super::issuer_claims::IssuerTerms;
use super::jwks::Jwks;
use super::parts::{Header, Parts};
use super::signer::{SharedSecret, Signer};
use super::verified::VerifiedToken;
use crate::clock::UnixTime;
use crate::config::JwtSettings;
use crate::policy::{Claims, Issuer, Roles, Rule};
use crate::public_keys::Algorithm;
use crate::telemetry::metrics::METRICS;

/// Limit (Tokens): The memory that the verified tokens of one entry of `[issuers]` take.
const ISSUER_CACHE_BYTES: u64 = 32_000_000;

/// A reload that changes its terms or its keys makes a new one, and with it an empty cache.
pub struct Section {
    pub(super) terms: Terms,
    pub(super) jwks: Option<Arc<Jwks>>,
    pub(super) cache: TokenCache,
    secret: Option<SharedSecret>,
    /// Of tokens that were accepted and refused. `[jwt]` has none.
    counters: Option<[IntCounter; 2]>,
}

/// All of a config that bears on what a well-signed token means.
#[derive(PartialEq)]
pub(super) enum Terms {
    Jwt(Box<JwtTerms>),
    Issuer(IssuerTerms),
}

#[derive(PartialEq)]
pub(super) struct JwtTerms {
    pub settings: JwtSettings,
    pub roles: Roles,
    /// In lower case, since a service may compare subjects in any case.
    pub other_names: BTreeSet<String>,
    /// A cached token may have one of these as its `iss`, from before the config had it.
    pub other_urls: Vec<String>,
}

impl Section {
    pub(super) fn new(terms: Terms, jwks: Option<Arc<Jwks>>, cache_size: usize) -> Self {
        let (secret, cache_bytes, counters) = match &terms {
            Terms::Jwt(jwt) => {
                let secret = jwt.settings.hs256_secret.as_ref().and_then(SharedSecret::new);
                (secret, jwt.settings.cache_memory, None)
            }
            Terms::Issuer(IssuerTerms { issuer, .. }) => {
                let counter = |result| {
                    METRICS
                        .issuer_tokens
                        .with_label_values(&[issuer.name.as_str(), result])
                };
                (
                    None,
                    ISSUER_CACHE_BYTES,
                    Some(["accepted", "refused"].map(counter)),
                )
            }
        };
        Self {
            terms,
            jwks,
            cache: TokenCache::new(cache_bytes, cache_size),
            secret,
            counters,
        }
    }

    /// Its name under `[issuers]`. `None` for `[jwt]`.
    pub fn issuer(&self) -> Option<&str> {
        match &self.terms {
            Terms::Jwt(_) => None,
            Terms::Issuer(terms) => Some(&terms.issuer.name),
        }
    }

    pub fn jwks(&self) -> Option<&Jwks> {
        self.jwks.as_deref()
    }

    /// Whether there is anything to check a signature with.
    pub(super) fn can_verify(&self) -> bool {
        self.secret.is_some() || self.jwks().is_some_and(|jwks| jwks.key_count() > 0)
    }

    /// `claims` are those of `parts`. A token that `rule` would not take costs its issuer no fetch.
    pub(super) async fn verify(
        &self,
        parts: &Parts<'_>,
        claims: Claims,
        rule: &Rule,
        now: UnixTime,
    ) -> Result<VerifiedToken, TokenFault> {
        let outcome = if rule.takes_tokens_of(self.issuer()) {
            METRICS.token_verifications.inc();
            let signer = self.find_signer(parts, &claims).await;
            signer.and_then(|signer| self.accept(claims, signer, now))
        } else {
            Err(self.why_not_taken(&claims))
        };
        if let Some([accepted, refused]) = &self.counters {
            if outcome.is_ok() { accepted } else { refused }.inc();
        }
        outcome.map_err(|fault| match (&self.terms, fault) {
            (Terms::Issuer(terms), fault) => TokenFault::OfIssuer(terms.issuer.name.clone(), Box::new(fault)),
            // It may be a near miss of any issuer's.
            (Terms::Jwt(jwt), TokenFault::Issuer { claimed, .. }) if !jwt.other_names.is_empty() => {
                TokenFault::UnknownIssuer { claimed }
            }
            (Terms::Jwt(_), fault) => fault,
        })
    }

    fn why_not_taken(&self, claims: &Claims) -> TokenFault {
        match &self.terms {
            Terms::Jwt(jwt) if claims::check_issuer(claims, &jwt.settings).is_err() => {
                TokenFault::unknown_issuer(claims)
            }
            _ => TokenFault::NotInAuth(self.issuer().unwrap_or(Rule::JWT).into()),
        }
    }

    fn accept(&self, claims: Claims, signer: Signer, now: UnixTime) -> Result<VerifiedToken, TokenFault> {
        let jwt = match &self.terms {
            Terms::Issuer(terms) => return terms.accept(claims, signer, now),
            Terms::Jwt(jwt) => jwt,
        };
        let token = claims::accept(&claims, signer, &jwt.settings, &jwt.roles, now)?;
        match Issuer::split_subject(token.identity.subject()) {
            Some((name, _)) if jwt.other_names.contains(&name.to_ascii_lowercase()) => {
                Err(TokenFault::ForeignSubject(name.into()))
            }
            _ => Ok(token),
        }
    }

    /// The algorithm picks the source of the key, and each source has keys of its own family only.
    /// So a public key can never serve as an HMAC secret.
    async fn find_signer(&self, parts: &Parts<'_>, claims: &Claims) -> Result<Signer, TokenFault> {
        let Header { alg, kid, .. } = &parts.header;
        let Some(algorithm) = Algorithm::named(alg) else {
            return self.check_secret(parts);
        };
        let jwks = self
            .jwks()
            .ok_or_else(|| TokenFault::NoJwks { alg: alg.clone() })?;
        let candidates = match jwks.known_keys(algorithm, kid.as_deref()) {
            Some(keys) => keys,
            None => {
                // `[jwt]` also gets the tokens that name no issuer of the config, and fetches nothing for those.
                if let Terms::Jwt(jwt) = &self.terms {
                    claims::check_issuer(claims, &jwt.settings)?;
                }
                jwks.keys_for(algorithm, kid.as_deref()).await?
            }
        };
        let key = candidates
            .into_iter()
            .find(|key| key.has_signed(algorithm, parts.message, parts.signature));
        key.map(Signer::Key)
            .ok_or_else(|| TokenFault::WrongKey { kid: kid.clone() })
    }

    fn check_secret(&self, parts: &Parts<'_>) -> Result<Signer, TokenFault> {
        let alg = &parts.header.alg;
        if alg != "HS256" || self.issuer().is_some() {
            return Err(TokenFault::UnsupportedAlgorithm { alg: alg.clone() });
        }
        let secret = self.secret.as_ref().ok_or(TokenFault::NoSecret)?;
        if !secret.has_signed(parts.message, parts.signature) {
            return Err(TokenFault::WrongSecret);
        }
        Ok(Signer::Secret)
    }
}
