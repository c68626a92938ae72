//! The forms that an HTTP/1 request's target may have (RFC 9112, 3.2).

use std::borrow::Cow;

use http::uri::Authority;

use super::url::{parse_host, split_url};
use super::{Denial, Reason};

pub fn unreadable() -> Denial {
    Denial::malformed(
        "The request line is not valid HTTP/1.1, or has a space or a control character in its target",
    )
}

/// The path and query of a target. An absolute one must name the host of the `Host` header, if there is one.
pub fn origin_form<'a>(method: &str, target: &'a str, host: Option<&[u8]>) -> Result<Cow<'a, str>, Denial> {
    if method == "CONNECT" {
        return Err(Reason::PathInvalid.into());
    }
    if target.starts_with('/') {
        return Ok(target.into());
    }
    let (authority, default_port, rest) = split_url(target.as_bytes()).ok_or(Reason::PathInvalid)?;
    let is_same = |host: Authority| {
        host.host().eq_ignore_ascii_case(authority.host())
            && host.port_u16().unwrap_or(default_port) == authority.port_u16().unwrap_or(default_port)
    };
    if host.is_some_and(|host| !parse_host(host).is_some_and(is_same)) {
        return Err(Denial::malformed(
            "The host in the request target differs from the Host header",
        ));
    }
    let after_root = rest.strip_prefix(b"/").unwrap_or(rest);
    Ok(format!("/{}", String::from_utf8_lossy(after_root)).into())
}
