//! A key: its row in the store, the part that authentication needs, and how it is shown.

use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize, Serializer};

use super::Digest;
use super::child::ParentLink;
use crate::clock::UnixTime;
use crate::policy::{Holder, Identity, KeyType, Scopes};

/// Both the default lifetime of a key and the age at which it is overdue for rotation.
pub(crate) const ROTATION_PERIOD: Duration = Duration::from_hours(90 * 24);
/// How near its expiry a key counts as expiring soon.
pub const EXPIRES_SOON: Duration = Duration::from_hours(14 * 24);

/// The part of a key that authentication needs. Redis caches it in this form, so adding a field that older nodes must
/// not ignore needs a new Redis format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub id: String,
    pub org: String,
    pub name: String,
    #[serde(rename = "type")]
    pub key_type: KeyType,
    pub scopes: Scopes,
    pub expires_at: Option<UnixTime>,
    pub revoked: bool,
    /// The column `suspended` of `store.query`. The gateway's own store keeps suspensions apart from keys.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub suspended: bool,
    /// Whether it has a successor.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub replaced: bool,
    /// For a child key. Such a grant never goes to Redis.
    #[serde(skip)]
    pub parent: Option<Box<ParentLink>>,
}

/// A row of the store. Times are Unix seconds.
#[derive(Clone, Debug)]
pub struct KeyRecord {
    pub id: String,
    pub digest: Digest,
    pub org: String,
    pub name: String,
    pub key_type: KeyType,
    pub scopes: Scopes,
    pub hint: Option<String>,
    pub created_at: UnixTime,
    pub expires_at: Option<UnixTime>,
    pub revoked_at: Option<UnixTime>,
    pub rotated_to: Option<String>,
    pub last_used_at: Option<UnixTime>,
}

/// Where a key is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Active,
    /// Has a successor, and works until the overlap ends.
    Rotated,
    Expired,
    Revoked,
    /// Active or rotated. Only a filter asks for this: no key is shown with it.
    Working,
}

/// A key as the CLI's `--json` and the key API show it.
#[derive(Serialize)]
pub struct KeyView {
    pub id: String,
    pub org: String,
    pub name: String,
    #[serde(rename = "type")]
    pub key_type: KeyType,
    pub scopes: Scopes,
    pub status: Status,
    pub hint: Option<String>,
    #[serde(serialize_with = "time")]
    pub created_at: UnixTime,
    #[serde(serialize_with = "optional_time")]
    pub expires_at: Option<UnixTime>,
    #[serde(serialize_with = "optional_time")]
    pub revoked_at: Option<UnixTime>,
    #[serde(serialize_with = "optional_time")]
    pub last_used_at: Option<UnixTime>,
    pub rotated_to: Option<String>,
    pub overdue: bool,
    /// The parent's id. Like `label`, it is set only for a child key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
}

/// Which keys to list. They come oldest first.
#[derive(Clone, Default)]
pub struct KeyFilter {
    pub id: Option<String>,
    pub org: Option<String>,
    pub name: Option<String>,
    pub unrevoked: bool,
    /// Only keys that this actor made, and that those made in turn. It is written as [`AuditFilter::by`](super::AuditFilter::by) is.
    pub created_by: Option<String>,
    /// Only keys that expire later than this after their creation, or never.
    pub life_over: Option<Duration>,
    pub status: Option<Status>,
    pub key_type: Option<KeyType>,
    /// Only active keys that expire within this time, and with [`Status::Working`] rotated ones too.
    pub expiring_within: Option<Duration>,
    /// Only active keys that are overdue for rotation.
    pub overdue: bool,
    /// Part of a name, id or hint.
    pub search: Option<String>,
}

impl Grant {
    pub(crate) fn identity(&self) -> Identity {
        let holder = Holder::Key {
            name: self.name.as_str().into(),
            key_type: self.key_type,
        };
        Identity::new(&self.id, Some(&self.org), &self.scopes, holder, self.expires_at)
    }
}

impl From<KeyRecord> for Grant {
    fn from(record: KeyRecord) -> Self {
        let KeyRecord {
            id,
            org,
            name,
            key_type,
            scopes,
            expires_at,
            revoked_at,
            rotated_to,
            ..
        } = record;
        Self {
            id,
            org,
            name,
            key_type,
            scopes,
            expires_at,
            revoked: revoked_at.is_some(),
            suspended: false,
            replaced: rotated_to.is_some(),
            parent: None,
        }
    }
}

impl KeyRecord {
    pub(crate) fn summary(&self) -> String {
        format!(
            "{} key \"{}\" with {}",
            self.key_type,
            self.name,
            self.scopes.as_str()
        )
    }

    pub fn status(&self, now: UnixTime) -> Status {
        match self {
            Self {
                revoked_at: Some(_), ..
            } => Status::Revoked,
            Self {
                expires_at: Some(expiry),
                ..
            } if now >= *expiry => Status::Expired,
            Self {
                rotated_to: Some(_), ..
            } => Status::Rotated,
            _ => Status::Active,
        }
    }

    /// Whether a request with this key is let in.
    pub fn works(&self, now: UnixTime) -> bool {
        matches!(self.status(now), Status::Active | Status::Rotated)
    }

    pub fn view(self, now: UnixTime) -> KeyView {
        let status = self.status(now);
        let Self {
            id,
            org,
            name,
            key_type,
            scopes,
            hint,
            created_at,
            expires_at,
            revoked_at,
            rotated_to,
            last_used_at,
            ..
        } = self;
        let overdue = status == Status::Active && created_at <= now - ROTATION_PERIOD;
        KeyView {
            id,
            org,
            name,
            key_type,
            scopes,
            status,
            hint,
            created_at,
            expires_at,
            revoked_at,
            last_used_at,
            rotated_to,
            overdue,
            parent: None,
            label: None,
        }
    }
}

impl Status {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Rotated => "rotated",
            Self::Expired => "expired",
            Self::Revoked => "revoked",
            Self::Working => "working",
        }
    }
}

impl FromStr for Status {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let all = [
            Self::Active,
            Self::Rotated,
            Self::Expired,
            Self::Revoked,
            Self::Working,
        ];
        let found = all
            .into_iter()
            .find(|status| status.as_str().eq_ignore_ascii_case(text));
        found.ok_or("the status must be working, active, rotated, expired or revoked")
    }
}

pub(super) fn time<S: Serializer>(time: &UnixTime, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(time)
}

fn optional_time<S: Serializer>(time: &Option<UnixTime>, serializer: S) -> Result<S::Ok, S::Error> {
    time.map(|time| time.to_string()).serialize(serializer)
}
