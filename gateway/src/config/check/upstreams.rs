//! `[upstreams.*]`.

use std::collections::BTreeMap;
use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue};
use url::{Position, Url};

use super::Checker;
use crate::config::values::At;
use crate::config::{Secret, Timeouts, UpstreamServer, UpstreamSettings, file};
use crate::policy::url::parse_host;
use crate::policy::{HOST_WILDCARD, Target, host_pattern};

/// The framing and hop-by-hop headers.
const CONNECTION_HEADERS: [&str; 12] = [
    "connection",
    "content-length",
    "expect",
    "http2-settings",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

impl Checker<'_> {
    pub(super) fn upstreams(&mut self, file: &file::File) -> BTreeMap<String, UpstreamSettings> {
        file.upstreams
            .iter()
            .map(|(name, upstream)| (name.clone(), self.upstream(name, upstream)))
            .collect()
    }

    fn upstream(&mut self, name: &str, upstream: &At<file::Upstream>) -> UpstreamSettings {
        if name.starts_with("builtin:") {
            self.report.error(
                upstream.span(),
                "names that start with `builtin:` are the gateway's own",
            );
        }
        if upstream.servers.is_empty() {
            self.missing(
                upstream.span(),
                "an upstream needs `servers`, such as [\"http://127.0.0.1:9000\"]",
            );
        }
        let servers: Vec<UpstreamServer> = upstream
            .servers
            .iter()
            .filter_map(|url| self.report.check(url.span(), server(url)))
            .collect();
        if let Some(path) = &upstream.health_path {
            self.report.check(
                path.span(),
                Target::parse(path.as_bytes()).map_err(|denial| denial.message),
            );
        }
        if let Some(path) = upstream.ca_file.as_ref().or(upstream.cert_file.as_ref())
            && servers.iter().any(|server| !server.tls)
        {
            self.report.error(
                path.span(),
                "this has no effect on an http:// server: use https://",
            );
        }
        let client_identity = match (&upstream.cert_file, &upstream.key_file) {
            (Some(cert), Some(key)) => self.pair(cert, key).map(|(identity, _)| Arc::new(identity)),
            (Some(alone), None) | (None, Some(alone)) => {
                self.missing(alone.span(), "`cert_file` and `key_file` go together");
                None
            }
            (None, None) => None,
        };
        UpstreamSettings {
            servers,
            base_path: self.base_path(upstream),
            headers: self.own_headers(upstream),
            send_identity: upstream.send_identity,
            balance: upstream.balance,
            timeouts: upstream.timeouts,
            idle_timeout: upstream.idle_timeout,
            health_path: upstream.health_path.as_deref().cloned(),
            health_host: self.health_host(upstream),
            health_interval: upstream.health_interval,
            resolve_interval: upstream.resolve_interval,
            preserve_host: upstream.preserve_host,
            trust: self.trust(upstream.ca_file.as_ref()),
            client_identity,
            audience: upstream.audience.clone().unwrap_or_else(|| name.to_owned()),
        }
    }

    /// Whether the route's upstream has headers of its own.
    pub(super) fn sends_secrets(&mut self, route: &file::Route, file: &file::File) -> bool {
        let upstream = file.upstreams.get(route.upstream.as_str());
        let sends_secrets = upstream.is_some_and(|upstream| !upstream.headers.is_empty());
        if sends_secrets && *route.public {
            let message = "anyone can call this route, and the upstream then gets its own `headers`";
            self.report.warn(
                route.path.span(),
                message,
                "give the route `auth`, unless everyone may use that credential",
            );
        }
        sends_secrets
    }

    fn base_path(&mut self, upstream: &file::Upstream) -> String {
        let Some(path) = &upstream.base_path else {
            return String::new();
        };
        let checked = match Target::parse(path.as_bytes()) {
            Ok(_) if path.contains(['?', '{', '}']) || !path.is_ascii() => {
                Err("`base_path` is a plain path in ASCII, with no query and no placeholder".into())
            }
            Ok(target) => Ok(target.path().trim_end_matches('/').to_owned()),
            Err(denial) => Err(denial.message),
        };
        self.report.check(path.span(), checked).unwrap_or_default()
    }

    fn own_headers(&mut self, upstream: &file::Upstream) -> HeaderMap {
        let mut headers = HeaderMap::new();
        for (name, value) in &upstream.headers {
            if let Some((name, secret)) = self.report.check(value.span(), own_header(name, value))
                && headers.insert(name, secret).is_some()
            {
                self.report.error(
                    value.span(),
                    "this header is given twice: its name has no letter case",
                );
            }
        }
        headers
    }

    fn health_host(&mut self, upstream: &file::Upstream) -> Option<HeaderValue> {
        let host = upstream.health_host.as_ref()?;
        if upstream.health_path.is_none() {
            self.missing(
                host.span(),
                "`health_host` needs `health_path`: without it, no request is sent",
            );
        }
        let help = "write a host such as \"app.example.com\" or \"app.example.com:8443\", in ASCII, with no scheme, \
                    path or wildcard";
        self.report.check(host.span(), host_header(host).ok_or(help))
    }
}

impl file::RouteTimeouts {
    pub(super) fn over(&self, base: Timeouts) -> Timeouts {
        Timeouts {
            connect: self.connect.unwrap_or(base.connect),
            read: self.read.unwrap_or(base.read),
            write: self.write.unwrap_or(base.write),
        }
    }
}

fn server(text: &str) -> Result<UpstreamServer, &'static str> {
    const HELP: &str = "write a server as http://HOST:PORT or https://HOST:PORT";
    let url = Url::parse(text)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or(HELP)?;
    if &url[Position::BeforePath..] != "/" || !url[Position::BeforeUsername..Position::BeforeHost].is_empty()
    {
        return Err(
            "a server has no path, query or password: put a path in `base_path`, and a credential in `headers`",
        );
    }
    Ok(UpstreamServer {
        host: url.host_str().ok_or(HELP)?.trim_matches(['[', ']']).to_owned(),
        port: url.port_or_known_default().ok_or(HELP)?,
        tls: url.scheme() == "https",
        authority: HeaderValue::from_str(url.authority()).map_err(|_| HELP)?,
    })
}

/// No error repeats the name or the value: either may be a secret that was put in the wrong place.
fn own_header(name: &str, value: &Secret) -> Result<(HeaderName, HeaderValue), &'static str> {
    let name = HeaderName::try_from(name).map_err(|_| "this is no valid name for a header")?;
    let plain = name.as_str().replace(|c: char| !c.is_ascii_alphanumeric(), "-");
    if plain.starts_with("x-auth-") {
        return Err("the X-Auth-* headers are the gateway's own");
    }
    if CONNECTION_HEADERS.contains(&plain.as_str()) {
        return Err("this header frames a message or describes a connection, so only the gateway can set it");
    }
    let text = value.expose().trim_matches([' ', '\t']);
    let mut value = HeaderValue::from_str(text)
        .map_err(|_| "this value has a line break or another control character")?;
    if value.is_empty() {
        return Err("this value is empty");
    }
    if ["Bearer", "Basic", "Token"]
        .iter()
        .any(|scheme| scheme.eq_ignore_ascii_case(text))
    {
        return Err("this value is a scheme with an empty credential");
    }
    value.set_sensitive(true);
    Ok((name, value))
}

fn host_header(text: &str) -> Option<HeaderValue> {
    let authority = parse_host(text.as_bytes())?;
    host_pattern(authority.host()).filter(|name| !name.starts_with(HOST_WILDCARD))?;
    let has_bad_port = authority.host() != text && matches!(authority.port_u16(), None | Some(0));
    HeaderValue::from_str(text).ok().filter(|_| !has_bad_port)
}
