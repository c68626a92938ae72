//! From the claims of a well-signed token to a person. No I/O, and the clock is passed in.

use std::time::Duration;

use serde_json::{Map, Value};

use super::fault::TokenFault;
use super::signer::Signer;
use crate::clock::UnixTime;
use crate::config::JwtSettings;
use crate::policy::{Holder, Identity, Roles};

/// Allowed between the issuer's clock and ours.
pub const LEEWAY: Duration = Duration::from_secs(30);

/// The methods in `amr` that Supabase counts as a second factor.
const SECOND_FACTORS: [&str; 4] = ["totp", "mfa/phone", "mfa/webauthn", "mfa/recovery_code"];

type Claims = Map<String, Value>;

/// A token whose signature and claims were found good.
pub struct VerifiedToken {
    pub identity: Identity,
    pub issued_at: Option<UnixTime>,
    /// The `exp` claim, without leeway.
    pub expires_at: UnixTime,
    pub(super) signer: Signer,
    pub(super) provenance: Provenance,
}

impl VerifiedToken {
    /// The size of each block of memory that it alone holds.
    pub(super) fn heap_blocks(&self) -> impl Iterator<Item = usize> {
        self.identity.heap_blocks().chain(self.provenance.heap_blocks())
    }

    /// Whether the key that signed it has left the JWKS that it was found in.
    pub(super) fn has_lost_its_signer(&self) -> bool {
        matches!(&self.signer, Signer::Key(key) if key.is_retired())
    }
}

/// The claims that `[jwt]` has a say on. They stay with a token, so that a reload can judge it again.
pub(super) struct Provenance {
    audiences: Vec<String>,
    issuer: Option<Value>,
    is_anonymous: bool,
    oauth_client: Option<Value>,
}

pub(super) fn accept(
    claims: &Claims,
    signer: Signer,
    settings: &JwtSettings,
    roles: &Roles,
    now: UnixTime,
) -> Result<VerifiedToken, TokenFault> {
    let text = |name: &str| {
        claims
            .get(name)
            .and_then(Value::as_str)
            .filter(|text| !text.is_empty())
    };

    // Supabase's `anon` and `service_role` keys are well signed, and stop here.
    let subject = text("sub").ok_or(TokenFault::NoSubject)?;
    let expires_at = time(claims, "exp")?.ok_or(TokenFault::NoExpiry)?;
    let refused_from = expires_at + LEEWAY;
    if now >= refused_from {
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
    let provenance = Provenance::read(claims);
    provenance.check_audience_and_issuer(settings)?;
    if matches!(text("role"), Some("anon" | "service_role")) {
        return Err(TokenFault::NotAPerson);
    }
    provenance.check_sign_in(settings)?;

    let org = match at_path(claims, &settings.org_claim) {
        Some(Value::String(org)) if !org.is_empty() => Some(org.clone()),
        Some(Value::Number(org)) if !org.is_f64() => Some(org.to_string()),
        _ => None,
    };
    let mut scopes = roles.scopes_of(strings(at_path(claims, &settings.role_claim)));
    if let Some(ceiling) = text("client_id").and_then(|client| settings.oauth_clients.get(client)) {
        scopes = scopes.capped_at(ceiling);
    }
    let [aal, session, email] = ["aal", "session_id", "email"].map(|name| text(name).map(Box::from));
    let identity = Identity::new(
        subject,
        org.as_deref(),
        &scopes,
        Holder::Person { aal, session, email },
        Some(refused_from),
    )
    .with_second_factor_at(last_second_factor(claims, now));
    Ok(VerifiedToken {
        identity,
        issued_at,
        expires_at,
        signer,
        provenance,
    })
}

impl Provenance {
    fn read(claims: &Claims) -> Self {
        let if_set = |name: &str| {
            claims
                .get(name)
                .filter(|value| !matches!(value, Value::Null | Value::Bool(false)))
        };
        let mut audiences: Vec<String> = strings(claims.get("aud")).map(String::from).collect();
        audiences.shrink_to_fit();
        Self {
            audiences,
            issuer: claims.get("iss").cloned(),
            is_anonymous: if_set("is_anonymous").is_some(),
            oauth_client: if_set("client_id").cloned(),
        }
    }

    fn heap_blocks(&self) -> impl Iterator<Item = usize> {
        let list = self.audiences.capacity() * size_of::<String>();
        let audiences = self.audiences.iter().map(String::capacity);
        let others = self.issuer.iter().chain(&self.oauth_client).map(heap_size);
        audiences.chain(others).chain([list])
    }

    pub fn check_audience_and_issuer(&self, settings: &JwtSettings) -> Result<(), TokenFault> {
        if !self.audiences.contains(&settings.audience) {
            return Err(TokenFault::Audience {
                claimed: self.audiences.clone(),
                required: settings.audience.clone(),
            });
        }
        let issuer_is_right = match (&self.issuer, &settings.issuer) {
            (None, _) | (_, None) => settings.allow_missing_issuer,
            (Some(claimed), Some(issuer)) => claimed.as_str() == Some(issuer),
        };
        if !issuer_is_right {
            return Err(TokenFault::Issuer {
                claimed: self.issuer.as_ref().map(as_text),
                required: settings.issuer.clone(),
            });
        }
        Ok(())
    }

    /// Anonymous sign-ins and OAuth clients get in only where the config says so.
    pub fn check_sign_in(&self, settings: &JwtSettings) -> Result<(), TokenFault> {
        if self.is_anonymous && !settings.allow_anonymous {
            return Err(TokenFault::Anonymous);
        }
        let Some(client) = &self.oauth_client else {
            return Ok(());
        };
        let is_listed = |id: &str| !id.is_empty() && settings.oauth_clients.contains_key(id);
        if !client.as_str().is_some_and(is_listed) {
            return Err(TokenFault::OauthClient {
                client_id: as_text(client),
            });
        }
        Ok(())
    }
}

/// When the person last passed a second factor. An entry of `amr` that is a plain string has no time and proves
/// nothing. Nor does a time in the future, which would stay recent for too long.
fn last_second_factor(claims: &Claims, now: UnixTime) -> Option<UnixTime> {
    let passed_at = |entry: &Value| {
        let method = entry.get("method")?.as_str()?;
        let at = UnixTime::from_seconds(entry.get("timestamp")?.as_f64()? as i64);
        (SECOND_FACTORS.contains(&method) && at <= now + LEEWAY).then_some(at)
    };
    claims.get("amr")?.as_array()?.iter().filter_map(passed_at).max()
}

/// A claim in Unix seconds.
fn time(claims: &Claims, claim: &'static str) -> Result<Option<UnixTime>, TokenFault> {
    match claims.get(claim) {
        None | Some(Value::Null) => Ok(None),
        Some(value) => value
            .as_f64()
            .map(|seconds| Some(UnixTime::from_seconds(seconds as i64)))
            .ok_or(TokenFault::TimeNotANumber { claim }),
    }
}

/// Exact for text. For any other value it is an upper bound: a few characters of JSON can take a whole node of a map.
fn heap_size(claim: &Value) -> usize {
    match claim {
        Value::String(text) => text.capacity(),
        other => other.to_string().len() * 128,
    }
}

fn as_text(claim: &Value) -> String {
    claim.as_str().map_or_else(|| claim.to_string(), String::from)
}

/// A claim that is a string or a list of them.
fn strings(claim: Option<&Value>) -> impl Iterator<Item = &str> {
    let items = match claim {
        Some(Value::Array(items)) => items.as_slice(),
        Some(single) => std::slice::from_ref(single),
        None => &[],
    };
    items.iter().filter_map(Value::as_str)
}

/// A top-level claim with dots in its own name, such as a URL, comes first.
fn at_path<'a>(claims: &'a Claims, path: &str) -> Option<&'a Value> {
    claims.get(path).or_else(|| {
        let mut names = path.split('.');
        let first = claims.get(names.next()?)?;
        names.try_fold(first, |value, name| value.get(name))
    })
}
