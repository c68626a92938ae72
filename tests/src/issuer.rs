//! A stand-in for Supabase that shares no JWT code with the gateway: it joins and signs the parts itself.

use std::sync::{Arc, Mutex};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair};
use aws_lc_rs::{hmac, rsa};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rustls::ServerConfig;
use serde_json::{Value, json};

use crate::mock::{Mock, reply};
use crate::process::free_port;
use crate::unix_now;

pub const ISSUER: &str = "https://project.supabase.test/auth/v1";
pub const DISCOVERY: &str = "/.well-known/openid-configuration";

pub struct Issuer {
    pub server: Mock,
    pub signer: Signer,
    answer: Arc<Mutex<(u16, String)>>,
}

pub struct Signer {
    pub kid: String,
    /// An RSA key signs with whichever of its algorithms this names.
    pub alg: &'static str,
    key: SigningKey,
}

enum SigningKey {
    Ecdsa(EcdsaKeyPair),
    Rsa(RsaKeyPair),
    EdDsa(Ed25519KeyPair),
    Hs256(Box<hmac::Key>),
}

impl Issuer {
    /// It serves its OpenID configuration at the usual path, and its keys at every other.
    pub fn start(tls: Option<ServerConfig>) -> Self {
        let scheme = if tls.is_some() { "https" } else { "http" };
        let answer = Arc::new(Mutex::new((500, String::new())));
        let shared = Arc::clone(&answer);
        let server = Mock::start(free_port(), tls, move |seen, to| {
            let (status, body) = shared.lock().unwrap().clone();
            if seen.target == DISCOVERY && status == 200 {
                let url = format!("{scheme}://{}", seen.headers.get("host").unwrap());
                let configuration = json!({ "issuer": url, "jwks_uri": format!("{url}/jwks") });
                return reply(to, 200, &configuration.to_string());
            }
            reply(to, status, &body)
        });
        let issuer = Self {
            server,
            signer: Signer::es256("first"),
            answer,
        };
        issuer.publish(&[&issuer.signer]);
        issuer
    }

    /// A token that has this server as its `iss`, the audience `api`, the subject `00u1` and these changes.
    pub fn token(&self, changes: Value) -> String {
        self.signer.plain_token(patched(
            json!({ "iss": self.server.url(), "aud": "api", "sub": "00u1" }),
            changes,
        ))
    }

    pub fn publish(&self, signers: &[&Signer]) {
        let keys: Vec<Value> = signers.iter().map(|signer| signer.jwk()).collect();
        self.answer_with(200, &json!({ "keys": keys }).to_string());
    }

    pub fn answer_with(&self, status: u16, body: &str) {
        *self.answer.lock().unwrap() = (status, body.into());
    }
}

impl Signer {
    fn new(kid: &str, alg: &'static str, key: SigningKey) -> Self {
        Self {
            kid: kid.into(),
            alg,
            key,
        }
    }

    pub fn es256(kid: &str) -> Self {
        let key = EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
        Self::new(kid, "ES256", SigningKey::Ecdsa(key))
    }

    pub fn es384(kid: &str) -> Self {
        let key = EcdsaKeyPair::generate(&signature::ECDSA_P384_SHA384_FIXED_SIGNING).unwrap();
        Self::new(kid, "ES384", SigningKey::Ecdsa(key))
    }

    pub fn rs256(kid: &str) -> Self {
        let key = RsaKeyPair::generate(rsa::KeySize::Rsa2048).unwrap();
        Self::new(kid, "RS256", SigningKey::Rsa(key))
    }

    pub fn eddsa(kid: &str) -> Self {
        Self::new(
            kid,
            "EdDSA",
            SigningKey::EdDsa(Ed25519KeyPair::generate().unwrap()),
        )
    }

    pub fn hs256(kid: &str, secret: &[u8]) -> Self {
        let key = hmac::Key::new(hmac::HMAC_SHA256, secret);
        Self::new(kid, "HS256", SigningKey::Hs256(Box::new(key)))
    }

    pub fn public_key(&self) -> &[u8] {
        match &self.key {
            SigningKey::Ecdsa(key) => key.public_key().as_ref(),
            SigningKey::Rsa(key) => key.public_key().as_ref(),
            SigningKey::EdDsa(key) => key.public_key().as_ref(),
            SigningKey::Hs256(_) => panic!("a secret has no public key"),
        }
    }

    pub fn jwk(&self) -> Value {
        let public = self.public_key();
        let own = match &self.key {
            SigningKey::Ecdsa(_) => {
                let (x, y) = public[1..].split_at(public.len() / 2);
                json!({ "kty": "EC", "crv": format!("P-{}", x.len() * 8), "x": encode(x), "y": encode(y) })
            }
            SigningKey::Rsa(key) => {
                let parts = rsa::PublicKeyComponents::<Vec<u8>>::from(key.public_key());
                json!({ "kty": "RSA", "n": encode(parts.n), "e": encode(parts.e) })
            }
            _ => json!({ "kty": "OKP", "crv": "Ed25519", "x": encode(public) }),
        };
        patched(
            own,
            json!({ "kid": self.kid, "alg": self.alg, "use": "sig", "key_ops": ["verify"] }),
        )
    }

    /// A token with [`claims`] and these changes.
    pub fn token(&self, changes: Value) -> String {
        self.sign(
            &json!({ "alg": self.alg, "typ": "JWT", "kid": self.kid }),
            &claims(changes),
        )
    }

    /// A token that has only these claims, and its times.
    pub fn plain_token(&self, claims: Value) -> String {
        let times = json!({ "iat": unix_now(), "exp": unix_now() + 3600 });
        self.sign(
            &json!({ "alg": self.alg, "kid": self.kid }),
            &patched(times, claims),
        )
    }

    pub fn sign(&self, header: &Value, claims: &Value) -> String {
        let text = format!("{}.{}", encode(header.to_string()), encode(claims.to_string()));
        let bytes = text.as_bytes();
        let random = SystemRandom::new();
        let signature = match &self.key {
            SigningKey::Ecdsa(key) => encode(key.sign(&random, bytes).unwrap()),
            SigningKey::EdDsa(key) => encode(key.sign(bytes)),
            SigningKey::Hs256(key) => encode(hmac::sign(key, bytes)),
            SigningKey::Rsa(key) => {
                let mut signature = vec![0; key.public_modulus_len()];
                key.sign(self.rsa_encoding(), &random, bytes, &mut signature)
                    .unwrap();
                encode(signature)
            }
        };
        format!("{text}.{signature}")
    }

    fn rsa_encoding(&self) -> &'static dyn signature::RsaEncoding {
        match self.alg {
            "RS256" => &signature::RSA_PKCS1_SHA256,
            "RS384" => &signature::RSA_PKCS1_SHA384,
            "RS512" => &signature::RSA_PKCS1_SHA512,
            "PS256" => &signature::RSA_PSS_SHA256,
            "PS384" => &signature::RSA_PSS_SHA384,
            "PS512" => &signature::RSA_PSS_SHA512,
            other => panic!("{other} is not for RSA"),
        }
    }
}

/// The claims of a person in `acme` who has no role. A null in `changes` removes a claim.
pub fn claims(changes: Value) -> Value {
    let now = unix_now();
    let usual = json!({
        "iss": ISSUER, "aud": "authenticated", "sub": "user-1", "iat": now, "exp": now + 3600,
        "role": "authenticated", "aal": "aal1", "session_id": "session-1", "email": "user-1@example.com",
        "is_anonymous": false, "app_metadata": { "org_id": "acme" }, "user_metadata": {},
    });
    patched(usual, changes)
}

/// One of the first two parts of a JWT.
pub fn decode_part(token: &str, index: usize) -> Value {
    serde_json::from_slice(
        &URL_SAFE_NO_PAD
            .decode(token.split('.').nth(index).unwrap())
            .unwrap(),
    )
    .unwrap()
}

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

fn patched(base: Value, changes: Value) -> Value {
    let (Value::Object(mut base), Value::Object(changes)) = (base, changes.clone()) else {
        return changes;
    };
    for (name, change) in changes {
        let old = base.remove(&name).unwrap_or_default();
        if !change.is_null() {
            base.insert(name, patched(old, change));
        }
    }
    base.into()
}
