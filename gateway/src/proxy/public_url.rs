//! The scheme, host and port by which the client reached the gateway.

use std::borrow::Cow;
use std::num::NonZeroU16;

use http::request::Parts;
use http::{HeaderName, HeaderValue};

use super::host::RequestHost;
use crate::policy::RouteTable;
use crate::policy::url::parse_host;

pub(super) const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
pub(super) const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const FORWARDED_PORT: HeaderName = HeaderName::from_static("x-forwarded-port");

/// The start of the URL that the client asked for. Behind a trusted proxy it is what that proxy says.
#[derive(Default)]
pub struct PublicUrl {
    is_https: bool,
    /// `None` for an HTTP/1.0 client that named no host.
    pub host: Option<HeaderValue>,
    /// The port for a `host` that names none.
    port: Option<NonZeroU16>,
}

impl PublicUrl {
    pub fn of(request: &Parts, is_tls: bool, is_from_trusted_proxy: bool, routes: &RouteTable) -> Self {
        let told = |name: HeaderName| {
            if is_from_trusted_proxy {
                request.headers.get(name)
            } else {
                None
            }
        };
        let is_https = told(FORWARDED_PROTO).and_then(is_secure_scheme).unwrap_or(is_tls);
        let own_host = RequestHost::of(request).and_then(RequestHost::to_header_value);
        // Many proxies pass on a client's own `X-Forwarded-Host`. A service that goes by it would serve one
        // host's paths under the rules of another.
        let has_same_routes = |told: &&HeaderValue| {
            let routed = own_host.as_ref().map(HeaderValue::as_bytes);
            let mut entries = told.as_bytes().split(|byte| *byte == b',');
            entries.all(|entry| routes.is_same_site(routed, Some(entry.trim_ascii())))
        };
        let host = told(FORWARDED_HOST).filter(has_same_routes).cloned().or(own_host);
        let port = told(FORWARDED_PORT).and_then(unusual_port);
        Self { is_https, host, port }
    }

    pub fn scheme(&self) -> HeaderValue {
        if self.is_https {
            const { HeaderValue::from_static("https") }
        } else {
            const { HeaderValue::from_static("http") }
        }
    }

    /// Whether a page with this `Origin` has the same scheme, host and port.
    pub fn has_origin(&self, origin: &[u8]) -> bool {
        let Some(host) = self.authority() else {
            return false;
        };
        // A browser leaves the default port out of an origin, and a proxy may write it in the host.
        let default_port: &[u8] = if self.is_https { b":443" } else { b":80" };
        let host = host.strip_suffix(default_port).unwrap_or(&host);
        let origin = origin.strip_suffix(default_port).unwrap_or(origin);
        origin.eq_ignore_ascii_case(&[self.scheme().as_bytes(), b"://", host].concat())
    }

    /// The host, with its port if it has one.
    fn authority(&self) -> Option<Cow<'_, [u8]>> {
        let host = first_of_list(self.host.as_ref()?);
        let with_port = self.port.and_then(|port| {
            let bare = parse_host(host).filter(|parsed| parsed.port().is_none())?;
            Some(format!("{}:{port}", bare.host()).into_bytes())
        });
        Some(with_port.map_or(Cow::Borrowed(host), Cow::Owned))
    }

    /// `rest` is what follows the authority in a URL.
    pub(super) fn join(&self, rest: &[u8]) -> Vec<u8> {
        let host = self.authority().filter(|host| parse_host(host).is_some());
        match (host.as_deref(), rest) {
            (Some(host), _) => [self.scheme().as_bytes(), b"://", host, rest].concat(),
            // By itself, a path that starts like this would name a host.
            (None, [b'/', b'/' | b'\\', ..]) => [b"/.", rest].concat(),
            (None, [b'/', ..]) => rest.into(),
            (None, _) => [b"/", rest].concat(),
        }
    }
}

/// Reads `X-Forwarded-Proto`. For a WebSocket handshake, Traefik writes `ws` or `wss` there.
fn is_secure_scheme(value: &HeaderValue) -> Option<bool> {
    let told = first_of_list(value);
    let schemes = [("https", true), ("wss", true), ("http", false), ("ws", false)];
    schemes
        .into_iter()
        .find_map(|(scheme, is_secure)| told.eq_ignore_ascii_case(scheme.as_bytes()).then_some(is_secure))
}

/// Reads `X-Forwarded-Port`. Both 80 and 443 stand for the scheme's default, since a proxy behind the one that
/// ends TLS reports the client's `https` together with its own port 80.
fn unusual_port(value: &HeaderValue) -> Option<NonZeroU16> {
    let port: NonZeroU16 = str::from_utf8(first_of_list(value)).ok()?.parse().ok()?;
    (!matches!(port.get(), 80 | 443)).then_some(port)
}

/// Each proxy in a row may add to the list, so the first entry is the one nearest to the client.
fn first_of_list(value: &HeaderValue) -> &[u8] {
    value
        .as_bytes()
        .split(|byte| *byte == b',')
        .next()
        .unwrap_or_default()
        .trim_ascii()
}
