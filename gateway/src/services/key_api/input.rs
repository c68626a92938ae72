//! The key API's bodies and queries.

use std::collections::HashMap;
use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};

use crate::clock;
use crate::config::Period;
use crate::keys::{AuditFilter, DEFAULT_OVERLAP, Expiry, KeyFilter, NewKey};
use crate::policy::{Denial, KeyType, Scopes};
use crate::text::{closest, may_hold_credential};

const DEFAULT_PAGE: usize = 100;
const MAX_PAGE: usize = 1000;
const PARAMETERS: [&str; 7] = ["limit", "cursor", "status", "search", "expiring_within", "overdue", "key"];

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

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
pub(super) struct Rotate {
    overlap: Option<String>,
    #[serde(default, alias = "expires", deserialize_with = "expiry")]
    expires_at: Expiry,
}

pub(super) struct Query(HashMap<String, String>);

/// No body is an empty object.
pub(super) fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Denial> {
    let text = encoding_rs::UTF_8.decode(body);
    let json = Some(text.0.trim()).filter(|json| !json.is_empty()).unwrap_or("{}");
    if text.2 || !json.starts_with('{') {
        return Err(invalid("the body must be a JSON object in UTF-8"));
    }
    serde_json::from_str(json).map_err(|error| match error.to_string() {
        cause if may_hold_credential(&cause) || cause.len() > 300 => {
            invalid("the body has a field or a value that is not allowed")
        }
        cause => invalid(&format!("the body is not valid: {cause}")),
    })
}

pub(super) fn invalid(cause: &str) -> Denial {
    Denial::new(400, "key_request_invalid", sentence(cause))
}

pub(super) fn sentence(cause: &str) -> String {
    let mut letters = cause.chars();
    letters.next().map(|first| first.to_ascii_uppercase()).into_iter().chain(letters).collect()
}

impl Create {
    pub fn into_new_key(self, own_org: &str) -> Result<NewKey, Denial> {
        if self.org.is_some_and(|org| org != own_org) {
            return Err(Denial::new(
                403,
                "org_mismatch",
                "A caller can create keys only in its own organization",
            ));
        }
        if self.scopes.iter().flatten().any(|scope| !Scopes::is_valid_name(scope)) {
            return Err(invalid("each item of `scopes` must be the name of one scope"));
        }
        let (key_type, scopes) = (self.key_type.unwrap_or(KeyType::Agent), self.scopes.map(Scopes::from));
        Ok(NewKey { org: own_org.into(), name: self.name, key_type, scopes, expiry: self.expires_at })
    }
}

impl Rotate {
    pub fn into_terms(self) -> Result<(Duration, Expiry), Denial> {
        let overlap: Option<Period> = read("overlap", self.overlap.as_ref())?;
        Ok((overlap.map_or(DEFAULT_OVERLAP, |period| period.0), self.expires_at))
    }
}

impl Query {
    pub fn parse(query: &str) -> Result<Self, Denial> {
        let pairs: HashMap<String, String> =
            url::form_urlencoded::parse(query.as_bytes()).into_owned().collect();
        if pairs.values().any(|value| value.contains('\0')) {
            return Err(invalid("the query contains a NUL character"));
        }
        // A misspelt filter would list keys that it was meant to leave out.
        let mut strangers = pairs.keys().filter(|name| !PARAMETERS.contains(&name.as_str()));
        if let Some(meant) = strangers.find_map(|name| closest(name, PARAMETERS)) {
            return Err(invalid(&format!("a query parameter is misspelt: did you mean `{meant}`?")));
        }
        Ok(Self(pairs))
    }

    pub fn limit(&self) -> Result<usize, Denial> {
        let limit = self.0.get("limit").map_or(Some(DEFAULT_PAGE), |text| text.parse().ok());
        limit
            .filter(|limit| (1..=MAX_PAGE).contains(limit))
            .ok_or_else(|| invalid(&format!("`limit` must be from 1 to {MAX_PAGE}")))
    }

    pub fn key_filter(&self) -> Result<KeyFilter, Denial> {
        Ok(KeyFilter {
            org: None,
            status: self.get("status")?,
            expiring_within: self.get::<Period>("expiring_within")?.map(|period| clock::seconds(period.0)),
            overdue: self.get("overdue")?.unwrap_or(false),
            search: self.get("search")?,
            after: self.get("cursor")?,
        })
    }

    pub fn audit_filter(&self) -> Result<AuditFilter, Denial> {
        Ok(AuditFilter { org: None, target: self.get("key")?, before: self.get("cursor")? })
    }

    fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Denial> {
        read(name, self.0.get(name).filter(|text| !text.is_empty()))
    }
}

fn read<T: FromStr<Err: Display>>(name: &str, text: Option<&String>) -> Result<Option<T>, Denial> {
    text.map(|text| text.parse().map_err(|cause| invalid(&format!("`{name}` is not valid: {cause}"))))
        .transpose()
}

/// `null` means never, as it does in the objects that the API returns.
fn expiry<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Expiry, D::Error> {
    Option::<String>::deserialize(deserializer)?
        .map_or(Ok(Expiry::Never), |text| text.parse().map_err(serde::de::Error::custom))
}
