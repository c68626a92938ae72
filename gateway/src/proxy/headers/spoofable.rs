//! The request headers that a service might believe, and that a client therefore must not choose.

use http::{HeaderName, HeaderValue};

#[derive(Debug, PartialEq)]
pub(super) enum Sender {
    Anyone,
    TrustedProxy,
    Nobody,
}

/// Any punctuation counts as `-`, since CGI-style servers map it all to `_` and would see one name.
/// `address_header` is the config's `client_address_header`.
pub(super) fn who_may_send(name: &HeaderName, address_header: Option<&HeaderName>) -> Sender {
    let mut buffer = [0; 32];
    for (place, byte) in buffer.iter_mut().zip(name.as_str().bytes()) {
        *place = hyphenated(byte);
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
        _ if address_header.is_some_and(|other| is_spelling_of(name, other)) => Sender::TrustedProxy,
        _ => Sender::Anyone,
    }
}

/// Whether a trusted proxy would have overwritten a header of this name. It passes on any other spelling as the
/// client wrote it.
pub(super) fn is_usual_spelling(name: &HeaderName, address_header: Option<&HeaderName>) -> bool {
    match address_header.filter(|other| is_spelling_of(name, other)) {
        Some(configured) => name == configured,
        None => name.as_str().bytes().all(|byte| byte == hyphenated(byte)),
    }
}

pub(super) fn is_spelling_of(name: &HeaderName, other: &HeaderName) -> bool {
    let (name, other) = (name.as_str().bytes(), other.as_str().bytes());
    name.map(hyphenated).eq(other.map(hyphenated))
}

fn hyphenated(byte: u8) -> u8 {
    if byte.is_ascii_alphanumeric() { byte } else { b'-' }
}

/// Whether a service might take the request's host from this header, which only a trusted proxy may send.
pub(super) fn names_a_host(name: &HeaderName, value: &HeaderValue) -> bool {
    match name.as_str() {
        "forwarded" | "x-forwarded" => value
            .as_bytes()
            .split(|byte| b",;=".contains(byte))
            .any(|word| word.trim_ascii().eq_ignore_ascii_case(b"host")),
        name => name.contains("-host") || name == "x-forwarded-server",
    }
}
