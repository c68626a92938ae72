//! `[server]`, `[cors]` and `[assertion]`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use http::{HeaderName, HeaderValue};
use ipnet::IpNet;
use url::{Position, Url};

use super::Checker;
use crate::config::values::At;
use crate::config::{AssertionSettings, CorsSettings, Server, file};
use crate::policy::{Origins, TrustedProxies, canonical_network, parse_network};
use crate::signing::SigningKey;
use crate::text::closest;

impl Checker<'_> {
    pub(super) fn server(&mut self, server: &file::Server) -> Server {
        let listen = self.address(&server.listen);
        let admin_listen = self.address(&server.admin_listen);
        let overlap = listen.ip() == admin_listen.ip()
            || listen.ip().is_unspecified()
            || admin_listen.ip().is_unspecified();
        if overlap && listen.port() == admin_listen.port() && listen.port() != 0 {
            let span = server
                .admin_listen
                .written()
                .or(server.listen.written())
                .map(At::span);
            self.report.error(span, "`listen` and `admin_listen` must differ");
        }
        if let Some(written) = server
            .admin_listen
            .written()
            .filter(|_| is_public(admin_listen.ip()))
        {
            let help =
                "it has no authentication: bind it to loopback or a private address, or firewall the port";
            self.report.warn(
                written.span(),
                "the admin listener may be reachable from a public address",
                help,
            );
        }
        if let Some(silence) = &server.tcp_keepalive
            && !(1..=7200).contains(&silence.as_secs())
        {
            self.report
                .error(silence.span(), "`tcp_keepalive` must be from 1s to 2h");
        }
        let proxy_protocol = server.proxy_protocol.if_true();
        if let Some(flag) = proxy_protocol.filter(|_| server.trusted_proxies.is_empty()) {
            self.missing(
                flag.span(),
                "`proxy_protocol` needs `trusted_proxies`: a preamble is believed only from those",
            );
        }
        Server {
            listen,
            admin_listen,
            threads: server.threads.map(|threads| threads.min(1024)),
            trusted_proxies: TrustedProxies(
                server
                    .trusted_proxies
                    .iter()
                    .filter_map(|text| self.network(text))
                    .collect(),
            ),
            client_address_header: self.client_address_header(server),
            proxy_protocol: proxy_protocol.is_some(),
            shutdown_delay: server.shutdown_delay,
            tcp_keepalive: server.tcp_keepalive.as_deref().copied(),
            drain_timeout: server.drain_timeout,
        }
    }

    pub(super) fn cors(&mut self, cors: &file::Cors) -> CorsSettings {
        let origins = self.origins(&cors.origins);
        let mut exposed = String::from(
            "x-request-id, retry-after, www-authenticate, ratelimit, ratelimit-policy, x-agent-key-expires",
        );
        for text in &cors.expose_headers {
            let name = text.parse::<HeaderName>().map_err(|_| "not a header name");
            exposed.extend(
                self.report
                    .check(text.span(), name)
                    .map(|name| format!(", {name}")),
            );
        }
        CorsSettings {
            origins,
            allow_credentials: cors.allow_credentials,
            expose_headers: HeaderValue::try_from(exposed).unwrap_or(HeaderValue::from_static("")),
            max_age: cors.max_age,
        }
    }

    pub(super) fn assertion(&mut self, assertion: &At<file::Assertion>) -> AssertionSettings {
        if assertion.key_files.is_empty() {
            self.missing(assertion.span(), "`key_files` needs at least one key");
        }
        if !(2..=3600).contains(&assertion.ttl.as_secs()) {
            self.report
                .error(assertion.ttl.span(), "`ttl` must be from 2s to 1h");
        }
        let keys = assertion.key_files.iter().filter_map(|path| {
            let key = self.private_key(path)?;
            self.report
                .check(path.span(), SigningKey::from_der(key.secret_der()))
                .map(Arc::new)
        });
        AssertionSettings {
            keys: keys.collect(),
            issuer: assertion.issuer.clone(),
            ttl: *assertion.ttl,
        }
    }

    pub(super) fn origins(&mut self, written: &[At<String>]) -> Origins {
        Origins(written.iter().filter_map(|text| self.origin(text)).collect())
    }

    fn origin(&mut self, text: &At<String>) -> Option<String> {
        let help = "write an exact origin with no path, such as \"https://app.example.com\" or \
                    \"capacitor://localhost\", or one with a star in its first label, such as \
                    \"https://pr-*.example.com\"";
        let origin = self
            .report
            .check(text.span(), serialize_origin(text).ok_or(help))?;
        let (scheme, _) = origin.split_once("://")?;
        let meant = match scheme {
            // An origin is that of the page, and not that of the WebSocket which it opens.
            "wss" => Some("https"),
            "ws" => Some("http"),
            _ => closest(scheme, ["https", "http"]),
        };
        if let Some(meant) = meant.filter(|meant| *meant != scheme) {
            self.report.warn(
                text.span(),
                "no web page has this scheme",
                format!("did you mean `{meant}`?"),
            );
        }
        Some(origin)
    }

    fn address(&mut self, text: &At<String>) -> SocketAddr {
        let help =
            "write an IP address and a port, such as \"127.0.0.1:8080\", \"0.0.0.0:443\" or \"[::]:443\"";
        let parsed = text.replace("localhost:", "127.0.0.1:").parse().map_err(|_| help);
        self.report
            .check(text.span(), parsed)
            .unwrap_or((Ipv4Addr::LOCALHOST, 0).into())
    }

    fn client_address_header(&mut self, server: &file::Server) -> Option<HeaderName> {
        let text = server.client_address_header.as_ref()?;
        if server.trusted_proxies.is_empty() {
            self.missing(
                text.span(),
                "`client_address_header` needs `trusted_proxies`: the header is believed only from those",
            );
        }
        let name = text
            .parse::<HeaderName>()
            .map_err(|_| "write a header's name, such as \"CF-Connecting-IP\"");
        let usable = name.and_then(|name| match name.as_str() {
            "x-forwarded-for" => {
                Err("X-Forwarded-For is a list, which is read by default: remove this setting")
            }
            "forwarded" => Err("Forwarded is a list of hops: name a header that holds one address"),
            other if has_another_use(other) => {
                Err("this header has another use: name one that your proxy sets to the client's address")
            }
            _ => Ok(name),
        });
        self.report.check(text.span(), usable)
    }

    fn network(&mut self, text: &At<String>) -> Option<IpNet> {
        let help = "write an address or a network, such as \"10.0.0.0/8\"";
        let network = self.report.check(
            text.span(),
            parse_network(text).map(canonical_network).ok_or(help),
        )?;
        if network.prefix_len() == 0 {
            self.report.warn(
                text.span(),
                "every client can choose its own address",
                "list only your load balancers",
            );
        } else if network != network.trunc() {
            let (address, whole) = (network.addr(), network.trunc());
            self.report.warn(
                text.span(),
                format!("this trusts all of {whole}"),
                format!("write \"{address}\" for the one address, or \"{whole}\" for the network"),
            );
        }
        Some(network)
    }
}

fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(v4) => !(v4.is_loopback() || v4.is_private() || v4.is_link_local()),
        IpAddr::V6(v6) => !(v6.is_loopback() || v6.is_unique_local() || v6.is_unicast_link_local()),
    }
}

/// Two labels must follow, so that the star cannot stand for a whole domain under `com`.
fn has_star_in_first_label(url: &Url) -> bool {
    let Some((first, rest)) = url.domain().and_then(|domain| domain.split_once('.')) else {
        return false;
    };
    matches!(url.scheme(), "http" | "https") && first.contains('*') && rest.trim_matches('.').contains('.')
}

/// The origin as a browser sends it, or as an app or an extension with a scheme of its own does.
fn serialize_origin(text: &str) -> Option<String> {
    let url = Url::parse(text).ok()?;
    let stars = text.matches('*').count();
    if stars > 1 || (stars == 1 && !has_star_in_first_label(&url)) {
        return None;
    }
    if url.origin().is_tuple() {
        // A star that was written as an escape has not been checked.
        let origin = url.origin().ascii_serialization();
        return (url.path() == "/" && origin.matches('*').count() == stars).then_some(origin);
    }
    // A page from a file sends `null`, as any sandboxed page can.
    let has_host = url.scheme() != "file" && url.host_str().is_some_and(|host| !host.is_empty());
    let is_bare = url[Position::BeforeUsername..Position::BeforeHost].is_empty()
        && matches!(&url[Position::BeforePath..], "" | "/");
    (has_host && is_bare).then(|| url[..Position::BeforePath].to_owned())
}

/// Whether HTTP, a browser or the gateway gives this header a meaning other than the client's address.
fn has_another_use(header: &str) -> bool {
    const FAMILIES: [&str; 8] = [
        "accept",
        "access-control-",
        "content-",
        "if-",
        "proxy-auth",
        "sec-",
        "x-agent-",
        "x-auth-",
    ];
    const NAMES: [&str; 19] = [
        "authorization",
        "cache-control",
        "connection",
        "cookie",
        "date",
        "expect",
        "host",
        "keep-alive",
        "origin",
        "range",
        "referer",
        "te",
        "traceparent",
        "tracestate",
        "transfer-encoding",
        "upgrade",
        "user-agent",
        "via",
        "x-request-id",
    ];
    const FORWARDED: [&str; 8] = [
        "host", "method", "port", "prefix", "proto", "scheme", "server", "uri",
    ];
    NAMES.contains(&header)
        || FAMILIES.iter().any(|family| header.starts_with(family))
        || header
            .strip_prefix("x-forwarded-")
            .is_some_and(|part| FORWARDED.contains(&part))
}
