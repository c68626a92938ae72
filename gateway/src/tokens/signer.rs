//! The two things that can sign a token.

use std::sync::Arc;

use jsonwebtoken::{Algorithm, DecodingKey};

use crate::config::Secret;
use crate::public_keys::PublicKey;

/// What a token's signature was verified with.
pub(super) enum Signer {
    Secret,
    Key(Arc<PublicKey>),
}

/// `hs256_secret`, ready to verify with.
pub(super) struct SharedSecret(DecodingKey);

impl SharedSecret {
    pub fn new(text: &Secret) -> Option<Self> {
        DecodingKey::from_secret(text.expose().as_bytes()).ok().map(Self)
    }

    pub fn has_signed(&self, message: &[u8], signature: &str) -> bool {
        jsonwebtoken::crypto::verify(signature, message, &self.0, Algorithm::HS256).unwrap_or(false)
    }
}
