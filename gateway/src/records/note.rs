//! What an audit entry says about its change: a sentence for people, and fields for programs.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{ControlAction, Controls, KeyRecord, rate_text};
use crate::clock::UnixTime;
use crate::policy::period;

/// Values by name, each written as the key API shows it.
type Values = Map<String, Value>;

/// The part of an audit entry that describes the change.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Note {
    pub detail: String,
    #[serde(flatten)]
    fields: Fields,
    /// The id of a child key's parent. It is only stored, and never read back.
    #[serde(skip)]
    parent: Option<String>,
}

/// The line of JSON that ends a stored note.
#[derive(Serialize)]
struct StoredFields<'a> {
    #[serde(flatten)]
    fields: &'a Fields,
    /// It must stay last: an agent's trail looks for it at the end, where no label or reason can be.
    #[serde(skip_serializing_if = "Option::is_none")]
    parent: Option<&'a str>,
}

/// All are `None` in an entry that version 0.2.0 or an earlier one wrote.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Fields {
    /// `None` for a new key.
    old: Option<Values>,
    new: Option<Values>,
    reason: Option<String>,
}

impl Note {
    /// `old` and `new` are JSON objects.
    pub(crate) fn new(detail: String, old: Value, new: Value) -> Self {
        let [old, new] = [old, new].map(|values| match values {
            Value::Object(values) => Some(values),
            _ => None,
        });
        let fields = Fields {
            old,
            new,
            reason: None,
        };
        Self {
            detail,
            fields,
            parent: None,
        }
    }

    pub(crate) fn of_new_key(detail: String, key: &KeyRecord) -> Self {
        Self::new(detail, Value::Null, key_values(key))
    }

    pub(crate) fn of_key_change(detail: String, old: &KeyRecord, new: &KeyRecord) -> Self {
        Self::new(detail, key_values(old), key_values(new)).without_kept_values()
    }

    /// For a key, a child key or a person. Only a person can have been revoked `before`.
    pub(crate) fn of_revocation(
        mut detail: String,
        before: Option<UnixTime>,
        at: UnixTime,
        reason: Option<&str>,
    ) -> Self {
        if let Some(reason) = reason {
            detail = format!("{detail}; reason: {reason}");
        }
        let [old, new] = [before, before.max(Some(at))].map(|time| json!({ "revoked_at": shown(time) }));
        Self::new(detail, old, new).because(reason)
    }

    pub(crate) fn of_controls(detail: String, action: ControlAction, old: &Controls, new: &Controls) -> Self {
        if action == ControlAction::Set {
            return Self::new(detail, setting_values(old), setting_values(new)).without_kept_values();
        }
        let [old, new] =
            [old, new].map(|controls| json!({ "suspended": controls.suspensions.is_suspended() }));
        Self::new(detail, old, new)
    }

    pub(crate) fn because(mut self, reason: Option<&str>) -> Self {
        self.fields.reason = reason.map(String::from);
        self
    }

    /// A child's row is soon deleted, so its agent's trail finds the entry by its parent.
    pub(crate) fn under(mut self, parent: &str) -> Self {
        self.parent = Some(parent.into());
        self
    }

    /// The text of the store's column `detail`: the sentence, and then the fields as one line of JSON. Older versions
    /// show it whole, as a sentence.
    pub(crate) fn to_stored(&self) -> String {
        let stored = StoredFields {
            fields: &self.fields,
            parent: self.parent.as_deref(),
        };
        let fields = serde_json::to_string(&stored).unwrap_or_default();
        format!("{}\n{fields}\n", self.detail)
    }

    /// No sentence of an older version ends in a line break, since they trim what users type. So nobody can forge
    /// fields by giving an older node a reason that looks like them.
    pub(crate) fn from_stored(stored: String) -> Self {
        let with_fields = stored.strip_suffix('\n').and_then(|lines| {
            let (detail, fields) = lines.rsplit_once('\n')?;
            Some(Self {
                detail: detail.into(),
                fields: serde_json::from_str(fields).ok()?,
                parent: None,
            })
        });
        with_fields.unwrap_or(Self {
            detail: stored,
            fields: Fields::default(),
            parent: None,
        })
    }

    fn without_kept_values(mut self) -> Self {
        if let (Some(old), Some(new)) = (&mut self.fields.old, &mut self.fields.new) {
            old.retain(|name, value| new.get(name) != Some(value));
            new.retain(|name, _| old.contains_key(name));
        }
        self
    }
}

fn key_values(key: &KeyRecord) -> Value {
    json!({
        "name": key.name,
        "type": key.key_type,
        "scopes": key.scopes,
        "expires_at": shown(key.expires_at),
        "revoked_at": shown(key.revoked_at),
        "rotated_to": key.rotated_to,
    })
}

fn setting_values(controls: &Controls) -> Value {
    let networks = controls.allow_from.as_ref().map(|list| list.networks());
    let allow_from: Option<Vec<String>> =
        networks.map(|networks| networks.iter().map(ToString::to_string).collect());
    json!({
        "rate_limit": controls.rate_limit.map(rate_text),
        "allow_from": allow_from,
        "require_mfa": controls.require_mfa,
        "max_key_life": controls.max_key_life.map(period::in_one_unit),
    })
}

fn shown(time: Option<UnixTime>) -> Option<String> {
    time.map(|time| time.to_string())
}
