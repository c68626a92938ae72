//! `[jwt]`.

use url::Url;

use super::{Checker, is_loopback};
use crate::config::values::{At, Timeout};
use crate::config::{JwksSettings, JwtSettings, file};

impl Checker<'_> {
    pub(super) fn jwt(&mut self, jwt: &At<file::Jwt>) -> JwtSettings {
        if jwt.jwks_url.is_none() && jwt.hs256_secret.is_none() {
            self.missing(jwt.span(), "[jwt] needs `jwks_url`, `hs256_secret` or both");
        }
        if jwt.issuer.is_none() && !jwt.allow_missing_issuer {
            self.missing(
                jwt.span(),
                "[jwt] needs `issuer`; if your tokens have no `iss`, set `allow_missing_issuer = true`",
            );
        }
        JwtSettings {
            issuer: jwt.issuer.as_ref().map(|issuer| self.not_empty(issuer)),
            allow_missing_issuer: jwt.allow_missing_issuer,
            audience: jwt
                .audience
                .as_ref()
                .map_or("authenticated".into(), |audience| self.not_empty(audience)),
            jwks: jwt.jwks_url.as_ref().and_then(|url| self.jwks(url, jwt)),
            hs256_secret: jwt.hs256_secret.as_ref().map(|secret| self.secret(secret, "hs256_secret")),
            org_claim: self.claim(jwt.org_claim.as_ref(), "app_metadata.org_id", "organization"),
            role_claim: self.claim(jwt.role_claim.as_ref(), "app_metadata.role", "role"),
            allow_anonymous: jwt.allow_anonymous,
            oauth_clients: jwt.oauth_clients.clone(),
        }
    }

    fn jwks(&mut self, text: &At<String>, jwt: &file::Jwt) -> Option<JwksSettings> {
        let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = self.report.check(text.span(), url.ok_or("`jwks_url` must be an https:// URL"))?;
        if url.scheme() == "http" && !url.host_str().is_some_and(is_loopback) {
            let risk = "over plain HTTP, anyone on the way can replace the signing keys";
            if jwt.jwks_allow_http {
                self.report.warn(text.span(), risk, "use https");
            } else {
                self.report.error_with_help(text.span(), risk, "use https, or set `jwks_allow_http = true`");
            }
        }
        let refresh = jwt.jwks_refresh.unwrap_or(Timeout::seconds(300)).0;
        Some(JwksSettings { url, trust: self.trust(jwt.jwks_ca_file.as_ref()), refresh })
    }

    fn claim(&mut self, path: Option<&At<String>>, default: &str, what: &str) -> String {
        let Some(path) = path else { return default.to_owned() };
        if path.split('.').next() == Some("user_metadata") {
            let message = format!("users can edit their own user_metadata, and so choose their own {what}");
            self.report.warn(path.span(), message, format!("use a claim such as {default}"));
        }
        self.not_empty(path)
    }

    fn not_empty(&mut self, text: &At<String>) -> String {
        if text.is_empty() {
            self.report.error(text.span(), "this cannot be empty");
        }
        text.to_string()
    }
}
