//! Reads the credential headers, and picks the one that a route goes by.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName, HeaderValue};
use serde::Deserialize;

use super::{Denial, Reason, Rule, subprotocols};

pub const AGENT_KEY: HeaderName = HeaderName::from_static("x-agent-key");

/// What every key starts with.
pub const KEY_PREFIX: &str = "aaf_";
/// Limit (Keys): Characters in an API key.
const MAX_KEY_LENGTH: usize = 256;

/// The credentials in a request. Not `Debug`, so that it cannot be printed.
pub struct Presented<'a> {
    key: Option<&'a [u8]>,
    /// A token, or a key if it has a key's prefix.
    bearer: Option<&'a [u8]>,
    /// A key or a token from a WebSocket handshake's subprotocols.
    offered: Option<Vec<u8>>,
}

/// The credential that decides. Not `Debug`, so that it cannot be printed.
#[derive(Clone, Copy)]
pub enum Credential<'a> {
    /// Well formed, so worth a lookup.
    Key(&'a [u8]),
    Token(&'a [u8]),
}

/// A place for a credential that a route takes only if it says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Carrier {
    /// A key in `Authorization`.
    Bearer,
    Subprotocol,
}

impl Carrier {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Bearer => "bearer",
            Self::Subprotocol => "subprotocol",
        }
    }
}

/// Whether this could be a key: `aaf_`, then printable ASCII, 256 characters at most.
pub fn is_well_formed_key(key: &[u8]) -> bool {
    // With no early exit, the compiler checks many bytes at a time.
    let is_printable = || {
        key.iter()
            .fold(true, |so_far, byte| so_far & (b' '..=b'~').contains(byte))
    };
    has_key_prefix(key) && key.len() <= MAX_KEY_LENGTH && is_printable()
}

impl<'a> Presented<'a> {
    pub fn read(headers: &'a HeaderMap) -> Result<Self, Denial> {
        let key = at_most_one(
            headers,
            &AGENT_KEY,
            "The request has more than one X-Agent-Key header",
        )?;
        let authorization = at_most_one(
            headers,
            &AUTHORIZATION,
            "The request has more than one Authorization header",
        )?;
        Ok(Self {
            key,
            bearer: authorization.and_then(bearer),
            offered: None,
        })
    }

    /// Adds the credential in a WebSocket handshake's subprotocols, if the rule takes one there.
    pub fn read_subprotocols(&mut self, headers: &HeaderMap, rule: &Rule) -> Result<(), Denial> {
        if rule.websocket_credentials {
            self.offered = subprotocols::credential(headers)?;
        }
        Ok(())
    }

    /// A key wins over a token, and a bad key never falls back to one.
    pub fn choose(&self, rule: &Rule) -> Result<Credential<'_>, Denial> {
        match self.key_for(rule)? {
            Some(key) if is_well_formed_key(key) => return Ok(Credential::Key(key)),
            Some(_) => return Err(Reason::KeyMalformed.into()),
            None => {}
        }
        match self.bearer_for(rule)? {
            Some(bearer) if has_key_prefix(bearer) => Err(Denial::key_in_authorization(rule)),
            Some(token) if rule.takes_tokens() => Ok(Credential::Token(token)),
            _ => Err(rule.missing_credential()),
        }
    }

    /// Where the credential that [`Presented::choose`] picks came. `None` if it is in its usual header.
    pub fn carrier(&self, rule: &Rule) -> Option<Carrier> {
        if rule.takes_keys && self.key.is_some() {
            return None;
        }
        if rule.bearer_keys && self.bearer.is_some_and(has_key_prefix) {
            return Some(Carrier::Bearer);
        }
        let offered = self.offered.as_deref()?;
        let offers_key = rule.takes_keys && has_key_prefix(offered);
        (offers_key || self.bearer.is_none()).then_some(Carrier::Subprotocol)
    }

    /// The key, from the places in which the rule takes one.
    fn key_for(&self, rule: &Rule) -> Result<Option<&[u8]>, Denial> {
        if !rule.takes_keys {
            return Ok(None);
        }
        let bearer_key = self
            .bearer
            .filter(|bearer| rule.bearer_keys && has_key_prefix(bearer));
        let in_headers = agreed(
            self.key,
            bearer_key,
            "The request has different keys in X-Agent-Key and Authorization",
        )?;
        agreed(
            in_headers,
            self.offered.as_deref().filter(|offered| has_key_prefix(offered)),
            "The request has different keys in a header and a subprotocol",
        )
    }

    /// The bearer token, for which a subprotocol may stand in.
    fn bearer_for(&self, rule: &Rule) -> Result<Option<&[u8]>, Denial> {
        let offered = self.offered.as_deref();
        agreed(
            self.bearer,
            offered.filter(|offered| rule.takes_tokens() && !has_key_prefix(offered)),
            "The request has different tokens in Authorization and a subprotocol",
        )
    }
}

/// The credential that is in either of two places. If it is in both, they must not differ.
fn agreed<'a>(
    one: Option<&'a [u8]>,
    other: Option<&'a [u8]>,
    message: &'static str,
) -> Result<Option<&'a [u8]>, Denial> {
    match (one, other) {
        (Some(one), Some(other)) if one != other => Err(Denial::new(Reason::CredentialRepeated, message)),
        _ => Ok(one.or(other)),
    }
}

/// Whether an `Authorization` value has the scheme `Bearer`.
pub(super) fn is_bearer(authorization: &[u8]) -> bool {
    bearer(authorization).is_some()
}

/// Whether an `Authorization` value is `Bearer aaf_…`.
pub(super) fn is_bearer_key(authorization: &[u8]) -> bool {
    bearer(authorization).is_some_and(has_key_prefix)
}

/// Whether an `Authorization` value of any scheme has a key in it, as a word or as a name or password of `Basic`.
pub(super) fn holds_key(authorization: &[u8]) -> bool {
    let has_key = |text: &[u8]| {
        let mut words = text.split(|byte| !byte.is_ascii_alphanumeric() && !b"-_".contains(byte));
        words.any(has_key_prefix)
    };
    let decoded = || {
        let (scheme, rest) = authorization.split_at_checked("basic".len())?;
        let unpadded = rest.trim_ascii().split(|byte| *byte == b'=').next()?;
        scheme
            .eq_ignore_ascii_case(b"basic")
            .then(|| STANDARD_NO_PAD.decode(unpadded).ok())?
    };
    has_key(authorization) || decoded().is_some_and(|pair| has_key(&pair))
}

fn has_key_prefix(text: &[u8]) -> bool {
    text.starts_with(KEY_PREFIX.as_bytes())
}

fn at_most_one<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
    message: &'static str,
) -> Result<Option<&'a [u8]>, Denial> {
    let mut values = headers.get_all(name).into_iter().map(HeaderValue::as_bytes);
    match (values.next(), values.next()) {
        (first, None) => Ok(first),
        _ => Err(Denial::new(Reason::CredentialRepeated, message)),
    }
}

fn bearer(value: &[u8]) -> Option<&[u8]> {
    let (scheme, rest) = value.split_at_checked("bearer".len())?;
    let is_bearer = scheme.eq_ignore_ascii_case(b"bearer") && matches!(rest, [] | [b' ', ..]);
    is_bearer.then(|| rest.trim_ascii())
}
