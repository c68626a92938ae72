//! Reads a JWKS key by key, so that one key we cannot use does not cost us the others.

mod algorithm;
mod jwk;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use aws_lc_rs::signature::ParsedPublicKey;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde::Deserialize;
use serde_json::Value;

pub use self::algorithm::Algorithm;
use self::jwk::{Jwk, Material};

/// Limit (Tokens): Usable keys of a JWKS. Any after those are ignored. At most four are tried for a token with no
/// `kid`.
const MAX_KEYS: usize = 64;
/// Bounds the log lines that one JWKS can cause.
const MAX_SKIPPED: usize = 8;

/// The keys of one JWKS document.
#[derive(Default)]
pub struct KeySet {
    pub usable: Vec<Arc<PublicKey>>,
    pub skipped: Vec<SkippedKey>,
    pub document: String,
}

/// A key of the JWKS that can verify signatures.
pub struct PublicKey {
    kid: Option<String>,
    material: Material,
    algorithms: Vec<Algorithm>,
    /// Parsed once for each of `algorithms`. `jsonwebtoken` would parse and check it for each signature.
    parsed: Vec<ParsedPublicKey>,
    retired: AtomicBool,
}

/// An entry of the JWKS that cannot, and why.
#[derive(PartialEq)]
pub struct SkippedKey {
    pub kid: Option<String>,
    pub cause: &'static str,
}

impl KeySet {
    /// The set that `document` holds. Keys that it shares with this one stay the same objects, and this
    /// one's others are retired, which ends the tokens cached under them.
    pub fn succeed(&self, document: &str) -> Result<Self, String> {
        let json: Value = serde_json::from_str(document).map_err(|_| "it is not JSON")?;
        let entries = json
            .get("keys")
            .and_then(Value::as_array)
            .ok_or("it has no `keys` list")?;
        let mut next = Self {
            document: document.to_owned(),
            ..Self::default()
        };
        for entry in entries {
            match PublicKey::read(entry) {
                Ok(key) => next
                    .usable
                    .push(self.find(&key).cloned().unwrap_or_else(|| Arc::new(key))),
                Err(cause) if next.skipped.len() < MAX_SKIPPED => {
                    let kid = entry.get("kid").and_then(Value::as_str).map(String::from);
                    next.skipped.push(SkippedKey { kid, cause });
                }
                Err(_) => {}
            }
            if next.usable.len() == MAX_KEYS {
                break;
            }
        }
        for gone in self.usable.iter().filter(|old| next.find(old).is_none()) {
            gone.retired.store(true, Ordering::Release);
        }
        Ok(next)
    }

    /// This set's own copy of a key.
    pub fn find(&self, key: &PublicKey) -> Option<&Arc<PublicKey>> {
        self.usable.iter().find(|own| {
            own.kid == key.kid && own.material == key.material && own.algorithms == key.algorithms
        })
    }

    /// A token with no `kid` may be signed by any key of its algorithm. A few are tried, to bound the work.
    pub fn matching(&self, algorithm: Algorithm, kid: Option<&str>) -> Vec<Arc<PublicKey>> {
        let fits = |key: &&Arc<PublicKey>| {
            key.algorithms.contains(&algorithm) && (kid.is_none() || key.kid.as_deref() == kid)
        };
        self.usable.iter().filter(fits).take(4).cloned().collect()
    }
}

impl PublicKey {
    fn read(entry: &Value) -> Result<Self, &'static str> {
        let jwk = Jwk::deserialize(entry).map_err(|_| "it is not a JSON Web Key")?;
        let material = jwk.material()?;
        let algorithms = jwk.algorithms(&material)?;
        let parsed = algorithms.iter().map(|algorithm| material.parse(*algorithm));
        Ok(Self {
            kid: jwk.kid,
            parsed: parsed.collect::<Result<_, _>>()?,
            algorithms,
            material,
            retired: AtomicBool::new(false),
        })
    }

    pub fn has_signed(&self, algorithm: Algorithm, message: &[u8], signature: &str) -> bool {
        let mut forms = self.algorithms.iter().zip(&self.parsed);
        let Some((_, parsed)) = forms.find(|(own, _)| **own == algorithm) else {
            return false;
        };
        BASE64
            .decode(signature)
            .is_ok_and(|bytes| parsed.verify_sig(message, &bytes).is_ok())
    }

    pub fn is_retired(&self) -> bool {
        self.retired.load(Ordering::Acquire)
    }
}
