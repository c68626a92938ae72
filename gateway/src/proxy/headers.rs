//! Which of the client's headers the upstream gets, and which the gateway adds.

use http::header::{AUTHORIZATION, CONTENT_LENGTH, COOKIE, HOST};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Version};

use super::context::{REQUEST_ID, RequestContext};
use super::public_url::{FORWARDED_HOST, FORWARDED_PROTO};
use crate::policy::{AGENT_KEY, CredentialKind};

const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const ASSERTION: HeaderName = HeaderName::from_static("x-auth-assertion");

/// As many as the gateway adds at most.
const ADDED: usize = 13;

#[derive(Debug, PartialEq)]
enum Sender {
    Anyone,
    TrustedProxy,
    Nobody,
}

/// Runs after pingora has removed the headers that `Connection` names, so a client cannot name ours.
pub(super) fn prepare_request(
    request: &mut Parts,
    context: &RequestContext,
    host: Option<&HeaderValue>,
    assertion: Option<HeaderValue>,
) {
    let (headers, identity) = (
        &mut request.headers,
        context
            .findings
            .caller
            .as_ref()
            .map(crate::auth::Caller::identity),
    );

    // With `forward_credentials`, only the credential that was checked goes on: the other proves nothing.
    let forwards = context.route().is_some_and(|route| route.forward_credentials);
    let keeps = |kind| forwards && identity.is_none_or(|identity| identity.kind() == kind);
    let is_allowed = |name: &HeaderName| match who_may_send(name) {
        Sender::Anyone => true,
        // A proxy overwrites the usual spelling, and passes on any other as the client wrote it.
        Sender::TrustedProxy => {
            context.is_from_trusted_proxy
                && name
                    .as_str()
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        }
        Sender::Nobody if name == AGENT_KEY => keeps(CredentialKind::ApiKey),
        Sender::Nobody if name == AUTHORIZATION => keeps(CredentialKind::Jwt),
        Sender::Nobody => name == CONTENT_LENGTH,
    };
    let sent = std::mem::replace(headers, HeaderMap::with_capacity(headers.len() + ADDED));
    let mut current = None;
    for (name, value) in sent {
        // A name comes with the first of its values only.
        current = name.map_or(current, |name| is_allowed(&name).then_some(name));
        if let Some(name) = &current {
            headers.append(name, value);
        }
    }

    if let Some(host) = host {
        headers.insert(HOST, host.clone());
    }
    headers.insert(REQUEST_ID, context.request_id.clone());
    headers.insert(
        FORWARDED_FOR,
        context
            .chain
            .as_ref()
            .unwrap_or(&context.connection.peer_text)
            .clone(),
    );
    headers.insert(FORWARDED_PROTO, context.public_url.scheme());
    if let Some(host) = &context.public_url.host {
        headers.insert(FORWARDED_HOST, host.clone());
    }
    for (name, value) in identity.into_iter().flat_map(|identity| identity.headers()) {
        headers.insert(name, value);
    }
    if let Some(assertion) = assertion {
        headers.insert(ASSERTION, assertion);
    }
}

/// HTTP/2 may split `Cookie`, and an HTTP/1 server reads only one.
pub(super) fn join_cookies(request: &mut Parts) {
    if request.version != Version::HTTP_2 {
        return;
    }
    let crumbs: Vec<&[u8]> = request
        .headers
        .get_all(COOKIE)
        .iter()
        .map(HeaderValue::as_bytes)
        .collect();
    if crumbs.len() > 1
        && let Ok(joined) = HeaderValue::from_bytes(&crumbs.join(&b"; "[..]))
    {
        request.headers.insert(COOKIE, joined);
    }
}

/// For every response, the upstream's and the gateway's own.
pub(super) fn label_response(headers: &mut HeaderMap, context: &RequestContext) {
    headers.insert(REQUEST_ID, context.request_id.clone());
    if let Some(cors) = &context.snapshot.config.cors {
        super::cors::label(cors, context.origin.as_ref(), headers);
    }
}

/// Any punctuation counts as `-`, since CGI-style servers map it all to `_` and would see one name.
fn who_may_send(name: &HeaderName) -> Sender {
    let mut buffer = [0; 32];
    for (place, byte) in buffer.iter_mut().zip(name.as_str().bytes()) {
        *place = if byte.is_ascii_alphanumeric() { byte } else { b'-' };
    }
    match buffer.get(..name.as_str().len()).unwrap_or(&buffer) {
        // The gateway's own.
        name if name.starts_with(b"x-auth-") => Sender::Nobody,
        b"x-request-id" | b"x-forwarded-for" | b"x-forwarded-proto" | b"x-forwarded-host" | b"expect"
        | b"content-length" | b"transfer-encoding"
        // Credentials.
        | b"x-agent-key" | b"authorization"
        // These make a framework act on another method or path than the one that was authorized.
        | b"x-http-method-override" | b"x-http-method" | b"x-method-override" | b"x-original-method"
        | b"x-forwarded-method" | b"x-original-url" | b"x-original-uri" | b"x-rewrite-url" | b"x-override-url"
        | b"x-forwarded-uri" | b"x-forwarded-url" | b"x-forwarded-path" | b"x-forwarded-prefix"
        | b"x-envoy-original-path" | b"x-http-destinationurl" | b"unencoded-url" | b"iis-wasurlrewritten"
        | b"x-middleware-subrequest" | b"x-middleware-rewrite" | b"x-invoke-path" | b"x-matched-path"
        | b"script-name" | b"x-script-name" | b"path-info" | b"x-original-path" | b"x-rewrite-uri"
        | b"x-envoy-original-url" | b"x-envoy-original-method" | b"x-now-route-matches"
        // Some servers take this for a user whom a proxy has signed in.
        | b"remote-user" | b"x-remote-user"
        // Becomes HTTP_PROXY under CGI.
        | b"proxy" => Sender::Nobody,
        // These name the client's address, host or scheme.
        name if name.starts_with(b"x-forwarded") || name.starts_with(b"forwarded") => Sender::TrustedProxy,
        b"x-real-ip" | b"x-client-ip" | b"client-ip" | b"true-client-ip" | b"x-true-client-ip"
        | b"x-cluster-client-ip" | b"cf-connecting-ip" | b"cf-connecting-ipv6" | b"cf-pseudo-ipv4"
        | b"fastly-client-ip" | b"fly-client-ip" | b"x-azure-clientip" | b"x-appengine-user-ip"
        | b"x-envoy-external-address" | b"x-original-forwarded-for" | b"x-originating-ip" | b"x-remote-ip"
        | b"x-remote-addr" | b"x-proxyuser-ip" | b"x-host" | b"x-original-host" | b"x-http-host-override"
        | b"x-url-scheme" | b"front-end-https" | b"cloudfront-viewer-address" | b"cloudfront-forwarded-proto"
        | b"x-vercel-forwarded-for" | b"x-azure-socketip" | b"proxy-client-ip" | b"wl-proxy-client-ip"
        | b"remote-addr" | b"remote-host" | b"x-original-for" | b"x-original-proto" | b"x-scheme"
        | b"cf-visitor" => Sender::TrustedProxy,
        _ => Sender::Anyone,
    }
}
