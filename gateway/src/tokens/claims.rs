//! From the claims of a well-signed token of `[jwt]` to a person. No I/O, and the clock is passed in.

use serde_json::Value;

use super::fault::TokenFault;
use super::signer::Signer;
use super::verified::{Lifetime, VerifiedToken, as_text, check_audience};
use crate::clock::UnixTime;
use crate::config::JwtSettings;
use crate::policy::claims::{at_dotted_path, items, name_in, strings};
use crate::policy::{Claims, Holder, Identity, LEEWAY, Roles};

/// The methods in `amr` that Supabase counts as a second factor.
const SECOND_FACTORS: [&str; 4] = ["totp", "mfa/phone", "mfa/webauthn", "mfa/recovery_code"];

/// How the methods in `amr` start by which a person authorizes an OAuth client.
const OAUTH_METHODS: &str = "oauth_provider/";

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
    let lifetime = Lifetime::check(claims, now)?;
    check_audience(claims, std::slice::from_ref(&settings.audience), "jwt.audience")?;
    check_issuer(claims, settings)?;
    if matches!(text("role"), Some("anon" | "service_role")) {
        return Err(TokenFault::NotAPerson);
    }
    if if_set(claims, "is_anonymous").is_some() && !settings.allow_anonymous {
        return Err(TokenFault::Anonymous);
    }
    let client_id = oauth_client(claims, settings)?;

    let org = at_dotted_path(claims, &settings.org_claim).and_then(name_in);
    let scopes = roles.scopes_of(strings(at_dotted_path(claims, &settings.role_claim)));
    let scopes = settings.oauth_clients.cap(scopes, client_id);
    let [aal, session, email] = ["aal", "session_id", "email"].map(|name| text(name).map(Box::from));
    let identity = Identity::new(
        subject,
        org.as_deref(),
        &scopes,
        Holder::Person {
            issuer: None,
            aal,
            session,
            email,
            client_id: client_id.map(Box::from),
        },
        Some(lifetime.refused_from()),
    )
    .with_second_factor_at(last_second_factor(claims, now));
    Ok(VerifiedToken {
        identity,
        roles: strings(at_dotted_path(claims, &settings.role_claim))
            .map(Box::from)
            .collect(),
        granted: None,
        issued_at: lifetime.issued_at,
        expires_at: lifetime.expires_at,
        signer,
    })
}

pub(super) fn check_issuer(claims: &Claims, settings: &JwtSettings) -> Result<(), TokenFault> {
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
