//! The bodies that edit keys, revoke them in bulk, and change controls. Each refuses an unknown field.

use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::input::{self, expiry, invalid, scopes};
use crate::admin::{KeyEdit, Precondition, Selection, Settings, Update, parse_key_life};
use crate::policy::Denial;
use crate::records::{Expiry, Owner, parse_rate};

/// The body of a request to edit a key.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
pub(super) struct Edit {
    #[serde(default, deserialize_with = "present")]
    scopes: Option<Vec<String>>,
    #[serde(default, alias = "expires", deserialize_with = "present_expiry")]
    expires_at: Option<Expiry>,
    #[serde(default)]
    expected: Precondition,
}

/// The body of a request to revoke many keys. All keys must be asked for, so that a missing name revokes none.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
pub(super) struct RevokeAll {
    #[serde(default, deserialize_with = "present")]
    name: Option<String>,
    #[serde(default, deserialize_with = "present")]
    created_by: Option<String>,
    #[serde(default)]
    all: bool,
    #[serde(default)]
    pub dry_run: bool,
    pub reason: Option<String>,
}

/// The body of a request to suspend. It has no precondition, since nothing may stand in the way of a suspension.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
pub(super) struct Suspend {
    pub reason: Option<String>,
    #[serde(default)]
    pub force: bool,
}

/// The body of a request to resume.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
pub(super) struct Resume {
    pub reason: Option<String>,
    #[serde(default)]
    pub expected: Precondition,
    #[serde(default)]
    pub force: bool,
}

/// The body of a request to change settings. A missing field keeps its setting, and `null` clears it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
pub(super) struct Set {
    #[serde(default, deserialize_with = "update")]
    rate_limit: Update<String>,
    #[serde(default, deserialize_with = "update")]
    allow_from: Update<Vec<String>>,
    #[serde(default, deserialize_with = "update")]
    require_mfa: Update<bool>,
    #[serde(default, deserialize_with = "update")]
    max_key_life: Update<String>,
    #[serde(default)]
    pub expected: Precondition,
    #[serde(default)]
    pub force: bool,
}

impl Edit {
    pub fn into_edit(self) -> Result<KeyEdit, Denial> {
        Ok(KeyEdit {
            scopes: self.scopes.map(scopes).transpose()?,
            expiry: self.expires_at,
            expected: self.expected,
        })
    }
}

impl RevokeAll {
    pub fn selection(&self, own_org: &str) -> Result<Selection, Denial> {
        match (&self.name, &self.created_by, self.all) {
            (Some(name), None, false) => Ok(Selection::Of(Owner::agent(own_org, name))),
            (None, Some(maker), false) => Ok(Selection::CreatedBy(maker.clone())),
            (None, None, true) => Ok(Selection::Of(Owner::org(own_org))),
            _ => Err(invalid("give exactly one of `name`, `created_by` and `all`")),
        }
    }
}

impl Set {
    pub fn into_settings(self) -> Result<Settings, Denial> {
        Ok(Settings {
            rate_limit: parse_update("rate_limit", self.rate_limit, |text| {
                Update::parse(&text, parse_rate)
            })?,
            allow_from: parse_update("allow_from", self.allow_from, |networks| {
                networks.join(",").parse().map(Update::Set)
            })?,
            require_mfa: match self.require_mfa {
                Update::Keep => None,
                Update::Clear => Some(false),
                Update::Set(is_required) => Some(is_required),
            },
            max_key_life: parse_update("max_key_life", self.max_key_life, |text| {
                Update::parse(&text, parse_key_life)
            })?,
        })
    }
}

/// The `reason` in the body of a request to revoke one key. All else is ignored, because version 0.2.0 revoked the key
/// whatever the body held.
pub(super) fn reason_in(body: &[u8]) -> Result<Option<String>, Denial> {
    let fields: Value = input::parse(body).unwrap_or_default();
    match fields.get("reason") {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(reason)) => Ok(Some(reason.clone())),
        Some(_) => Err(invalid("`reason` must be a string")),
    }
}

fn parse_update<Given, T>(
    field: &str,
    update: Update<Given>,
    parse: impl Fn(Given) -> Result<Update<T>, String>,
) -> Result<Update<T>, Denial> {
    match update {
        Update::Keep => Ok(Update::Keep),
        Update::Clear => Ok(Update::Clear),
        Update::Set(given) => {
            parse(given).map_err(|cause| invalid(&format!("`{field}` is not valid: {cause}")))
        }
    }
}

/// For a field that may be left out, but not be `null`.
fn present<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

fn present_expiry<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Expiry>, D::Error> {
    expiry(deserializer).map(Some)
}

fn update<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Update<T>, D::Error> {
    Ok(Option::deserialize(deserializer)?.map_or(Update::Clear, Update::Set))
}
