//! Checks the head of an HTTP/1 request before pingora reads it.
//!
//! pingora mends some broken requests and refuses others with an empty 400. Here each of them is refused
//! with its cause, so that what pingora gets has one reading.

use std::borrow::Cow;
use std::mem::MaybeUninit;

use bytes::BytesMut;
use http::uri::Authority;
use httparse::{Header, Request, Status};

use crate::config::Limits;
use crate::policy::{Denial, Reason};
use crate::proxy::admission::MAX_HEADER_COUNT;
use crate::proxy::public_url::{parse_host, split_url};

/// Whether `bytes` starts with a whole and sound head. False when more must be read.
pub fn is_complete(bytes: &[u8], limits: &Limits) -> Result<bool, Denial> {
    let mut headers = [const { MaybeUninit::uninit() }; MAX_HEADER_COUNT];
    let mut request = Request::new(&mut []);
    let (length, is_whole) = match request.parse_with_uninit_headers(bytes, &mut headers) {
        Ok(Status::Complete(length)) => (length, true),
        Ok(Status::Partial) => (bytes.len(), false),
        Err(httparse::Error::TooManyHeaders) => return Err(Denial::too_many_headers(MAX_HEADER_COUNT)),
        Err(httparse::Error::HeaderName | httparse::Error::HeaderValue) => {
            return Err(Denial::malformed(
                "A header has a character that is not allowed in it",
            ));
        }
        Err(_) => {
            return Err(Denial::malformed(
                "The request line is not valid HTTP/1.1, or has a space or a control character in its target",
            ));
        }
    };
    let target_length = request
        .path
        .map_or(if request.method.is_some() { length } else { 0 }, str::len);
    if target_length > limits.max_target && (request.path.is_some() || length > limits.max_headers) {
        return Err(Denial::target_too_long(limits.max_target));
    }
    if length > limits.max_headers {
        return Err(Denial::headers_too_large(limits.max_headers));
    }
    if is_whole {
        check_fields(request.headers, request.version == Some(1)).map_err(Denial::malformed)?;
        let target = origin_form(request.path.unwrap_or_default(), request.headers)?;
        check_target(request.method.unwrap_or_default(), &target)?;
    }
    Ok(is_whole)
}

/// The value of `Origin`, even in a head that cannot be parsed, so that a web page can read why.
pub(super) fn origin(bytes: &[u8]) -> Option<&[u8]> {
    let mut fields = bytes
        .split(|byte| *byte == b'\n')
        .filter_map(|line| line.split_at_checked("origin:".len()));
    fields
        .find(|(name, _)| name.eq_ignore_ascii_case(b"origin:"))
        .map(|(_, value)| value.trim_ascii())
}

/// Writes an absolute target (RFC 9112, 3.2.2) as its path, in a head that is whole and sound.
pub(super) fn use_origin_form(bytes: &mut BytesMut) {
    let mut words = bytes.splitn(3, |byte| *byte == b' ');
    let (Some(method), Some(target), Some(rest)) = (words.next(), words.next(), words.next()) else {
        return;
    };
    if let Some((_, _, path)) = split_absolute(target) {
        let root: &[u8] = if path.starts_with(b"/") { b"" } else { b"/" };
        *bytes = [method, b" ", root, path, b" ", rest].concat().as_slice().into();
    }
}

fn split_absolute(target: &[u8]) -> Option<(Authority, u16, &[u8])> {
    if target.starts_with(b"/") {
        None
    } else {
        split_url(target)
    }
}

/// The path and query of a target. An absolute one must name the host of the `Host` header.
fn origin_form<'a>(target: &'a str, headers: &[Header<'_>]) -> Result<Cow<'a, str>, Denial> {
    let Some((authority, default_port, path)) = split_absolute(target.as_bytes()) else {
        return Ok(target.into());
    };
    let is_same = |host: Authority| {
        host.host().eq_ignore_ascii_case(authority.host())
            && host.port_u16().unwrap_or(default_port) == authority.port_u16().unwrap_or(default_port)
    };
    let host = headers
        .iter()
        .find(|header| header.name.eq_ignore_ascii_case("host"));
    if host.is_some_and(|host| !parse_host(host.value).is_some_and(is_same)) {
        return Err(Denial::malformed(
            "The host in the request target differs from the Host header",
        ));
    }
    Ok(format!(
        "/{}",
        String::from_utf8_lossy(path.strip_prefix(b"/").unwrap_or(path))
    )
    .into())
}

fn check_target(method: &str, target: &str) -> Result<(), Denial> {
    let refuse = |message| Err(Denial::new(Reason::PathInvalid, message));
    if method == "CONNECT" || !target.starts_with('/') {
        return refuse("The request target must be a path that starts with /");
    }
    // pingora drops a fragment without a word.
    if target.contains('#') {
        return refuse("The request target contains #");
    }
    let is_plain = target
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"/-._~?=&%:,+".contains(&byte));
    if !is_plain && http::uri::PathAndQuery::try_from(target).is_err() {
        return refuse("The request target contains a character that must be percent-encoded");
    }
    Ok(())
}

fn check_fields(headers: &[Header<'_>], is_http11: bool) -> Result<(), &'static str> {
    let (mut host, mut length, mut coding) = (None, None, None);
    for header in headers {
        let is = |name: &str| header.name.eq_ignore_ascii_case(name);
        let slot = match () {
            () if is("host") => &mut host,
            () if is("content-length") => &mut length,
            () if is("transfer-encoding") => &mut coding,
            () => continue,
        };
        if slot.replace(header.value).is_some() {
            return Err("Host, Content-Length or Transfer-Encoding is repeated");
        }
    }
    if host.map_or(is_http11, |host| parse_host(host).is_none()) {
        return Err("The Host header is missing or not valid");
    }
    match (length, coding) {
        (Some(_), Some(_)) => Err("The request has both Content-Length and Transfer-Encoding"),
        (Some(digits), None)
            if !(1..=18).contains(&digits.len()) || !digits.iter().all(u8::is_ascii_digit) =>
        {
            Err("Content-Length is not a number")
        }
        (None, Some(coding)) if !is_http11 || !coding.eq_ignore_ascii_case(b"chunked") => {
            Err("Transfer-Encoding must be just chunked, on HTTP/1.1")
        }
        _ => Ok(()),
    }
}
