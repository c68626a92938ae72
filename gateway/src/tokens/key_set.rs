//! Reads a JWKS key by key, so that one key we cannot use does not cost us the others.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, ParsedPublicKey};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::{Algorithm, DecodingKey};
use serde::Deserialize;
use serde_json::Value;

const MAX_KEYS: usize = 64;

#[derive(Default)]
pub(super) struct KeySet(pub Vec<Arc<PublicKey>>);

enum Material {
    /// Parsed once. `jsonwebtoken` would parse it, and check its point, for each signature.
    P256(ParsedPublicKey),
    Other(DecodingKey),
}

pub(super) struct PublicKey {
    key: Material,
    algorithm: Algorithm,
    jwk: Jwk,
    retired: AtomicBool,
}

#[derive(Deserialize, PartialEq)]
struct Jwk {
    kty: String,
    kid: Option<String>,
    alg: Option<String>,
    #[serde(rename = "use")]
    purpose: Option<String>,
    key_ops: Option<Vec<String>>,
    crv: Option<String>,
    x: Option<String>,
    y: Option<String>,
    n: Option<String>,
    e: Option<String>,
}

impl KeySet {
    /// The set that `document` holds. Keys that it shares with this one stay the same objects, and this
    /// one's others are retired, which ends the tokens cached under them.
    pub fn succeed(&self, document: &str) -> Result<Self, String> {
        let document: Value = serde_json::from_str(document).map_err(|_| "the answer is not JSON")?;
        let entries =
            document.get("keys").and_then(Value::as_array).ok_or("the answer has no `keys` list")?;
        let usable = entries.iter().filter_map(|entry| PublicKey::new(Jwk::deserialize(entry).ok()?));
        let keep = |key: PublicKey| {
            self.0.iter().find(|old| old.jwk == key.jwk).cloned().unwrap_or_else(|| Arc::new(key))
        };
        let next = Self(usable.take(MAX_KEYS).map(keep).collect());
        for gone in self.0.iter().filter(|old| !next.0.iter().any(|key| Arc::ptr_eq(key, old))) {
            gone.retired.store(true, Ordering::Release);
        }
        Ok(next)
    }

    /// A token with no `kid` may be signed by any key of its algorithm. A few are tried, to bound the work.
    pub fn matching(&self, algorithm: Algorithm, kid: Option<&str>) -> Vec<Arc<PublicKey>> {
        let fits = |key: &&Arc<PublicKey>| {
            key.algorithm == algorithm && (kid.is_none() || key.jwk.kid.as_deref() == kid)
        };
        self.0.iter().filter(fits).take(4).cloned().collect()
    }
}

impl PublicKey {
    /// `None` for symmetric keys, other algorithms, and keys that are not for verifying signatures.
    fn new(jwk: Jwk) -> Option<Self> {
        let (algorithm, key) = match (jwk.kty.as_str(), jwk.crv.as_deref()) {
            ("EC", Some("P-256")) => {
                (Algorithm::ES256, DecodingKey::from_ec_components(jwk.x.as_ref()?, jwk.y.as_ref()?))
            }
            ("OKP", Some("Ed25519")) => (Algorithm::EdDSA, DecodingKey::from_ed_components(jwk.x.as_ref()?)),
            ("RSA", _) => {
                (Algorithm::RS256, DecodingKey::from_rsa_components(jwk.n.as_ref()?, jwk.e.as_ref()?))
            }
            _ => return None,
        };
        let is_for_us = jwk.alg.as_ref().is_none_or(|alg| alg.parse().ok() == Some(algorithm))
            && jwk.purpose.as_deref().is_none_or(|purpose| purpose == "sig")
            && jwk
                .key_ops
                .as_ref()
                .is_none_or(|operations| operations.iter().any(|operation| operation == "verify"));
        let key = match (algorithm, key.ok()?) {
            (Algorithm::ES256, key) => Material::P256(
                ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, key.try_get_as_bytes().ok()?).ok()?,
            ),
            (_, key) => Material::Other(key),
        };
        is_for_us.then_some(Self { key, algorithm, jwk, retired: AtomicBool::new(false) })
    }

    pub fn has_signed(&self, message: &[u8], signature: &str) -> bool {
        match &self.key {
            Material::P256(key) => {
                BASE64.decode(signature).is_ok_and(|bytes| key.verify_sig(message, &bytes).is_ok())
            }
            Material::Other(key) => {
                jsonwebtoken::crypto::verify(signature, message, key, self.algorithm).unwrap_or(false)
            }
        }
    }

    pub fn is_retired(&self) -> bool {
        self.retired.load(Ordering::Acquire)
    }
}
