//! A private key that signs JWTs, and its public half as a JWK.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, Ed25519KeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

/// Parsed once: `jsonwebtoken` would parse the key again for each signature.
pub struct SigningKey {
    pair: Pair,
    jwk: Value,
    encoded_header: String,
}

enum Pair {
    P256(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

impl SigningKey {
    pub fn from_der(der: &[u8]) -> Result<Self, &'static str> {
        let pair = EcdsaKeyPair::from_private_key_der(&ECDSA_P256_SHA256_FIXED_SIGNING, der)
            .map(Pair::P256)
            .or_else(|_| Ed25519KeyPair::from_pkcs8_maybe_unchecked(der).map(Pair::Ed25519))
            .map_err(|_| "an assertion key must be P-256 or Ed25519")?;
        // Members are in the order that RFC 7638 hashes them in, so the `kid` is the key's thumbprint
        // and the same on every node.
        let (algorithm, mut jwk) = match &pair {
            Pair::P256(pair) => {
                let point = pair.public_key().as_ref();
                let part = |range| BASE64.encode(point.get(range).unwrap_or_default());
                (
                    "ES256",
                    json!({ "crv": "P-256", "kty": "EC", "x": part(1..33), "y": part(33..65) }),
                )
            }
            Pair::Ed25519(pair) => (
                "EdDSA",
                json!({ "crv": "Ed25519", "kty": "OKP", "x": BASE64.encode(pair.public_key()) }),
            ),
        };
        let kid = BASE64.encode(Sha256::digest(jwk.to_string()));
        if let Some(members) = jwk.as_object_mut() {
            members.extend(
                [("kid", kid.as_str()), ("alg", algorithm), ("use", "sig")]
                    .map(|(k, v)| (k.into(), v.into())),
            );
        }
        let encoded_header = BASE64.encode(json!({ "alg": algorithm, "kid": kid, "typ": "JWT" }).to_string());
        Ok(Self {
            pair,
            jwk,
            encoded_header,
        })
    }

    pub fn jwk(&self) -> &Value {
        &self.jwk
    }

    pub fn sign(&self, claims: &Value) -> Option<String> {
        let message = format!("{}.{}", self.encoded_header, BASE64.encode(claims.to_string()));
        let signature = match &self.pair {
            Pair::P256(pair) => pair.sign(&SystemRandom::new(), message.as_bytes()).ok()?,
            Pair::Ed25519(pair) => pair.try_sign(message.as_bytes()).ok()?,
        };
        Some(format!("{message}.{}", BASE64.encode(signature)))
    }
}
