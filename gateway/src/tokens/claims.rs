//! From the claims of a well-signed token to a person. No I/O, and the clock is passed in.

use serde_json::{Map, Value};

use super::fault::TokenFault;
use super::signer::Signer;
use crate::clock::UnixTime;
use crate::config::JwtSettings;
use crate::policy::{Holder, Identity, LEEWAY, Roles};

/// The methods in `amr` that Supabase counts as a second factor.
const SECOND_FACTORS: [&str; 4] = ["totp", "mfa/phone", "mfa/webauthn", "mfa/recovery_code"];

/// How the methods in `amr` start by which a person authorizes an OAuth client.
const OAUTH_METHODS: &str = "oauth_provider/";

type Claims = Map<String, Value>;

/// A token whose signature and claims were found good.
pub struct VerifiedToken {
    pub identity: Identity,
    /// As the token names them, whether or not the config has them.
    pub roles: Box<[Box<str>]>,
    pub issued_at: Option<UnixTime>,
    /// The `exp` claim, without leeway.
    pub expires_at: UnixTime,
    pub(super) signer: Signer,
}

impl VerifiedToken {
    /// Whether the key that signed it has left the JWKS that it was found in.
    pub(super) fn has_lost_its_signer(&self) -> bool {
        matches!(&self.signer, Signer::Key(key) if key.is_retired())
    }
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
    check_audience_and_issuer(claims, settings)?;
    if matches!(text("role"), Some("anon" | "service_role")) {
        return Err(TokenFault::NotAPerson);
    }
    if if_set(claims, "is_anonymous").is_some() && !settings.allow_anonymous {
        return Err(TokenFault::Anonymous);
    }
    let client_id = oauth_client(claims, settings)?;

    let org = match at_path(claims, &settings.org_claim) {
        Some(Value::String(org)) if !org.is_empty() => Some(org.clone()),
        Some(Value::Number(org)) if !org.is_f64() => Some(org.to_string()),
        _ => None,
    };
    let scopes = roles.scopes_of(strings(at_path(claims, &settings.role_claim)));
    let scopes = settings.oauth_clients.cap(scopes, client_id);
    let [aal, session, email] = ["aal", "session_id", "email"].map(|name| text(name).map(Box::from));
    let identity = Identity::new(
        subject,
        org.as_deref(),
        &scopes,
        Holder::Person {
            aal,
            session,
            email,
            client_id: client_id.map(Box::from),
        },
        Some(refused_from),
    )
    .with_second_factor_at(last_second_factor(claims, now));
    Ok(VerifiedToken {
        identity,
        roles: strings(at_path(claims, &settings.role_claim))
            .map(Box::from)
            .collect(),
        issued_at,
        expires_at,
        signer,
    })
}

fn check_audience_and_issuer(claims: &Claims, settings: &JwtSettings) -> Result<(), TokenFault> {
    let audiences = || strings(claims.get("aud"));
    if !audiences().any(|audience| audience == settings.audience) {
        return Err(TokenFault::Audience {
            claimed: audiences().map(String::from).collect(),
            required: settings.audience.clone(),
        });
    }
    let claimed = claims.get("iss");
    let issuer_is_right = match (claimed, &settings.issuer) {
        (None, _) | (_, None) => settings.allow_missing_issuer,
        (Some(claimed), Some(issuer)) => claimed.as_str() == Some(issuer),
    };
    if !issuer_is_right {
        return Err(TokenFault::Issuer {
            claimed: claimed.map(as_text),
            required: settings.issuer.clone(),
        });
    }
    Ok(())
}

/// The listed OAuth client that the token was issued to. `None` for a person's own token.
///
/// When a client passes a second factor, Supabase issues it a token with no `client_id`. Only `amr` then shows
/// that a client holds it, and nothing shows which.
fn oauth_client<'a>(claims: &'a Claims, settings: &JwtSettings) -> Result<Option<&'a str>, TokenFault> {
    let Some(client) = if_set(claims, "client_id") else {
        let entries = items(claims.get("amr")).iter();
        let mut methods = entries.filter_map(|entry| entry.get("method").unwrap_or(entry).as_str());
        if methods.any(|method| method.starts_with(OAUTH_METHODS)) {
            return Err(TokenFault::UnnamedOauthClient);
        }
        return Ok(None);
    };
    match client.as_str() {
        Some(id) if settings.oauth_clients.ceiling(id).is_some() => Ok(Some(id)),
        _ => Err(TokenFault::OauthClient {
            client_id: as_text(client),
        }),
    }
}

fn if_set<'a>(claims: &'a Claims, name: &str) -> Option<&'a Value> {
    claims
        .get(name)
        .filter(|value| !matches!(value, Value::Null | Value::Bool(false)))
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

fn as_text(claim: &Value) -> String {
    claim.as_str().map_or_else(|| claim.to_string(), String::from)
}

/// A claim that is one value or a list.
fn items(claim: Option<&Value>) -> &[Value] {
    match claim {
        Some(Value::Array(items)) => items,
        Some(single) => std::slice::from_ref(single),
        None => &[],
    }
}

/// A claim that is a string or a list of them.
fn strings(claim: Option<&Value>) -> impl Iterator<Item = &str> {
    items(claim).iter().filter_map(Value::as_str)
}

/// A top-level claim with dots in its own name, such as a URL, comes first.
fn at_path<'a>(claims: &'a Claims, path: &str) -> Option<&'a Value> {
    claims.get(path).or_else(|| {
        let mut names = path.split('.');
        let first = claims.get(names.next()?)?;
        names.try_fold(first, |value, name| value.get(name))
    })
}
