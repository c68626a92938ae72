//! Calls from web pages on other origins.

use http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE,
    ACCESS_CONTROL_REQUEST_HEADERS, ACCESS_CONTROL_REQUEST_METHOD, ORIGIN, VARY,
};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode};

use crate::config::CorsSettings;
use crate::services::reply::Reply;

/// The value for `Access-Control-Allow-Origin`, if the config lists this origin. It repeats the origin as it was sent.
pub(super) fn allowed(settings: &CorsSettings, origin: &[u8]) -> Option<HeaderValue> {
    HeaderValue::from_bytes(origin)
        .ok()
        .filter(|_| settings.origins.contains(origin))
}

pub(super) fn is_preflight(request: &Parts) -> bool {
    request.method == Method::OPTIONS
        && request.headers.contains_key(ORIGIN)
        && request.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD)
}

/// Allows whatever is asked. The request itself is checked when it comes, and then the page can read why
/// it was refused, which it cannot for a preflight.
pub(super) fn preflight(settings: &CorsSettings, asked: &HeaderMap) -> Reply {
    let mut reply = Reply::default();
    *reply.status_mut() = StatusCode::NO_CONTENT;
    let headers = reply.headers_mut();
    for (question, answer) in [
        (ACCESS_CONTROL_REQUEST_METHOD, ACCESS_CONTROL_ALLOW_METHODS),
        (ACCESS_CONTROL_REQUEST_HEADERS, ACCESS_CONTROL_ALLOW_HEADERS),
    ] {
        headers.extend(asked.get(&question).map(|value| (answer, value.clone())));
        headers.append(VARY, question.into());
    }
    headers.insert(ACCESS_CONTROL_MAX_AGE, settings.max_age.as_secs().into());
    reply
}

/// The config alone says which origins may read a response, so an upstream's own say is replaced.
pub(super) fn label(settings: &CorsSettings, origin: Option<&HeaderValue>, headers: &mut HeaderMap) {
    headers.remove(ACCESS_CONTROL_ALLOW_ORIGIN);
    headers.remove(ACCESS_CONTROL_ALLOW_CREDENTIALS);
    headers.append(VARY, HeaderValue::from_static("Origin"));
    let Some(origin) = origin else { return };
    headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
    headers.append(ACCESS_CONTROL_EXPOSE_HEADERS, settings.expose_headers.clone());
    if settings.allow_credentials {
        headers.insert(ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
    }
}
