//! Takes a token apart.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::fault::TokenFault;
use crate::policy::Claims;

/// A token split at its dots. Nothing in it is verified yet.
pub struct Parts<'a> {
    pub header: Header,
    payload: &'a str,
    /// The header and the payload as they were signed.
    pub message: &'a [u8],
    pub signature: &'a str,
}

/// What a token says about how it was signed.
#[derive(Deserialize)]
pub struct Header {
    pub alg: String,
    pub kid: Option<String>,
    crit: Option<IgnoredAny>,
}

impl<'a> Parts<'a> {
    pub fn split(token: &'a [u8]) -> Result<Self, TokenFault> {
        let not_a_jwt = || TokenFault::Malformed("it is not three parts joined by dots");
        let token = str::from_utf8(token).map_err(|_| not_a_jwt())?;
        let (message, signature) = token.rsplit_once('.').ok_or_else(not_a_jwt)?;
        let (header, payload) = message.split_once('.').ok_or_else(not_a_jwt)?;
        let header: Header = decode(header).ok_or(TokenFault::Malformed(
            "its header is not a JWT header in base64url",
        ))?;
        if header.crit.is_some() {
            return Err(TokenFault::Malformed(
                "its `crit` demands extensions, and the gateway knows none",
            ));
        }
        Ok(Self {
            header,
            payload,
            message: message.as_bytes(),
            signature,
        })
    }

    /// Decodes the payload. It can be believed only once the signature is verified.
    pub fn claims(&self) -> Result<Claims, TokenFault> {
        decode(self.payload).ok_or(TokenFault::Malformed(
            "its payload is not a JSON object in base64url",
        ))
    }
}

fn decode<T: DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&BASE64.decode(part).ok()?).ok()
}
