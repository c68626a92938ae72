//! The WebSocket handshake (RFC 6455): which requests are one, and the headers that carry it across the gateway.

use http::header::{CONNECTION, ORIGIN, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Version, request, response};
use pingora::http::RequestHeader;

use super::admission::declared_length;
use super::context::RequestContext;
use super::error::UpstreamError;
use super::headers::{self, list};
use super::sender::Sender;
use crate::policy::rare_header;

/// Any other request that names an `Upgrade` goes on as a plain one.
pub(super) fn is_handshake(request: &request::Parts) -> bool {
    let headers = &request.headers;
    names(headers, &UPGRADE, "websocket")
        && names(headers, &CONNECTION, "upgrade")
        && request.method == Method::GET
        && request.version == Version::HTTP_11
        && !headers.contains_key(TRANSFER_ENCODING)
        && declared_length(headers).unwrap_or(0) == 0
}

/// A browser lets any page open a WebSocket, with the user's cookies and no preflight. Programs send no `Origin`.
pub(super) fn is_origin_allowed(headers: &HeaderMap, sender: &Sender) -> bool {
    let mut origins = rare_header(headers, &ORIGIN).into_iter().flatten();
    let Some(origin) = origins.next() else {
        return true;
    };
    let is_allowed = sender.origin.is_some() || sender.public_url.has_origin(origin.as_bytes());
    is_allowed && origins.next().is_none()
}

/// Asks the upstream for a WebSocket, and for no other protocol that the client may have named.
pub(super) fn ask_for_upgrade(request: &mut RequestHeader) -> Result<(), UpstreamError> {
    for (name, value) in upgrade_headers() {
        request
            .insert_header(name, value)
            .map_err(|_| UpstreamError::Internal)?;
    }
    Ok(())
}

/// The client's 101, from the upstream's. A switch to anything but a WebSocket is an error.
pub(super) fn acceptance(
    received: &response::Parts,
    context: &RequestContext<'_>,
) -> Result<response::Parts, UpstreamError> {
    let protocols: Vec<&[u8]> = list(&received.headers, &UPGRADE).collect();
    if !matches!(protocols.as_slice(), [only] if only.eq_ignore_ascii_case(b"websocket")) {
        return Err(UpstreamError::InvalidHeader);
    }
    let mut head = headers::for_client(received, context)?;
    head.headers.extend(upgrade_headers());
    headers::label_response(&mut head.headers, context);
    Ok(head)
}

fn upgrade_headers() -> [(HeaderName, HeaderValue); 2] {
    [
        (CONNECTION, HeaderValue::from_static("Upgrade")),
        (UPGRADE, HeaderValue::from_static("websocket")),
    ]
}

fn names(headers: &HeaderMap, name: &HeaderName, token: &str) -> bool {
    list(headers, name).any(|entry| entry.eq_ignore_ascii_case(token.as_bytes()))
}
