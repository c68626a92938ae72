//! Names and authenticates what goes into Redis, so that being able to write there is worth nothing.

use aws_lc_rs::hmac::{self, HMAC_SHA256};
use serde::Serialize;
use serde::de::DeserializeOwned;

const TAG_LENGTH: usize = 32;

/// The version in a name. A signature covers the name, so an entry of one format cannot pass for one of another.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    /// Counters and the channel, and cached entries while the store has schema 1.
    V1,
    /// Cached entries from schema 2 on. No node that lacks that schema writes them.
    V2,
}

/// One deployment's key for naming and signing entries and messages.
pub struct EntryMac {
    key: hmac::Key,
    namespace: String,
}

impl EntryMac {
    /// `deployment` is the same on every node of one deployment, and differs between deployments.
    pub fn new(deployment: &[u8], configured_secret: &[u8]) -> Self {
        let derived = hmac::sign(&hmac::Key::new(HMAC_SHA256, configured_secret), deployment);
        let key = hmac::Key::new(HMAC_SHA256, derived.as_ref());
        let namespace = hex::encode(
            hmac::sign(&key, b"namespace")
                .as_ref()
                .get(..6)
                .unwrap_or_default(),
        );
        Self { key, namespace }
    }

    /// The Redis key for a thing. It is keyed, so it gives away no digest, subject or address.
    pub fn name(&self, format: Format, kind: &str, id: &[u8]) -> String {
        let version = match format {
            Format::V1 => "v1",
            Format::V2 => "v2",
        };
        format!(
            "aaf:{version}:{}:{kind}:{}",
            self.namespace,
            self.disguise(kind, id)
        )
    }

    /// What a name has in place of `id`.
    pub fn disguise(&self, kind: &str, id: &[u8]) -> String {
        let tag = hmac::sign(&self.key, &[b"name:", kind.as_bytes(), b":", id].concat());
        hex::encode(tag.as_ref().get(..16).unwrap_or_default())
    }

    /// A tag, then JSON. The tag covers `name`, so an entry is worthless under another.
    pub fn sign(&self, name: &str, value: &impl Serialize) -> Vec<u8> {
        let json = serde_json::to_vec(value).unwrap_or_default();
        [hmac::sign(&self.key, &covered(name, &json)).as_ref(), &json].concat()
    }

    pub fn verify<T: DeserializeOwned>(&self, name: &str, signed: &[u8]) -> Option<T> {
        let (tag, json) = signed.split_at_checked(TAG_LENGTH)?;
        hmac::verify(&self.key, &covered(name, json), tag).ok()?;
        serde_json::from_slice(json).ok()
    }
}

fn covered(name: &str, json: &[u8]) -> Vec<u8> {
    [b"entry:", name.as_bytes(), b"\n", json].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_opens_only_unchanged_under_its_own_name_and_secret() {
        let mac = EntryMac::new(b"store", b"secret");
        let signed = mac.sign("a", &7);
        assert_eq!(mac.verify::<u8>("a", &signed), Some(7));
        assert_eq!(mac.verify::<u8>("b", &signed), None);
        assert_eq!(
            EntryMac::new(b"other store", b"secret").verify::<u8>("a", &signed),
            None
        );
        assert_eq!(
            EntryMac::new(b"store", b"other secret").verify::<u8>("a", &signed),
            None
        );
        assert_eq!(
            mac.verify::<u8>("a", &[&signed[..TAG_LENGTH], b"8"].concat()),
            None
        );
    }
}
