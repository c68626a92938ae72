//! Which headers cross the gateway in each direction, and which it adds.

mod mcp;
pub(crate) mod redirects;
mod request;
mod response;
mod spoofable;

use http::header::{
    CONNECTION, PROXY_AUTHENTICATE, PROXY_AUTHORIZATION, TE, TRAILER, TRANSFER_ENCODING, UPGRADE,
};
use http::{HeaderMap, HeaderName};

pub(super) use self::mcp::for_mcp_server;
pub(super) use self::request::{authorized_uri, check_connection_options, for_upstream};
pub(super) use self::response::{for_client, label_response};
use crate::policy::rare_header;

/// The entries of a comma-separated header, from all of its lines.
#[inline]
pub(super) fn list<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let mut lines = rare_header(headers, name).map(IntoIterator::into_iter);
    std::iter::from_fn(move || lines.as_mut()?.next())
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
}

/// Whether a message is the last on its connection. pingora reads only the first `Connection` line, and lets a
/// `keep-alive` in it win.
pub(super) fn says_close(headers: &HeaderMap) -> bool {
    list(headers, &CONNECTION).any(|option| option.eq_ignore_ascii_case(b"close"))
}

/// The headers of one message that describe its connection, and so stop at the gateway (RFC 9110, 7.6.1).
struct HopByHop<'a> {
    /// What `Connection` names, beyond the two options that nearly every one has.
    named: Vec<&'a [u8]>,
}

impl<'a> HopByHop<'a> {
    fn of(headers: &'a HeaderMap) -> Self {
        let is_usual = |option: &[u8]| {
            option.eq_ignore_ascii_case(b"keep-alive") || option.eq_ignore_ascii_case(b"close")
        };
        let mut named = Vec::new();
        list(headers, &CONNECTION)
            .filter(|option| !is_usual(option))
            .for_each(|option| named.push(option));
        Self { named }
    }

    /// `Trailer` is among them because trailers are not passed on.
    fn contains(&self, name: &HeaderName) -> bool {
        let is_standard = matches!(
            *name,
            CONNECTION
                | PROXY_AUTHENTICATE
                | PROXY_AUTHORIZATION
                | TE
                | TRAILER
                | TRANSFER_ENCODING
                | UPGRADE
        );
        is_standard
            || matches!(
                name.as_str(),
                "keep-alive" | "proxy-connection" | "http2-settings"
            )
            || self
                .named
                .iter()
                .any(|named| named.eq_ignore_ascii_case(name.as_ref()))
    }
}
