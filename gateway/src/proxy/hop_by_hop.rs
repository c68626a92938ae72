//! The headers of an answer that describe the upstream's connection, and so stop here (RFC 9110, 7.6.1).

use http::header::{CONNECTION, CONTENT_LENGTH, PROXY_AUTHENTICATE, TE, TRAILER, TRANSFER_ENCODING, UPGRADE};
use http::response::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

/// `Trailer` is among them because trailers are not passed on.
const HOP_BY_HOP: [HeaderName; 7] = [
    CONNECTION,
    HeaderName::from_static("keep-alive"),
    HeaderName::from_static("proxy-connection"),
    PROXY_AUTHENTICATE,
    TE,
    TRAILER,
    UPGRADE,
];

/// A transfer coding other than chunks, which the gateway never asks for and cannot undo.
pub(super) struct UnknownCoding;

/// Leaves at most one `Content-Length`, or one `Transfer-Encoding: chunked` if the client knows chunks.
pub(super) fn clean_response(response: &mut Parts, client_knows_chunks: bool) -> Result<(), UnknownCoding> {
    let headers = &mut response.headers;
    if !list(headers, TRANSFER_ENCODING).all(|coding| coding.eq_ignore_ascii_case(b"chunked")) {
        return Err(UnknownCoding);
    }
    let is_chunked = headers.remove(TRANSFER_ENCODING).is_some();
    // pingora has checked that repeated lengths agree.
    let length = list(headers, CONTENT_LENGTH)
        .next()
        .and_then(|length| HeaderValue::from_bytes(length).ok());
    let named: Vec<HeaderName> = list(headers, CONNECTION)
        .filter_map(|name| HeaderName::from_bytes(name).ok())
        .collect();
    for name in named.into_iter().chain(HOP_BY_HOP).chain([CONTENT_LENGTH]) {
        headers.remove(name);
    }
    if response.status.is_informational() || response.status == StatusCode::NO_CONTENT {
        return Ok(());
    }
    if let Some(length) = length {
        headers.insert(CONTENT_LENGTH, length);
    } else if is_chunked && client_knows_chunks {
        headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
    Ok(())
}

/// The entries of a comma-separated header, from all of its lines.
fn list(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter();
    lines
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
}
