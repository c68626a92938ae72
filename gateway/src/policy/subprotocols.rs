//! A credential among a WebSocket handshake's subprotocols, which are the only header that a web page can set there.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::header::SEC_WEBSOCKET_PROTOCOL;
use http::{HeaderMap, HeaderValue};

use super::{Denial, Reason};

/// What starts the entry that holds a credential. The rest is the key or token in base64url.
const PREFIX: &[u8] = b"aaf.auth.";

/// The key or token that a handshake offers, decoded.
pub fn credential(headers: &HeaderMap) -> Result<Option<Vec<u8>>, Denial> {
    let lines = headers.get_all(SEC_WEBSOCKET_PROTOCOL).into_iter();
    let mut offered = lines.flat_map(entries).filter(|entry| has_credential(entry));
    let Some(entry) = offered.next() else {
        return Ok(None);
    };
    if offered.next().is_some() {
        let message = "The request has more than one aaf.auth subprotocol";
        return Err(Denial::new(Reason::CredentialRepeated, message));
    }
    let encoded = encoded_credential(entry).ok_or_else(|| {
        Denial::malformed("The aaf.auth subprotocol must stand alone between commas, with no quotes")
    })?;
    let decoded = URL_SAFE_NO_PAD
        .decode(encoded)
        .map_err(|_| Denial::malformed("The aaf.auth subprotocol must be base64url, with no padding"))?;
    Ok(Some(decoded))
}

/// A line of `Sec-WebSocket-Protocol` with no credential in it. `None` if it had nothing else.
pub fn without_credential(line: &HeaderValue) -> Option<HeaderValue> {
    if !has_credential(line.as_bytes()) {
        return Some(line.clone());
    }
    let kept: Vec<&[u8]> = entries(line)
        .filter(|entry| !entry.is_empty() && !has_credential(entry))
        .collect();
    HeaderValue::from_bytes(&kept.join(&b", "[..]))
        .ok()
        .filter(|line| !line.is_empty())
}

fn entries(line: &HeaderValue) -> impl Iterator<Item = &[u8]> {
    line.as_bytes()
        .split(|byte| *byte == b',')
        .map(<[u8]>::trim_ascii)
}

/// Looks everywhere, since a client may have quoted the entry or left out a comma.
fn has_credential(text: &[u8]) -> bool {
    text.windows(PREFIX.len())
        .any(|part| part.eq_ignore_ascii_case(PREFIX))
}

/// What follows the prefix, if `entry` starts with it.
pub fn encoded_credential(entry: &[u8]) -> Option<&[u8]> {
    let (prefix, encoded) = entry.split_at_checked(PREFIX.len())?;
    prefix.eq_ignore_ascii_case(PREFIX).then_some(encoded)
}
