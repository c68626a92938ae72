//! One entry of a JWKS, read as a key that verifies signatures.

use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P384_SHA384_FIXED, ED25519, ParsedPublicKey, RsaPublicKeyComponents,
};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde::Deserialize;

use super::Algorithm;

const P256_COORDINATE_BYTES: usize = 32;
const P384_COORDINATE_BYTES: usize = 48;
const ED25519_KEY_BYTES: usize = 32;
const RSA_MODULUS_BITS: std::ops::RangeInclusive<usize> = 2048..=8192;

/// A JSON Web Key, as its issuer wrote it.
#[derive(Deserialize)]
pub(super) struct Jwk {
    pub kid: Option<String>,
    kty: String,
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

/// The numbers of a public key in one spelling, so that a key equals itself however it was written.
#[derive(PartialEq)]
pub(super) enum Material {
    P256 { point: Vec<u8> },
    P384 { point: Vec<u8> },
    Ed25519 { key: Vec<u8> },
    Rsa { modulus: Vec<u8>, exponent: Vec<u8> },
}

impl Jwk {
    /// The error says why the entry is of no use to the gateway.
    pub fn material(&self) -> Result<Material, &'static str> {
        // Some issuers write an empty list where they mean no list.
        let operations = self.key_ops.as_deref().unwrap_or_default();
        let may_verify = operations.is_empty() || operations.iter().any(|name| name == "verify");
        if !may_verify || self.purpose.as_deref().is_some_and(|purpose| purpose != "sig") {
            return Err("it is not for verifying signatures");
        }
        Ok(match (self.kty.as_str(), self.crv.as_deref()) {
            ("EC", Some("P-256")) => Material::P256 {
                point: self.point(P256_COORDINATE_BYTES)?,
            },
            ("EC", Some("P-384")) => Material::P384 {
                point: self.point(P384_COORDINATE_BYTES)?,
            },
            ("OKP", Some("Ed25519")) => Material::Ed25519 {
                key: bytes(self.x.as_deref())?,
            },
            ("RSA", _) => Material::Rsa {
                modulus: integer(self.n.as_deref())?,
                exponent: integer(self.e.as_deref())?,
            },
            _ => return Err("it is not a P-256, P-384, Ed25519 or RSA public key"),
        })
    }

    /// The one that its `alg` names. A key with no `alg` takes each that fits its type.
    pub fn algorithms(&self, material: &Material) -> Result<Vec<Algorithm>, &'static str> {
        let fitting = material.algorithms();
        let Some(alg) = &self.alg else {
            return Ok(fitting.to_vec());
        };
        match Algorithm::named(alg) {
            Some(algorithm) if fitting.contains(&algorithm) => Ok(vec![algorithm]),
            _ => Err("its alg is no signature algorithm for its type of key"),
        }
    }

    fn point(&self, coordinate_bytes: usize) -> Result<Vec<u8>, &'static str> {
        let x = coordinate(self.x.as_deref(), coordinate_bytes)?;
        let y = coordinate(self.y.as_deref(), coordinate_bytes)?;
        // 4 marks a point that has both of its coordinates.
        Ok([vec![4], x, y].concat())
    }
}

impl Material {
    fn algorithms(&self) -> &'static [Algorithm] {
        match self {
            Self::P256 { .. } => &[Algorithm::ES256],
            Self::P384 { .. } => &[Algorithm::ES384],
            Self::Ed25519 { .. } => &[Algorithm::EdDSA],
            Self::Rsa { .. } => &Algorithm::RSA,
        }
    }

    /// Checks the key once, so that one which could verify nothing is not counted as usable.
    pub fn parse(&self, algorithm: Algorithm) -> Result<ParsedPublicKey, &'static str> {
        let parsed = match self {
            Self::P256 { point } => ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point),
            Self::P384 { point } => ParsedPublicKey::new(&ECDSA_P384_SHA384_FIXED, point),
            Self::Ed25519 { key } if key.len() != ED25519_KEY_BYTES => return Err("it is not 32 bytes long"),
            Self::Ed25519 { key } => ParsedPublicKey::new(&ED25519, key),
            Self::Rsa { modulus, .. } if !RSA_MODULUS_BITS.contains(&bit_length(modulus)) => {
                return Err("its modulus is not 2048 to 8192 bits long");
            }
            Self::Rsa { modulus, exponent } => RsaPublicKeyComponents {
                n: modulus,
                e: exponent,
            }
            .to_parsed_public_key(algorithm.rsa_parameters().ok_or("its alg is not one for RSA")?),
        };
        parsed.map_err(|_| "its numbers do not make a valid key")
    }
}

/// Base64url is the standard, but issuers also write plain base64, padding and line breaks.
fn bytes(field: Option<&str>) -> Result<Vec<u8>, &'static str> {
    let text = field.ok_or("one of its numbers is missing")?;
    let standard = text.replace(['\r', '\n'], "").replace('+', "-").replace('/', "_");
    BASE64
        .decode(standard.trim_end_matches('='))
        .map_err(|_| "one of its numbers is not base64url")
}

/// Drops leading zeros, which Java's `BigInteger` writes as a sign.
fn integer(field: Option<&str>) -> Result<Vec<u8>, &'static str> {
    Ok(bytes(field)?.into_iter().skip_while(|byte| *byte == 0).collect())
}

/// Brings a number to its full width, since some issuers drop its leading zeros and others add one.
fn coordinate(field: Option<&str>, width: usize) -> Result<Vec<u8>, &'static str> {
    let digits = integer(field)?;
    let missing = width
        .checked_sub(digits.len())
        .ok_or("a coordinate is too long for its curve")?;
    Ok([vec![0; missing], digits].concat())
}

fn bit_length(integer: &[u8]) -> usize {
    integer
        .first()
        .map_or(0, |first| integer.len() * 8 - first.leading_zeros() as usize)
}
