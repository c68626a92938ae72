//! Making keys, and the few things that may be kept of one.

use std::fmt;

use rand::RngExt;
use rand::distr::Alphanumeric;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::clock;
use crate::config::Secret;
use crate::policy::KEY_PREFIX;

/// A key has 43 random letters and digits, which is 256 bits. It has no punctuation, so that a double click selects all
/// of it.
const RANDOM_CHARACTERS: usize = 43;
/// A shorter key gets no hint, since four characters would be too much of it.
const SHORTEST_KEY_WITH_HINT: usize = 32;
/// That of every id that [`new_id`] makes.
pub(crate) const ID_LENGTH: usize = 28;

/// The SHA-256 of a whole key.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Digest(pub [u8; 32]);

impl Digest {
    pub fn of(key: &[u8]) -> Self {
        Self(Sha256::digest(key).into())
    }

    pub fn from_hex(text: &str) -> Option<Self> {
        let mut bytes = [0; 32];
        hex::decode_to_slice(text, &mut bytes).ok().map(|()| Self(bytes))
    }
}

impl TryFrom<String> for Digest {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::from_hex(&text).ok_or("not a SHA-256 digest")
    }
}

impl From<Digest> for String {
    fn from(digest: Digest) -> Self {
        hex::encode(digest.0)
    }
}

/// The digest of a weak imported key could be cracked, so it is kept out of messages too.
impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Digest(..)")
    }
}

/// `rand::rng` is ChaCha12, seeded by the operating system.
pub(crate) fn new_key() -> Secret {
    let random: String = rand::rng()
        .sample_iter(Alphanumeric)
        .take(RANDOM_CHARACTERS)
        .map(char::from)
        .collect();
    format!("{KEY_PREFIX}{random}").as_str().into()
}

/// Starts with the time, so that ids sort by age and new ones land at the end of an index.
pub(crate) fn new_id() -> String {
    format!(
        "key_{:013x}{:011x}",
        clock::unix_micros(),
        rand::random::<u64>() >> 20
    )
}

/// Enough of a key to recognize it by.
pub(crate) fn hint(key: &str) -> Option<String> {
    let end = key
        .get(key.len().checked_sub(4)?..)
        .filter(|_| key.len() >= SHORTEST_KEY_WITH_HINT)?;
    Some(format!("{KEY_PREFIX}...{end}"))
}
