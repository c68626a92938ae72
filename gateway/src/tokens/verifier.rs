//! Leads a token to the one issuer that its `iss` names, and has it checked once.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use serde_json::Value;
use sha2::{Digest, Sha256};

use super::cache::TokenDigest;
use super::fault::TokenFault;
use super::pacing;
use super::parts::Parts;
use super::section::{Section, Terms};
use super::verified::VerifiedToken;
use crate::clock::UnixTime;
use crate::policy::{Claims, Rule};
use crate::telemetry::metrics::METRICS;

const HINT_SLOTS: usize = 1 << 17;

/// Verifies the tokens of all the issuers of one config.
pub struct Verifier {
    /// That of `[jwt]` comes first.
    sections: Vec<Arc<Section>>,
    /// The places of the entries of `[issuers]`, by their `iss`.
    places: HashMap<String, usize>,
    /// By a few bits of a token's digest, the place of the section that last had such a token. It spares a reused
    /// token the decoding of its `iss`, and a wrong hint costs only that. It is empty with one section.
    hints: Box<[AtomicU16]>,
}

impl Verifier {
    pub(super) fn new(sections: Vec<Arc<Section>>) -> Self {
        let place = |(place, section): (usize, &Arc<Section>)| match &section.terms {
            Terms::Issuer(terms) => Some((terms.issuer.url.clone(), place)),
            Terms::Jwt(_) => None,
        };
        let slots = if sections.len() > 1 { HINT_SLOTS } else { 0 };
        Self {
            places: sections.iter().enumerate().filter_map(place).collect(),
            hints: std::iter::repeat_with(AtomicU16::default).take(slots).collect(),
            sections,
        }
    }

    pub fn sections(&self) -> &[Arc<Section>] {
        &self.sections
    }

    /// Whether there is anything to check some issuer's signatures with.
    pub fn can_verify(&self) -> bool {
        self.sections.iter().any(|section| section.can_verify())
    }

    /// A count that rises whenever a key may have left a set.
    pub fn key_changes(&self) -> u64 {
        let sets = self.sections.iter().filter_map(|section| section.jwks());
        sets.map(|jwks| jwks.changes()).sum()
    }

    /// `rule` only spares work. A cached token of any issuer is returned, and `decide` says whether the rule takes it.
    pub async fn verify(
        &self,
        token: &[u8],
        rule: &Rule,
        now: UnixTime,
    ) -> Result<Arc<VerifiedToken>, TokenFault> {
        let digest: TokenDigest = Sha256::digest(token).into();
        let hinted = self
            .hint(&digest)
            .map_or(0, |hint| hint.load(Ordering::Relaxed).into());
        match self.cached(hinted, &digest, now) {
            Some(cached) => Ok(cached),
            // Boxed, so that the future of a request with a cached token stays small.
            None => Box::pin(self.verify_by_issuer(token, digest, rule, now)).await,
        }
    }

    /// Frees the memory of tokens that will never be used again.
    pub fn forget_expired(&self, now: UnixTime) {
        self.sections
            .iter()
            .for_each(|section| section.cache.forget_expired(now));
    }

    async fn verify_by_issuer(
        &self,
        token: &[u8],
        digest: TokenDigest,
        rule: &Rule,
        now: UnixTime,
    ) -> Result<Arc<VerifiedToken>, TokenFault> {
        // Before the second look in the cache, since a request ahead in the queue may have the same token.
        pacing::wait_for_turn().await;
        let parts = Parts::split(token)?;
        let claims = parts.claims()?;
        let (place, section) = self.section_for(&claims)?;
        let verified = match self.cached(place, &digest, now) {
            Some(cached) => cached,
            None => {
                let verified = Arc::new(section.verify(&parts, claims, rule, now).await?);
                section.cache.put(digest, &verified, now);
                verified
            }
        };
        if let (Some(hint), Ok(place)) = (self.hint(&digest), u16::try_from(place)) {
            hint.store(place, Ordering::Relaxed);
        }
        Ok(verified)
    }

    /// `[jwt]` gets what no entry of `[issuers]` claims, since it may take tokens with no `iss`.
    fn section_for(&self, claims: &Claims) -> Result<(usize, &Section), TokenFault> {
        let named = claims
            .get("iss")
            .and_then(Value::as_str)
            .and_then(|iss| self.places.get(iss))
            .copied();
        let place = named.unwrap_or(0);
        match self.sections.get(place) {
            Some(section) if named.is_some() || section.issuer().is_none() => Ok((place, section)),
            _ => Err(TokenFault::unknown_issuer(claims)),
        }
    }

    fn cached(&self, place: usize, digest: &TokenDigest, now: UnixTime) -> Option<Arc<VerifiedToken>> {
        let token = self.sections.get(place)?.cache.get(digest, now)?;
        METRICS.token_cache_hits.inc();
        Some(token)
    }

    fn hint(&self, digest: &TokenDigest) -> Option<&AtomicU16> {
        let [a, b, c, ..] = *digest;
        self.hints
            .get(u32::from_le_bytes([a, b, c, 0]) as usize % HINT_SLOTS)
    }
}
