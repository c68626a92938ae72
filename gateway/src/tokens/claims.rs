//! From the claims of a well-signed token to a person. No I/O, and the clock is passed in.

use serde_json::{Map, Value};

use super::VerifiedToken;
use crate::config::JwtSettings;
use crate::policy::{Holder, Identity, Roles};

/// Allowed between the issuer's clock and ours.
pub const LEEWAY_SECONDS: i64 = 30;

type Claims = Map<String, Value>;

/// The error is a reason code.
pub(super) fn accept(
    claims: &Claims,
    settings: &JwtSettings,
    roles: &Roles,
    now: i64,
) -> Result<VerifiedToken, &'static str> {
    let text = |name: &str| claims.get(name).and_then(Value::as_str).filter(|text| !text.is_empty());
    let time = |name: &str| match claims.get(name) {
        None | Some(Value::Null) => Ok(None),
        Some(value) => value.as_f64().map(|seconds| Some(seconds as i64)).ok_or("token_malformed"),
    };

    // Supabase's `anon` and `service_role` keys are well signed, and stop here.
    let subject = text("sub").ok_or("token_no_subject")?;
    let expires_at = time("exp")?.ok_or("token_no_expiry")?;
    let refused_from = expires_at.saturating_add(LEEWAY_SECONDS);
    if now >= refused_from {
        return Err("token_expired");
    }
    // A token dated in the future would also slip past `users revoke`.
    let issued_at = time("iat")?;
    if time("nbf")?.max(issued_at).is_some_and(|start| start > now + LEEWAY_SECONDS) {
        return Err("token_not_yet_valid");
    }
    if !strings(claims.get("aud")).any(|audience| audience == settings.audience) {
        return Err("token_audience");
    }
    let issuer_is_right = match (claims.get("iss"), &settings.issuer) {
        (None, _) | (_, None) => settings.allow_missing_issuer,
        (Some(claimed), Some(issuer)) => claimed.as_str() == Some(issuer),
    };
    if !issuer_is_right {
        return Err("token_issuer");
    }
    if matches!(text("role"), Some("anon" | "service_role")) {
        return Err("token_not_a_person");
    }
    let is_set = |name: &str| !matches!(claims.get(name), None | Some(Value::Null | Value::Bool(false)));
    if is_set("is_anonymous") && !settings.allow_anonymous {
        return Err("token_anonymous");
    }
    if is_set("client_id") && !settings.oauth_clients.iter().any(|client| text("client_id") == Some(client)) {
        return Err("token_oauth_client");
    }

    let org = match at_path(claims, &settings.org_claim) {
        Some(Value::String(org)) if !org.is_empty() => Some(org.clone()),
        Some(Value::Number(org)) if !org.is_f64() => Some(org.to_string()),
        _ => None,
    };
    let scopes = roles.scopes_of(strings(at_path(claims, &settings.role_claim)));
    let [aal, session, email] = ["aal", "session_id", "email"].map(|name| text(name).map(Box::from));
    let identity = Identity::new(
        subject,
        org.as_deref(),
        &scopes,
        Holder::Person { aal, session, email },
        Some(refused_from),
    );
    Ok(VerifiedToken { identity, issued_at, expires_at, signer: None })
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
