//! From [`File`] to [`Config`], with one file for each group of sections.
//!
//! A check reports what is wrong and goes on with a stand-in value, so that one run finds every error.
//! A config with errors is never used.

mod access;
mod built_in;
mod edge;
mod hosts;
mod issuers;
mod jwt;
mod key_sources;
mod mcp;
mod ownership;
mod pem;
mod pins;
mod require;
mod resources;
mod rewrites;
mod routes;
mod self_tests;
pub(crate) mod stores;
mod tracing;
mod upstreams;
mod validity;
mod websockets;

use std::net::IpAddr;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::file::File;
use super::values::At;
use super::{Config, Purpose, Report, Roster, Secret, Simulate};

const MIN_SECRET_BYTES: usize = 32;

/// Makes settings of a parsed file, and reports every problem on the way.
pub(super) struct Checker<'a> {
    pub report: Report,
    /// Relative paths start here.
    pub folder: &'a Path,
    pub is_partial: bool,
    pub purpose: Purpose,
    pub simulate: Simulate,
    pub named_files: Vec<PathBuf>,
}

impl Checker<'_> {
    pub fn config(&mut self, file: &File, roster: Roster) -> Config {
        let upstreams = self.upstreams(file);
        let (policy, route_timeouts) = self.policy(file, &upstreams);
        self.warn_of_bodies_past_mcp_memory(file);
        self.run_tests(file, &policy, &file.limits);
        Config {
            server: self.server(&file.server),
            certificates: file.tls.as_ref().and_then(|tls| self.certificates(tls)),
            store: self.store(&file.store),
            redis: file.redis.as_ref().map(|redis| self.redis(redis, &file.store)),
            session_secret: self.session_secret(file),
            jwt: file.jwt.as_ref().map(|jwt| self.jwt(jwt, &policy.oauth_clients)),
            issuer_keys: self.issuer_keys(file),
            roster,
            limits: file.limits,
            access_log: file.log.access,
            log_level: file.log.level,
            tracing: file.tracing.as_ref().and_then(|tracing| self.tracing(tracing)),
            cors: file.cors.as_ref().map(|cors| self.cors(cors)),
            assertion: file.assertion.as_ref().map(|assertion| self.assertion(assertion)),
            upstreams,
            policy,
            route_timeouts,
            test_count: file.tests.len(),
        }
    }

    /// Complains that something is absent, unless it may have been cut out for an error of its own.
    fn missing(&mut self, span: impl Into<Option<Range<usize>>>, message: impl Into<String>) {
        if !self.is_partial {
            self.report.error(span, message);
        }
    }

    fn secret(&mut self, secret: &At<Secret>, name: &str) -> Secret {
        if secret.expose().trim().is_empty() {
            self.report.error(secret.span(), format!("{name} is empty"));
        } else if secret.expose().len() < MIN_SECRET_BYTES {
            let help = format!("use at least {MIN_SECRET_BYTES} random characters");
            self.report.warn(
                secret.span(),
                format!("{name} is short enough to be guessed"),
                help,
            );
        }
        Secret::clone(secret)
    }
}

pub(crate) fn is_loopback(host: &str) -> bool {
    host == "localhost"
        || host
            .trim_matches(['[', ']'])
            .parse::<IpAddr>()
            .is_ok_and(|address| address.is_loopback())
}
