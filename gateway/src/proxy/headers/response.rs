//! The header that the client gets.

use http::header::{CONTENT_LENGTH, DATE, TRANSFER_ENCODING, UPGRADE};
use http::response::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use super::redirects::Redirects;
use super::{HopByHop, list};
use crate::auth::Caller;
use crate::proxy::context::{REQUEST_ID, RequestContext};
use crate::proxy::cors;
use crate::proxy::error::UpstreamError;

const KEY_EXPIRES: HeaderName = HeaderName::from_static("x-agent-key-expires");

/// Room for what the gateway and pingora add.
const ADDED: usize = 4;

/// Builds the client's header from the upstream's. It has at most one `Content-Length`, and no other framing.
pub(in crate::proxy) fn for_client(
    received: &Parts,
    context: &RequestContext<'_>,
) -> Result<Parts, UpstreamError> {
    // The gateway asks for no other coding, and cannot undo one.
    if !list(&received.headers, &TRANSFER_ENCODING).all(|coding| coding.eq_ignore_ascii_case(b"chunked")) {
        return Err(UpstreamError::InvalidHeader);
    }
    let (mut head, ()) = http::Response::new(()).into_parts();
    head.status = received.status;
    head.headers = HeaderMap::with_capacity(received.headers.len() + ADDED);
    let hop_by_hop = HopByHop::of(&received.headers);
    for (name, value) in &received.headers {
        // A 426 must say which protocol it wants (RFC 9110, 15.5.22). pingora drops this on HTTP/2, which forbids it.
        let is_required = head.status == StatusCode::UPGRADE_REQUIRED && name == UPGRADE;
        if is_required || (!is_written_by_gateway(name) && !hop_by_hop.contains(name)) {
            head.headers.append(name, value.clone());
        }
    }
    if head.status.is_informational() {
        return Ok(head);
    }
    if let Some(length) = content_length(&received.headers).filter(|_| head.status != StatusCode::NO_CONTENT)
    {
        head.headers.insert(CONTENT_LENGTH, length);
    }
    if let Some((upstream, route)) = context.upstream().zip(context.route()) {
        let redirects = Redirects {
            public_url: &context.sender.public_url,
            is_upstream: &|authority, port| upstream.pool.is_named_by(authority, port),
            base_path: &upstream.pool.settings.base_path,
            strip_prefix: &route.strip_prefix,
        };
        redirects.rewrite(&mut head.headers);
    }
    label_response(&mut head.headers, context);
    Ok(head)
}

/// For every final answer, the upstream's and the gateway's own.
pub(in crate::proxy) fn label_response(headers: &mut HeaderMap, context: &RequestContext<'_>) {
    headers.insert(REQUEST_ID, context.request_id.clone());
    context.findings.quotas.label(headers);
    if let Some(Caller::Key { key, .. }) = &context.findings.caller
        && let Some(notice) = key.expiry_notice(context.started.unix())
    {
        headers.insert(KEY_EXPIRES, notice.clone());
    }
    if let Some(settings) = &context.snapshot.config.cors {
        cors::label(settings, context.sender.origin.as_ref(), headers);
    }
}

/// Whether an upstream's header of this name is dropped even when the gateway has no value for it. pingora writes
/// the date. An agent takes `X-Agent-Key-Expires` for the gateway's word about its key, and so its absence too.
fn is_written_by_gateway(name: &HeaderName) -> bool {
    matches!(*name, CONTENT_LENGTH | DATE) || name == KEY_EXPIRES
}

/// pingora has checked that repeated lengths agree.
fn content_length(headers: &HeaderMap) -> Option<HeaderValue> {
    let line = headers.get(CONTENT_LENGTH)?;
    if line.as_bytes().iter().all(u8::is_ascii_digit) {
        return Some(line.clone());
    }
    HeaderValue::from_bytes(list(headers, &CONTENT_LENGTH).next()?).ok()
}
