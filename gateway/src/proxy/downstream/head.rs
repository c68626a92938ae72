//! Checks the head of an HTTP/1 request before pingora reads it.
//!
//! pingora mends some broken requests and refuses others with an empty 400. Here each of them is refused
//! with its cause, so that what pingora gets has one reading.

use std::mem::MaybeUninit;

use bytes::BytesMut;
use http::uri::PathAndQuery;
use httparse::{Header, Request, Status};

use crate::config::Limits;
use crate::policy::url::{parse_host, split_url};
use crate::policy::{Denial, Target, request_line};
use crate::proxy::admission::MAX_HEADER_COUNT;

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
        Err(_) => return Err(request_line::unreadable()),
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
        check_target(&request)?;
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

/// Writes an absolute target as its path, in a head that is whole and sound. HTTP/1.0 may leave `Host` out, and then
/// the target's host becomes that header.
pub(super) fn use_origin_form(bytes: &mut BytesMut) {
    let mut words = bytes.splitn(3, |byte| *byte == b' ');
    let (Some(method), Some(target), Some(rest)) = (words.next(), words.next(), words.next()) else {
        return;
    };
    if !target.starts_with(b"/")
        && let Ok(path) = request_line::origin_form("", &String::from_utf8_lossy(target), None)
    {
        let version = rest
            .split_inclusive(|byte| *byte == b'\n')
            .next()
            .unwrap_or_default();
        let fields = rest.strip_prefix(version).unwrap_or_default();
        let host = match split_url(target) {
            Some((authority, ..)) if !has_host(fields) => format!("Host: {authority}\r\n"),
            _ => String::new(),
        };
        *bytes = [
            method,
            b" ",
            path.as_bytes(),
            b" ",
            version,
            host.as_bytes(),
            fields,
        ]
        .concat()
        .as_slice()
        .into();
    }
}

/// `fields` starts with a head's fields, and may go on with a body.
fn has_host(fields: &[u8]) -> bool {
    fields
        .split(|byte| *byte == b'\n')
        .take_while(|line| !line.trim_ascii().is_empty())
        .filter_map(|line| line.first_chunk::<5>())
        .any(|name| name.eq_ignore_ascii_case(b"host:"))
}

fn check_target(request: &Request<'_, '_>) -> Result<(), Denial> {
    let host = request
        .headers
        .iter()
        .find(|header| header.name.eq_ignore_ascii_case("host"));
    let target = request_line::origin_form(
        request.method.unwrap_or_default(),
        request.path.unwrap_or_default(),
        host.map(|host| host.value),
    )?;
    // Admission reads the target too, but by then pingora would have dropped a fragment or refused a character.
    let is_plain = target
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"/-._~?=&%:,+".contains(&byte));
    if !is_plain && (target.contains('#') || PathAndQuery::try_from(&*target).is_err()) {
        return Err(Target::parse(target.as_bytes())
            .err()
            .unwrap_or_else(request_line::unreadable));
    }
    Ok(())
}

fn check_fields(headers: &[Header<'_>], is_http11: bool) -> Result<(), &'static str> {
    let mut host = None;
    let mut length = None;
    let mut coding = None;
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
