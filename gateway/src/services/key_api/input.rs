//! The key API's bodies.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};

use crate::admin::{DEFAULT_OVERLAP, NewKey};
use crate::policy::{Denial, KeyType, Reason, Scopes};
use crate::records::Expiry;
use crate::text::may_hold_credential;

/// An unknown field is refused: a misspelt `expires_at` must not make a key that lasts longer.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
pub(super) struct Create {
    name: String,
    #[serde(rename = "type")]
    key_type: Option<KeyType>,
    org: Option<String>,
    scopes: Option<Vec<String>>,
    #[serde(default, alias = "expires", deserialize_with = "expiry")]
    expires_at: Expiry,
}

/// The body of a request to rotate a key.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
pub(super) struct Rotate {
    overlap: Option<String>,
    #[serde(default, alias = "expires", deserialize_with = "expiry")]
    expires_at: Expiry,
}

/// No body is an empty object.
pub(in crate::services) fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Denial> {
    let (text, _, is_broken) = encoding_rs::UTF_8.decode(body);
    let json = Some(text.trim()).filter(|json| !json.is_empty()).unwrap_or("{}");
    if is_broken || !json.starts_with('{') {
        return Err(invalid("the body must be a JSON object in UTF-8"));
    }
    serde_json::from_str(json).map_err(|error| match error.to_string() {
        cause if may_hold_credential(&cause) || cause.len() > 300 => {
            invalid("the body has a field or a value that is not allowed")
        }
        cause => invalid(&format!("the body is not valid: {cause}")),
    })
}

pub(in crate::services) fn invalid(cause: &str) -> Denial {
    Denial::new(Reason::KeyRequestInvalid, sentence(cause))
}

pub(in crate::services) fn sentence(cause: &str) -> String {
    let mut letters = cause.chars();
    letters
        .next()
        .map(|first| first.to_ascii_uppercase())
        .into_iter()
        .chain(letters)
        .collect()
}

impl Create {
    pub fn into_new_key(self, own_org: &str) -> Result<NewKey, Denial> {
        if self.org.is_some_and(|org| org != own_org) {
            return Err(Denial::from(Reason::OrgMismatch));
        }
        Ok(NewKey {
            org: own_org.into(),
            name: self.name,
            key_type: self.key_type.unwrap_or(KeyType::Agent),
            scopes: self.scopes.map(scopes).transpose()?,
            expiry: self.expires_at,
        })
    }
}

impl Rotate {
    pub fn into_terms(self) -> Result<(Duration, Expiry), Denial> {
        let overlap = self
            .overlap
            .as_deref()
            .map_or(Ok(DEFAULT_OVERLAP), Expiry::period);
        Ok((
            overlap.map_err(|cause| invalid(&format!("`overlap` is not valid: {cause}")))?,
            self.expires_at,
        ))
    }
}

pub(super) fn scopes(names: Vec<String>) -> Result<Scopes, Denial> {
    if names.iter().any(|name| !Scopes::is_valid_name(name)) {
        return Err(invalid("each item of `scopes` must be the name of one scope"));
    }
    Ok(Scopes::from(names))
}

/// `null` means never, as it does in the objects that the API returns.
pub(super) fn expiry<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Expiry, D::Error> {
    Option::<String>::deserialize(deserializer)?.map_or(Ok(Expiry::Never), |text| {
        text.parse().map_err(serde::de::Error::custom)
    })
}
