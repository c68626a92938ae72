//! What the proxy's listener makes of a request line, for `explain` and `[[tests]]`, which have no listener.

use std::borrow::Cow;

use http::Method;

use super::{Denial, Reason};

/// The least that a request's head holds beside its method and its target.
const REST_OF_HEAD: &str = "  HTTP/1.1\r\nHost: h\r\n\r\n";

/// The text that [`Target::parse`](super::Target::parse) gets for this request, after the checks that come
/// before it on HTTP/1.1.
pub fn origin_form<'a>(
    method: &Method,
    target: &'a str,
    max_target: usize,
    max_headers: usize,
) -> Result<Cow<'a, str>, Denial> {
    if target.is_empty() || target.bytes().any(|byte| byte == b' ' || byte.is_ascii_control()) {
        return Err(Denial::malformed(
            "The request line is not valid HTTP/1.1, or has a space or a control character in its target",
        ));
    }
    if target.len() > max_target {
        return Err(Denial::target_too_long(max_target));
    }
    if method.as_str().len() + target.len() + REST_OF_HEAD.len() > max_headers {
        return Err(Denial::headers_too_large(max_headers));
    }
    if method == Method::CONNECT {
        return Err(Denial::from(Reason::PathInvalid));
    }
    Ok(without_scheme_and_host(target).unwrap_or(Cow::Borrowed(target)))
}

/// The path and query of a target in absolute form, such as `http://api.test/a?b`.
fn without_scheme_and_host(target: &str) -> Option<Cow<'_, str>> {
    let (scheme, rest) = target.split_once("://")?;
    let (authority, path) = rest.split_at_checked(rest.find(['/', '?', '#']).unwrap_or(rest.len()))?;
    let is_web = scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https");
    let is_host = !authority.contains('@') && http::uri::Authority::try_from(authority).is_ok();
    if !is_web || !is_host {
        return None;
    }
    Some(if path.starts_with('/') {
        Cow::Borrowed(path)
    } else {
        Cow::Owned(format!("/{path}"))
    })
}
