//! The header that the upstream gets.

use http::header::{
    AUTHORIZATION, CONNECTION, CONTENT_LENGTH, COOKIE, HOST, SEC_WEBSOCKET_PROTOCOL, TRANSFER_ENCODING,
};
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, Version};
use pingora::http::RequestHeader;

use super::spoofable::{Sender, is_spelling_of, is_usual_spelling, names_a_host, who_may_send};
use super::{HopByHop, list};
use crate::auth::Caller;
use crate::clock;
use crate::config::{UpstreamServer, UpstreamSettings};
use crate::policy::{AGENT_KEY, Denial, Reason, subprotocols};
use crate::proxy::admission::declared_length;
use crate::proxy::context::{REQUEST_ID, RequestContext};
use crate::proxy::error::{ProxyError, UpstreamError};
use crate::proxy::header_lines::HeaderLines;
use crate::proxy::host::RequestHost;
use crate::proxy::public_url::{FORWARDED_HOST, FORWARDED_PROTO};

const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const FORWARDED_PREFIX: HeaderName = HeaderName::from_static("x-forwarded-prefix");
const ASSERTION: HeaderName = HeaderName::from_static("x-auth-assertion");

const MAX_CONNECTION_OPTIONS: usize = 9;

/// Builds the upstream's header anew from the client's. The lines say what the gateway knows of the request. They
/// are kept apart, so nothing that a client sends, or names in `Connection`, can replace or remove them.
pub(in crate::proxy) fn for_upstream(
    sent: &RequestHeader,
    has_body: bool,
    context: &RequestContext<'_>,
    settings: &UpstreamSettings,
    server: &UpstreamServer,
) -> Result<(Box<RequestHeader>, HeaderLines), ProxyError> {
    let (mut request, ()) = http::Request::new(()).into_parts();
    request.method = sent.method.clone();
    request.uri = upstream_uri(sent, context, settings)?;
    let headers = &mut request.headers;
    copy_allowed(sent, context, headers);
    add_framing(sent, has_body, headers);
    if let Some(span) = &context.span {
        span.pass_on(headers);
    }
    if !settings.headers.is_empty() {
        add_own(&settings.headers, headers);
    }

    let mut lines = HeaderLines::with_usual_room();
    add_forwarding(sent, context, settings, server, &mut lines);
    let caller = context.findings.caller.as_ref();
    if let Some(caller) = caller.filter(|_| settings.send_identity) {
        add_identity(caller, context, settings, &mut lines)?;
    }
    Ok((Box::new(request.into()), lines))
}

/// The target that was authorized, less the route's prefix and under the upstream's base path.
fn upstream_uri(
    sent: &RequestHeader,
    context: &RequestContext<'_>,
    settings: &UpstreamSettings,
) -> Result<Uri, Denial> {
    let authorized = authorized_uri(sent, context)?;
    let route = context.route().ok_or(Reason::NoRoute)?;
    if route.strip_prefix.is_empty() && settings.base_path.is_empty() {
        return Ok(authorized);
    }
    let target = authorized.path_and_query().ok_or(Reason::PathInvalid)?;
    let moved = PathAndQuery::try_from(route.upstream_target(&settings.base_path, target.as_str()));
    Ok(moved.map_err(|_| Reason::PathInvalid)?.into())
}

/// The very target that was authorized. Only its path and query are written to an upstream.
pub(in crate::proxy) fn authorized_uri(
    sent: &RequestHeader,
    context: &RequestContext<'_>,
) -> Result<Uri, Denial> {
    let in_uri = sent.uri.path_and_query().map(|target| target.as_str().as_bytes());
    let target = match &context.findings.rewritten_target {
        Some(rewritten) => rewritten.as_bytes(),
        None if in_uri == Some(sent.raw_path()) => return Ok(sent.uri.clone()),
        None => sent.raw_path(),
    };
    Ok(PathAndQuery::try_from(target)
        .map_err(|_| Reason::PathInvalid)?
        .into())
}

/// Refuses a `Connection` header that is made to strip what a proxy adds, or that hops could read in two ways.
pub(in crate::proxy) fn check_connection_options(headers: &HeaderMap) -> Result<(), Denial> {
    let is_token = |byte: &u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(byte);
    let options = list(headers, &CONNECTION).filter(|option| !option.is_empty());
    for (index, option) in options.enumerate() {
        let protected = [HOST, FORWARDED_FOR, FORWARDED_HOST, FORWARDED_PROTO];
        let is_protected = protected
            .iter()
            .any(|name| option.eq_ignore_ascii_case(name.as_ref()));
        if index == MAX_CONNECTION_OPTIONS || is_protected || !option.iter().all(is_token) {
            return Err(Denial::malformed("The request's Connection header is not valid"));
        }
    }
    Ok(())
}

fn copy_allowed(sent: &RequestHeader, context: &RequestContext<'_>, headers: &mut HeaderMap) {
    let hop_by_hop = HopByHop::of(&sent.headers);
    for (name, value) in &sent.headers {
        if name == HOST || !is_allowed(name, value, context) || hop_by_hop.contains(name) {
            continue;
        }
        if headers.is_empty() {
            headers.reserve(sent.headers.len());
        }
        if name != SEC_WEBSOCKET_PROTOCOL {
            headers.append(name, value.clone());
        } else if let Some(offered) = subprotocols::without_credential(value) {
            headers.append(name, offered);
        }
    }
    if sent.version == Version::HTTP_2 {
        join_cookies(headers);
    }
}

fn is_allowed(name: &HeaderName, value: &HeaderValue, context: &RequestContext<'_>) -> bool {
    let checked = || Some(context.findings.caller.as_ref()?.identity().kind());
    let address_header = context.snapshot.config.server.client_address_header.as_ref();
    match who_may_send(name, address_header) {
        Sender::Anyone => true,
        Sender::TrustedProxy => {
            // Where the host chooses the rules, the upstream hears only of the one that the gateway checked.
            let rivals_host =
                context.snapshot.config.policy.routes.names_hosts() && names_a_host(name, value);
            context.sender.is_trusted_proxy && is_usual_spelling(name, address_header) && !rivals_host
        }
        Sender::Nobody if name == AGENT_KEY => context
            .route()
            .is_some_and(|route| route.passes_agent_key(checked())),
        Sender::Nobody if name == AUTHORIZATION => context
            .route()
            .is_some_and(|route| route.passes_authorization(value.as_bytes(), checked())),
        Sender::Nobody => false,
    }
}

/// HTTP/2 may split `Cookie`, and an HTTP/1 server reads only one.
fn join_cookies(headers: &mut HeaderMap) {
    let crumbs: Vec<&[u8]> = headers
        .get_all(COOKIE)
        .iter()
        .map(HeaderValue::as_bytes)
        .collect();
    if crumbs.len() > 1
        && let Ok(joined) = HeaderValue::from_bytes(&crumbs.join(&b"; "[..]))
    {
        headers.insert(COOKIE, joined);
    }
}

/// A body keeps its length, and goes in chunks if it has none.
fn add_framing(sent: &RequestHeader, has_body: bool, headers: &mut HeaderMap) {
    if let Some(length) = declared_length(&sent.headers) {
        headers.insert(CONTENT_LENGTH, length.into());
    } else if has_body {
        headers.insert(TRANSFER_ENCODING, const { HeaderValue::from_static("chunked") });
    } else if matches!(sent.method, Method::POST | Method::PUT | Method::PATCH) {
        // Some servers answer 411 to these methods without a length.
        headers.insert(CONTENT_LENGTH, const { HeaderValue::from_static("0") });
    }
}

fn add_forwarding(
    sent: &RequestHeader,
    context: &RequestContext<'_>,
    settings: &UpstreamSettings,
    server: &UpstreamServer,
    lines: &mut HeaderLines,
) {
    let mut add = |name: &HeaderName, value: &HeaderValue| {
        let is_replaced = settings.headers.keys().any(|own| is_spelling_of(name, own));
        if !is_replaced {
            lines.push(name, value);
        }
    };
    let own_host = if settings.preserve_host {
        RequestHost::of(sent).and_then(RequestHost::to_header_value)
    } else {
        None
    };
    let sender = &context.sender;
    add(&HOST, own_host.as_ref().unwrap_or(&server.authority));
    add(&REQUEST_ID, &context.request_id);
    add(
        &FORWARDED_FOR,
        sender.chain.as_ref().unwrap_or(&context.connection.peer_text),
    );
    add(&FORWARDED_PROTO, &sender.public_url.scheme());
    if let Some(host) = &sender.public_url.host {
        add(&FORWARDED_HOST, host);
    }
    if let Some(route) = context.route().filter(|route| !route.strip_prefix.is_empty())
        && let Ok(prefix) = HeaderValue::from_str(&route.strip_prefix)
    {
        add(&FORWARDED_PREFIX, &prefix);
    }
}

/// Each of the upstream's own headers replaces the client's, in any spelling that a server may take for it.
fn add_own(own: &HeaderMap, headers: &mut HeaderMap) {
    let is_replaced = |name: &&HeaderName| own.keys().any(|own| is_spelling_of(name, own));
    let replaced: Vec<HeaderName> = headers.keys().filter(is_replaced).cloned().collect();
    for name in replaced {
        headers.remove(name);
    }
    headers.extend(own.clone());
}

fn add_identity(
    caller: &Caller,
    context: &RequestContext<'_>,
    settings: &UpstreamSettings,
    lines: &mut HeaderLines,
) -> Result<(), UpstreamError> {
    lines.push_identity(caller.identity());
    if let Some(asserter) = &context.snapshot.asserter {
        let assertion = asserter.assert(caller, &settings.audience, clock::unix_now());
        lines.push(&ASSERTION, &assertion.ok_or(UpstreamError::Internal)?);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A client's header of the same name would stand beside the gateway's line.
    #[test]
    fn no_client_may_send_a_header_that_the_gateway_writes() {
        let written = [
            REQUEST_ID,
            FORWARDED_FOR,
            FORWARDED_PROTO,
            FORWARDED_HOST,
            FORWARDED_PREFIX,
            ASSERTION,
        ];
        for name in &written {
            for address_header in [None, Some(name)] {
                assert_eq!(who_may_send(name, address_header), Sender::Nobody, "{name}");
            }
        }
    }
}
