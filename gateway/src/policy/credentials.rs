//! Reads the credential headers, and picks the one that a route goes by.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::{Denial, Reason, Rule};

pub const AGENT_KEY: HeaderName = HeaderName::from_static("x-agent-key");

/// What every key starts with.
pub const KEY_PREFIX: &str = "aaf_";
const MAX_KEY_LENGTH: usize = 256;

/// The credentials in a request. Not `Debug`, so that it cannot be printed.
pub struct Presented<'a> {
    key: Option<&'a [u8]>,
    token: Option<&'a [u8]>,
}

/// The credential that decides. Not `Debug`, so that it cannot be printed.
#[derive(Clone, Copy)]
pub enum Credential<'a> {
    /// Well formed, so worth a lookup.
    Key(&'a [u8]),
    Token(&'a [u8]),
}

/// Whether this could be a key: `aaf_`, then printable ASCII, 256 characters at most.
pub fn is_well_formed_key(key: &[u8]) -> bool {
    key.starts_with(KEY_PREFIX.as_bytes())
        && key.len() <= MAX_KEY_LENGTH
        && key.iter().all(|byte| (b' '..=b'~').contains(byte))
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
            token: authorization.and_then(bearer),
        })
    }

    /// A key wins over a token, and a bad key never falls back to one.
    pub fn choose(&self, rule: &Rule) -> Result<Credential<'a>, Denial> {
        match (
            self.key.filter(|_| rule.takes_keys),
            self.token.filter(|_| rule.takes_tokens),
        ) {
            (Some(key), _) if is_well_formed_key(key) => Ok(Credential::Key(key)),
            (Some(_), _) => Err(Denial::from(Reason::KeyMalformed)),
            (None, Some(token)) => Ok(Credential::Token(token)),
            (None, None) => Err(rule.missing_credential()),
        }
    }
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
