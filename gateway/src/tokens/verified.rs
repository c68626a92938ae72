//! A token that was found good, and the checks of its claims that are the same for every issuer.

use serde_json::Value;

use super::fault::TokenFault;
use super::signer::Signer;
use crate::clock::UnixTime;
use crate::policy::claims::strings;
use crate::policy::{Claims, Identity, LEEWAY, Scopes};

/// A token whose signature and claims were found good.
pub struct VerifiedToken {
    pub identity: Identity,
    /// As the token names them, whether or not the config has them.
    pub roles: Box<[Box<str>]>,
    /// What its issuer's `scope_claim` holds, whether or not the config has those scopes.
    pub granted: Option<Scopes>,
    pub issued_at: Option<UnixTime>,
    /// The `exp` claim, without leeway.
    pub expires_at: UnixTime,
    pub(super) signer: Signer,
}

/// The times of a token that is valid now.
pub(super) struct Lifetime {
    pub issued_at: Option<UnixTime>,
    pub expires_at: UnixTime,
}

impl VerifiedToken {
    /// Whether the key that signed it has left the JWKS that it was found in.
    pub(super) fn has_lost_its_signer(&self) -> bool {
        matches!(&self.signer, Signer::Key(key) if key.is_retired())
    }
}

impl Lifetime {
    pub fn check(claims: &Claims, now: UnixTime) -> Result<Self, TokenFault> {
        let expires_at = time(claims, "exp")?.ok_or(TokenFault::NoExpiry)?;
        if now >= expires_at + LEEWAY {
            return Err(TokenFault::Expired {
                seconds_ago: now.seconds_since(expires_at),
            });
        }
        // A token dated in the future would also slip past `users revoke`.
        let issued_at = time(claims, "iat")?;
        let starts_at = time(claims, "nbf")?.max(issued_at);
        if let Some(start) = starts_at.filter(|start| *start > now + LEEWAY) {
            return Err(TokenFault::NotYetValid {
                seconds_ahead: start.seconds_since(now),
            });
        }
        Ok(Self {
            issued_at,
            expires_at,
        })
    }

    pub fn refused_from(&self) -> UnixTime {
        self.expires_at + LEEWAY
    }
}

/// `aud` must hold one of `required`, which the config has as `setting`.
pub(super) fn check_audience(
    claims: &Claims,
    required: &[String],
    setting: &'static str,
) -> Result<(), TokenFault> {
    let claimed = || strings(claims.get("aud"));
    if claimed().any(|audience| required.iter().any(|required| required == audience)) {
        return Ok(());
    }
    Err(TokenFault::Audience {
        claimed: claimed().map(String::from).collect(),
        required: required.join(" or "),
        setting,
    })
}

/// A claim in Unix seconds.
pub(super) fn time(claims: &Claims, claim: &'static str) -> Result<Option<UnixTime>, TokenFault> {
    match claims.get(claim) {
        None | Some(Value::Null) => Ok(None),
        Some(value) => value
            .as_f64()
            .map(|seconds| Some(UnixTime::from_seconds(seconds as i64)))
            .ok_or(TokenFault::TimeNotANumber { claim }),
    }
}

pub(super) fn as_text(claim: &Value) -> String {
    claim.as_str().map_or_else(|| claim.to_string(), String::from)
}
