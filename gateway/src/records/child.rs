//! Child keys: short-lived keys that another key mints, and that never have more than it has.

use std::time::Duration;

use aws_lc_rs::constant_time;
use aws_lc_rs::hmac::{self, HMAC_SHA256};

use super::secret::new_key;
use super::{Digest, KeyRecord, KeyView};
use crate::clock::UnixTime;
use crate::config::Secret;
use crate::policy::Scopes;

/// Limit (Keys): Child keys of one parent that are neither expired nor revoked.
pub(crate) const MAX_LIVE_CHILDREN: i64 = 1000;
/// A parent cannot mint once this many of its children were revoked within [`REVOCATIONS_COUNT_FOR`].
pub(crate) const MAX_REVOKED_CHILDREN: i64 = 1000;
pub(crate) const REVOCATIONS_COUNT_FOR: Duration = Duration::from_hours(1);

const EXPIRY_DIGITS: usize = 9;
const TAG_DIGITS: usize = 12;

/// A row of the store. It holds nothing of its parent but the id.
pub struct ChildRecord {
    pub id: String,
    pub digest: Digest,
    pub parent: String,
    pub label: String,
    pub scopes: Scopes,
    pub hint: Option<String>,
    pub created_at: UnixTime,
    pub expires_at: UnixTime,
}

/// The fields that a [`Grant`](super::key::Grant) has only if it is for a child key.
#[derive(Clone, Debug, PartialEq)]
pub struct ParentLink {
    pub id: String,
    pub digest: Digest,
    /// The child's label.
    pub label: String,
}

/// A child as it is listed: `key` has no more life or scopes than its parent has.
pub struct ListedChild {
    pub key: KeyRecord,
    pub parent: String,
    pub label: String,
}

/// Appends the expiry and an authentication tag to each child key, so that a node can tell a live child from a guess
/// without asking the store. The stamp admits nobody: it only exempts the lookup from the limits on unknown keys.
pub(crate) struct ChildStamp(hmac::Key);

impl ListedChild {
    /// For the audit trail. An agent's trail knows a child's entry by the first word.
    pub(crate) fn summary(&self) -> String {
        format!("child \"{}\" of {}", self.label, self.parent)
    }

    pub fn view(self, now: UnixTime) -> KeyView {
        KeyView {
            parent: Some(self.parent),
            label: Some(self.label),
            ..self.key.view(now)
        }
    }
}

impl ChildStamp {
    /// How long a node caches that the store lacks a stamped key. A server that is being replaced may say so wrongly.
    pub const UNKNOWN_LIFETIME: Duration = Duration::from_secs(1);

    pub fn new(deployment: &[u8]) -> Self {
        let derived = hmac::sign(&hmac::Key::new(HMAC_SHA256, b"child key stamp"), deployment);
        Self(hmac::Key::new(HMAC_SHA256, derived.as_ref()))
    }

    pub fn new_key(&self, expires_at: UnixTime) -> Secret {
        let text = format!("{}{:0EXPIRY_DIGITS$x}", new_key().expose(), expires_at.seconds());
        format!("{text}{}", self.tag(text.as_bytes())).as_str().into()
    }

    /// Whether this deployment minted `key`, and its time is not over.
    pub fn vouches_for(&self, key: &[u8], now: UnixTime) -> bool {
        let Some((text, tag)) = key.split_last_chunk::<TAG_DIGITS>() else {
            return false;
        };
        let expires_at = text
            .last_chunk::<EXPIRY_DIGITS>()
            .and_then(|digits| i64::from_str_radix(str::from_utf8(digits).ok()?, 16).ok());
        expires_at.is_some_and(|expiry| now.seconds() < expiry)
            && constant_time::verify_slices_are_equal(self.tag(text).as_bytes(), tag).is_ok()
    }

    fn tag(&self, text: &[u8]) -> String {
        let mut tag = hex::encode(hmac::sign(&self.0, text));
        tag.truncate(TAG_DIGITS);
        tag
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_vouches_only_for_its_own_deployments_keys_as_they_were_minted_and_until_they_expire() {
        let stamp = ChildStamp::new(b"ours");
        let before = UnixTime::from_seconds(1_799_999_999);
        let expiry = UnixTime::from_seconds(1_800_000_000);
        let key = stamp.new_key(expiry).expose().as_bytes().to_vec();
        assert!(stamp.vouches_for(&key, before));
        assert!(!stamp.vouches_for(&key, expiry));
        assert!(!ChildStamp::new(b"theirs").vouches_for(&key, before));
        for place in 0..key.len() {
            let mut changed = key.clone();
            changed[place] = if key[place] == b'f' { b'e' } else { b'f' };
            assert!(!stamp.vouches_for(&changed, before), "{place}");
            assert!(!stamp.vouches_for(&key[..place], before), "{place}");
        }
    }
}
