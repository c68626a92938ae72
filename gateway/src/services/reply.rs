//! Builds the gateway's own responses. Every denial becomes one here, and nowhere else.

use std::sync::LazyLock;

use bytes::Bytes;
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderValue, StatusCode};
use serde::Serialize;

use crate::policy::{Advice, CredentialKind, Denial, Reason, Route};

pub type Reply = http::Response<Bytes>;

pub const JSON: HeaderValue = HeaderValue::from_static("application/json");

/// The body of each reason with its own text. A flood is refused with these, so they are written once.
static USUAL_BODIES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    Reason::ALL
        .iter()
        .map(|reason| to_json(*reason, reason.text()))
        .collect()
});

#[derive(Serialize)]
struct ErrorBody<'a> {
    error: &'a str,
    message: &'a str,
}

/// No cache may keep it: it can hold a key, and always depends on who asks or when.
pub fn new(status: u16, content_type: HeaderValue, body: impl Into<Bytes>) -> Reply {
    let mut reply = Reply::new(body.into());
    *reply.status_mut() = StatusCode::from_u16(status).unwrap_or(StatusCode::SERVICE_UNAVAILABLE);
    *reply.headers_mut() = HeaderMap::with_capacity(6);
    reply.headers_mut().insert(CONTENT_TYPE, content_type);
    reply
        .headers_mut()
        .insert(CACHE_CONTROL, const { HeaderValue::from_static("no-store") });
    reply
}

pub fn json(status: u16, value: &impl Serialize) -> Reply {
    new(status, JSON, serde_json::to_vec(value).unwrap_or_default())
}

pub fn jwks(keys: &serde_json::Value) -> Reply {
    let mut reply = json(200, keys);
    reply
        .headers_mut()
        .insert(CACHE_CONTROL, HeaderValue::from_static("max-age=60"));
    reply
}

pub fn denial(denial: &Denial) -> Reply {
    let mut reply = new(denial.status().as_u16(), JSON, error_body(denial));
    let advice = match &denial.advice {
        Advice::None | Advice::AnswerInJsonRpc => None,
        Advice::Allow(methods) => HeaderValue::from_str(methods)
            .ok()
            .map(|methods| (ALLOW, methods)),
        Advice::RetryAfterSeconds(seconds) => Some((RETRY_AFTER, (*seconds).into())),
        Advice::Authenticate(CredentialKind::ApiKey) => Some((
            WWW_AUTHENTICATE,
            const { HeaderValue::from_static("ApiKey realm=\"aaf-gateway\"") },
        )),
        Advice::Authenticate(CredentialKind::Jwt | CredentialKind::Workload) => Some((
            WWW_AUTHENTICATE,
            const { HeaderValue::from_static("Bearer realm=\"aaf-gateway\"") },
        )),
        Advice::AuthenticateEither(CredentialKind::ApiKey) => Some((
            WWW_AUTHENTICATE,
            const { HeaderValue::from_static("ApiKey realm=\"aaf-gateway\", Bearer realm=\"aaf-gateway\"") },
        )),
        Advice::AuthenticateEither(CredentialKind::Jwt | CredentialKind::Workload) => Some((
            WWW_AUTHENTICATE,
            const { HeaderValue::from_static("Bearer realm=\"aaf-gateway\", ApiKey realm=\"aaf-gateway\"") },
        )),
    };
    if let Some((name, value)) = advice {
        reply.headers_mut().insert(name, value);
    }
    reply
}

/// Gives the 401 or 403 of a route with `resource` the challenge that leads a client to its metadata.
pub fn name_resource(reply: &mut Reply, denial: &Denial, route: &Route) {
    let Some((resource, rule)) = route.resource.as_ref().zip(route.rule()) else {
        return;
    };
    let Some(mut challenges) = resource.challenge(denial) else {
        return;
    };
    // MCP clients read only a challenge that comes first.
    if rule.takes_keys && reply.status() == StatusCode::UNAUTHORIZED {
        challenges += ", ApiKey realm=\"aaf-gateway\"";
    }
    if let Ok(value) = HeaderValue::try_from(challenges) {
        reply.headers_mut().insert(WWW_AUTHENTICATE, value);
    }
}

fn error_body(denial: &Denial) -> Bytes {
    match USUAL_BODIES.get(denial.reason as usize) {
        Some(body) if denial.message == denial.reason.text() => Bytes::from_static(body),
        _ => to_json(denial.reason, &denial.message).into(),
    }
}

fn to_json(reason: Reason, message: &str) -> Vec<u8> {
    let error = reason.kind().name();
    serde_json::to_vec(&ErrorBody { error, message }).unwrap_or_default()
}

/// How a reply is put on an HTTP/1 connection.
pub struct Framing {
    /// False for the answer to HEAD.
    pub with_body: bool,
    pub keep_alive: bool,
    pub date: Option<HeaderValue>,
}

/// As the last response of an HTTP/1 connection.
pub fn to_wire(reply: &Reply, with_body: bool) -> Vec<u8> {
    let mut wire = Vec::new();
    write_http1(
        reply,
        &Framing {
            with_body,
            keep_alive: false,
            date: None,
        },
        &mut wire,
    );
    wire
}

pub fn write_http1(reply: &Reply, framing: &Framing, wire: &mut Vec<u8>) {
    let mut line = |pieces: &[&[u8]]| {
        for piece in pieces {
            wire.extend_from_slice(piece);
        }
        wire.extend_from_slice(b"\r\n");
    };
    let status = reply.status();
    let phrase = status.canonical_reason().unwrap_or_default();
    line(&[b"HTTP/1.1 ", status.as_str().as_bytes(), b" ", phrase.as_bytes()]);
    if status != StatusCode::NO_CONTENT {
        line(&[
            b"Content-Length: ",
            itoa::Buffer::new().format(reply.body().len()).as_bytes(),
        ]);
    }
    line(&[
        b"Connection: ",
        if framing.keep_alive {
            b"keep-alive"
        } else {
            b"close"
        },
    ]);
    if let Some(date) = &framing.date {
        line(&[b"Date: ", date.as_bytes()]);
    }
    for (name, value) in reply.headers() {
        line(&[name.as_ref(), b": ", value.as_bytes()]);
    }
    line(&[]);
    if framing.with_body {
        wire.extend_from_slice(reply.body());
    }
}
