//! A route's `hosts`, and the wildcard that opens a server which other routes guard.

use std::collections::{BTreeMap, BTreeSet};

use super::{Checker, is_loopback};
use crate::config::values::At;
use crate::config::{UpstreamServer, UpstreamSettings, file};
use crate::policy::{HOST_WILDCARD, Pattern, host_pattern};

impl Checker<'_> {
    pub(super) fn hosts(&mut self, listed: Option<&At<Vec<At<String>>>>) -> Option<Vec<String>> {
        let Some(listed) = listed else {
            return Some(Vec::new());
        };
        if listed.is_empty() {
            self.missing(listed.span(), "list at least one host, or leave `hosts` out");
            return None;
        }
        let names: Vec<Option<String>> = listed.iter().map(|host| self.host_pattern(host)).collect();
        let names: BTreeSet<String> = names.into_iter().collect::<Option<_>>()?;
        Some(names.into_iter().collect())
    }

    fn host_pattern(&mut self, text: &At<String>) -> Option<String> {
        let help = "write a host such as \"app.example.com\" or \"*.example.com\", in ASCII, with no scheme, \
                    port or path; a star is the whole first label of a domain";
        self.report.check(text.span(), host_pattern(text).ok_or(help))
    }

    /// The host of one request.
    pub(super) fn host(&mut self, text: &At<String>) -> Option<String> {
        let name = host_pattern(text).filter(|name| !name.starts_with(HOST_WILDCARD));
        let help =
            "write a host such as \"app.example.com\", in ASCII, with no scheme, port, path or wildcard";
        self.report.check(text.span(), name.ok_or(help))
    }

    /// `hosts` is no cure, since a client may send any `Host`.
    pub(super) fn warn_of_open_roots(
        &mut self,
        file: &file::File,
        upstreams: &BTreeMap<String, UpstreamSettings>,
    ) {
        let servers = |route: &file::Route| {
            upstreams
                .get(route.upstream.as_str())
                .map_or(&[][..], |upstream| &upstream.servers)
        };
        let is_public = |route: &file::Route| *route.public;
        for open in file.all_routes().filter(|route| is_public(route)) {
            if !Pattern::parse(&open.path).is_ok_and(|pattern| pattern.is_wildcard_at_root()) {
                continue;
            }
            let is_opened =
                |server: &UpstreamServer| servers(open).iter().any(|other| is_same_server(server, other));
            let mut guarded = file.all_routes().filter(|route| !is_public(route));
            if guarded.any(|route| servers(route).iter().any(is_opened)) {
                let message = format!(
                    "the public route {} opens every unlisted path of a server that also has guarded routes",
                    self.report.written_at(open.path.span())
                );
                let help =
                    "serve the pages from a server of their own, with `hosts`, or list the public paths";
                self.report.warn(open.path.span(), message, help);
            }
        }
    }
}

fn is_same_server(a: &UpstreamServer, b: &UpstreamServer) -> bool {
    a.port == b.port && (a.host == b.host || (is_loopback(&a.host) && is_loopback(&b.host)))
}
