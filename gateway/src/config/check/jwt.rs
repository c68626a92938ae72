//! `[jwt]`.

use std::collections::BTreeMap;

use url::Url;

use super::{Checker, is_loopback};
use crate::config::oauth_clients::OauthClients;
use crate::config::values::At;
use crate::config::{JwksSettings, JwtSettings, KeySource, Secret, file};
use crate::policy::{ADMIN, KnownScopes, OauthCeilings, Rule, Scopes};
use crate::text::is_token;
use crate::text::is_unprintable;

impl Checker<'_> {
    pub(super) fn jwt(&mut self, jwt: &At<file::Jwt>, oauth_clients: &OauthCeilings) -> JwtSettings {
        if jwt.jwks_url.is_none() && jwt.hs256_secret.is_none() {
            self.missing(jwt.span(), "[jwt] needs `jwks_url`, `hs256_secret` or both");
        }
        if jwt.issuer.is_none() && !jwt.allow_missing_issuer {
            self.missing(
                jwt.span(),
                "[jwt] needs `issuer`; if your tokens have no `iss`, set `allow_missing_issuer = true`",
            );
        }
        if jwt.issuer.is_none() && jwt.allow_missing_issuer {
            self.report.warn(
                jwt.span(),
                "with no `issuer`, `iss` is not checked: a token of any issuer is accepted if these keys signed it",
                "set `issuer`; allow_missing_issuer then still accepts tokens that have no `iss`",
            );
        }
        JwtSettings {
            issuer: jwt.issuer.as_ref().map(|issuer| self.supabase_issuer(issuer)),
            allow_missing_issuer: jwt.allow_missing_issuer,
            audience: self.exact_text(&jwt.audience),
            jwks: jwt.jwks_url.as_ref().and_then(|url| self.jwks(url, jwt)),
            hs256_secret: jwt.hs256_secret.as_ref().map(|secret| self.hs256_secret(secret)),
            org_claim: self.claim(&jwt.org_claim, "organization", "app_metadata.org_id"),
            role_claim: self.claim(&jwt.role_claim, "role", "app_metadata.role"),
            allow_anonymous: jwt.allow_anonymous,
            oauth_clients: oauth_clients.clone(),
            cache_memory: jwt.cache_memory,
        }
    }

    /// The OAuth clients that `[jwt]` accepts, each with its ceiling.
    pub(super) fn oauth_clients(&mut self, file: &file::File, known: &KnownScopes) -> OauthCeilings {
        let Some(clients) = file.jwt.as_ref().map(|jwt| &jwt.oauth_clients) else {
            return OauthCeilings::default();
        };
        match &**clients {
            OauthClients::List(ids) => {
                if !ids.is_empty() {
                    self.report.warn(
                        clients.span(),
                        "a client in this list gets all the scopes of the person who authorized it",
                        "give each a ceiling: oauth_clients = { CLIENT_ID = [\"actions:read\"] }",
                    );
                }
                OauthCeilings {
                    listed: ids.iter().map(|id| (id.clone(), Scopes::parse(ADMIN))).collect(),
                    others: None,
                }
            }
            OauthClients::Table(ceilings) => {
                let mut listed: BTreeMap<String, Scopes> = ceilings
                    .iter()
                    .map(|(id, scopes)| (id.clone(), self.known_scopes(scopes, known).into()))
                    .collect();
                let others = listed.remove(OauthCeilings::OTHERS);
                OauthCeilings { listed, others }
            }
        }
    }

    /// A ceiling holds back scopes, so it does not keep a client off a route that needs none.
    pub(super) fn warn_of_routes_past_ceilings(&mut self, file: &file::File, clients: &OauthCeilings) {
        if clients.is_empty() {
            return;
        }
        for route in file.all_routes() {
            let needs_no_scope = route.scopes.is_empty() && route.any_scopes.is_none();
            if route.takes(Rule::JWT) && needs_no_scope && route.allow_oauth_clients.written().is_none() {
                self.report.warn(
                    route.path.span(),
                    "this route needs no scope, so every OAuth client may call it, whatever its ceiling",
                    "add allow_oauth_clients = false, or true if that is meant",
                );
            }
        }
    }

    /// The secret is used as it stands, since any text may be one. What is most likely a slip gets a warning.
    fn hs256_secret(&mut self, secret: &At<Secret>) -> Secret {
        let text = secret.expose();
        if let Some(stray) = stray_text(text) {
            let message = format!("hs256_secret {stray}, which counts as part of the secret");
            let help = "unless the issuer's secret has it too, every HS256 token gets 401: remove it";
            self.report.warn(secret.span(), message, help);
        } else if is_api_key(text) {
            let help = "use the project's JWT secret; anyone who knows this key can sign tokens with it";
            self.report.warn(
                secret.span(),
                "hs256_secret looks like one of Supabase's API keys",
                help,
            );
        }
        self.secret(secret, "hs256_secret")
    }

    fn supabase_issuer(&mut self, issuer: &At<String>) -> String {
        if issuer.ends_with("/auth/v1/") {
            let help = "`iss` must match exactly, so every token would get 401: remove the slash";
            self.report
                .warn(issuer.span(), "Supabase's issuer has no trailing slash", help);
        }
        self.exact_text(issuer)
    }

    fn jwks(&mut self, text: &At<String>, jwt: &file::Jwt) -> Option<JwksSettings> {
        let url = Url::parse(text)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = self
            .report
            .check(text.span(), url.ok_or("`jwks_url` must be an https:// URL"))?;
        if url.scheme() == "http" && !url.host_str().is_some_and(is_loopback) {
            let risk = "over plain HTTP, anyone on the way can replace the signing keys";
            if jwt.jwks_allow_http {
                self.report.warn(text.span(), risk, "use https");
            } else {
                self.report
                    .error_with_help(text.span(), risk, "use https, or set `jwks_allow_http = true`");
            }
        }
        Some(JwksSettings {
            source: KeySource::Url(url),
            token_file: None,
            trust: self.trust(jwt.jwks_ca_file.as_ref()),
            refresh: jwt.jwks_refresh,
        })
    }

    fn claim(&mut self, path: &At<String>, what: &str, example: &str) -> String {
        if path.split('.').next() == Some("user_metadata") {
            let message = format!("users can edit their own user_metadata, and so choose their own {what}");
            self.report
                .warn(path.span(), message, format!("use a claim such as {example}"));
        }
        self.exact_text(path)
    }

    /// Text that a token must match byte for byte.
    pub(super) fn exact_text(&mut self, text: &At<String>) -> String {
        if text.is_empty() {
            self.report.error(text.span(), "this cannot be empty");
        } else if let Some(stray) = stray_text(text) {
            self.report.warn(
                text.span(),
                format!("this value {stray}"),
                "a token must match it exactly: remove it",
            );
        }
        text.to_string()
    }
}

/// What a file, a shell or a paste has most likely added to a value.
fn stray_text(text: &str) -> Option<&'static str> {
    let is_invisible =
        |c: char| is_unprintable(c) || matches!(c, '\u{200B}'..='\u{200D}' | '\u{2060}' | '\u{FEFF}');
    let is_quoted = |quote: char| text.starts_with(quote) && text.ends_with(quote);
    if text.ends_with(['\n', '\r']) {
        Some("ends in a line break")
    } else if text.contains(['\n', '\r']) {
        Some("has a line break")
    } else if text.trim() != text {
        Some("starts or ends with white space")
    } else if text.contains(is_invisible) {
        Some("has an invisible character, such as a byte-order mark")
    } else if text.ends_with("\\n") {
        Some("ends in a backslash and an n")
    } else if is_quoted('"') || is_quoted('\'') {
        Some("has a pair of quotes around it")
    } else {
        None
    }
}

/// The `anon` and `service_role` keys are tokens, and their successors have a prefix.
fn is_api_key(text: &str) -> bool {
    is_token(text) || text.starts_with("sb_publishable_") || text.starts_with("sb_secret_")
}
