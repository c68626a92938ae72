//! The tokens that are verified already, bounded in memory and in number.

use std::sync::Arc;

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::verified::VerifiedToken;
use crate::clock::UnixTime;

/// The SHA-256 of a token. The token itself is not kept.
pub(super) type TokenDigest = [u8; 32];

/// The cache's own cost for a token: its slot and index entry, its share of the record of evicted tokens, and the
/// spare room of tables that grow by doubling.
const BOOKKEEPING_BYTES: usize = 256;
/// The two counts in front of an `Arc`'s value.
const ARC_HEADER_BYTES: usize = 2 * size_of::<usize>();
/// About what a token costs. It only sets how many shards the cache has.
const USUAL_BYTES: u64 = 1024;

/// Spares a token that comes again the check of its signature. When it is full, the least used go.
pub(super) struct TokenCache(Cache<TokenDigest, Arc<VerifiedToken>, MemoryWeight>);

/// Weighs a token by its memory.
#[derive(Clone)]
struct MemoryWeight {
    /// No token weighs less, so that one limit on weight bounds their number too.
    minimum: u64,
}

impl TokenCache {
    pub fn new(max_bytes: u64, max_tokens: usize) -> Self {
        // The least weight at which one token more than `max_tokens` does not fit.
        let minimum = max_bytes / (max_tokens as u64 + 1) + 1;
        let expected_tokens = (max_bytes / USUAL_BYTES).min(max_tokens as u64).max(1);
        Self(Cache::with_weighter(
            expected_tokens as usize,
            max_bytes,
            MemoryWeight { minimum },
        ))
    }

    /// A token that has expired, or whose key has left the JWKS, is dropped instead.
    pub fn get(&self, digest: &TokenDigest, now: UnixTime) -> Option<Arc<VerifiedToken>> {
        let token = self.0.get(digest)?;
        if now < token.expires_at && !token.has_lost_its_signer() {
            return Some(token);
        }
        self.0.remove(digest);
        None
    }

    /// A token that only the leeway lets in is not kept.
    pub fn put(&self, digest: TokenDigest, token: &Arc<VerifiedToken>, now: UnixTime) {
        if now < token.expires_at {
            self.0.insert(digest, Arc::clone(token));
        }
    }

    pub fn forget_expired(&self, now: UnixTime) {
        self.0.retain(|_, token| now < token.expires_at);
    }
}

impl Weighter<TokenDigest, Arc<VerifiedToken>> for MemoryWeight {
    fn weight(&self, _: &TokenDigest, token: &Arc<VerifiedToken>) -> u64 {
        let own = allocated(ARC_HEADER_BYTES + size_of::<VerifiedToken>());
        let roles = token.roles.iter().map(|role| role.len());
        let blocks = roles
            .chain([size_of_val(&*token.roles)])
            .chain(token.granted.iter().map(|scopes| scopes.as_str().len()))
            .chain(token.identity.heap_blocks());
        let held: usize = blocks.map(allocated).sum();
        self.minimum.max((BOOKKEEPING_BYTES + own + held) as u64)
    }
}

/// The memory that a block takes. The allocator rounds up to a size class, by as much as a quarter.
fn allocated(bytes: usize) -> usize {
    (bytes + bytes / 4).next_multiple_of(16)
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use sha2::{Digest, Sha256};

    use super::*;
    use crate::config::JwtSettings;
    use crate::policy::Roles;
    use crate::tokens::claims;
    use crate::tokens::signer::Signer;

    const NOW: UnixTime = UnixTime::from_seconds(1000);

    /// How many of 2000 tokens the cache keeps, if each has 1000 bytes in the claim `large`.
    fn kept(max_bytes: u64, max_tokens: usize, large: &str) -> usize {
        let settings = JwtSettings {
            issuer: None,
            allow_missing_issuer: true,
            audience: "authenticated".into(),
            jwks: None,
            hs256_secret: None,
            org_claim: "org".into(),
            role_claim: "roles".into(),
            allow_anonymous: false,
            oauth_clients: Default::default(),
            cache_memory: max_bytes,
        };
        let mut claims = json!({ "sub": "someone", "aud": "authenticated", "exp": 2000 });
        claims[large] = json!("x".repeat(1000));
        let token = claims::accept(
            claims.as_object().unwrap(),
            Signer::Secret,
            &settings,
            &Roles::default(),
            NOW,
        );
        let token = Arc::new(token.unwrap());
        let cache = TokenCache::new(max_bytes, max_tokens);
        for number in 0..2000_u32 {
            cache.put(Sha256::digest(number.to_be_bytes()).into(), &token, NOW);
        }
        cache.0.len()
    }

    #[test]
    fn every_claim_that_is_kept_counts_against_the_memory() {
        let small = kept(500_000, 250_000, "unread");
        assert!((500..1500).contains(&small), "{small}");
        for claim in ["sub", "org", "roles", "email", "session_id", "aal"] {
            let large = kept(500_000, 250_000, claim);
            assert!((100..300).contains(&large), "{claim}: {large}");
        }
    }

    #[test]
    fn the_number_is_bounded_too() {
        for max_tokens in [1, 2, 10] {
            assert_eq!(kept(32_000_000, max_tokens, "email"), max_tokens);
        }
        assert!((400..=500).contains(&kept(32_000_000, 500, "email")));
    }

    #[test]
    fn no_memory_keeps_no_token() {
        assert_eq!(kept(0, 250_000, "unread"), 0);
    }
}
