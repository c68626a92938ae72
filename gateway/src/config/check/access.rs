//! Who may use a route: its credentials, scopes and MFA.

use super::Checker;
use crate::config::file;
use crate::config::values::At;
use crate::policy::{Aal, Access, KnownScopes, Rule};
use crate::text::suggest;

impl Checker<'_> {
    pub(super) fn access(
        &mut self,
        route: &At<file::Route>,
        file: &file::File,
        known: &KnownScopes,
    ) -> Access {
        let shadow = route.shadow.if_true();
        let bearer_keys = route.bearer_keys.if_true();
        let websocket_credentials = route.websocket_credentials.if_true();
        if *route.public {
            let spans = [
                route.auth.as_ref().map(At::span),
                route.scopes.first().map(At::span),
                route.any_scopes.as_ref().map(At::span),
                route.aal.as_ref().map(At::span),
                route.mfa_max_age.as_ref().map(At::span),
                shadow.map(At::span),
                route.shadow_scopes.first().map(At::span),
                bearer_keys.map(At::span),
                websocket_credentials.map(At::span),
                route.allow_oauth_clients.written().map(At::span),
            ];
            for span in spans.into_iter().flatten() {
                self.report.error(
                    span,
                    "a public route checks nothing: remove this, or remove `public = true`",
                );
            }
            return Access::Public;
        }
        let auth = route
            .auth
            .as_ref()
            .map(|auth| self.auth(auth, file))
            .unwrap_or_default();
        let rule = Rule {
            bearer_keys: bearer_keys.is_some(),
            websocket_credentials: websocket_credentials.is_some(),
            takes_oauth_clients: *route.allow_oauth_clients,
            takes_clients_of_issuers: *route.allow_oauth_clients,
            scopes: self.known_scopes(&route.scopes, known),
            any_scopes: self.any_scopes(route, known),
            shadow_scopes: self.known_scopes(&route.shadow_scopes, known),
            aal: route.aal.as_deref().copied(),
            mfa_max_age: route.mfa_max_age.as_deref().copied(),
            shadow: shadow.is_some(),
            ..Rule::taking(&auth)
        };
        let auth_span = route.auth.as_ref().map_or(route.span(), At::span);
        if route.auth.as_ref().is_none_or(|auth| auth.is_empty()) {
            self.missing(
                auth_span,
                "a route needs `auth` (\"api_key\", \"jwt\" or an issuer's name) or `public = true`",
            );
        } else if rule.takes_jwt && file.jwt.is_none() {
            self.missing(
                auth_span,
                "this route takes tokens, but the file has no [jwt] section",
            );
        }
        if let Some(flag) = bearer_keys.filter(|_| !rule.takes_keys) {
            self.missing(flag.span(), "`bearer_keys` needs \"api_key\" in `auth`");
        }
        self.check_mfa_max_age(route, &rule);
        if let Some(shadow) = shadow {
            let message = format!(
                "SHADOW MODE: the scopes and aal of {} are NOT ENFORCED",
                *route.path
            );
            self.report.warn(
                shadow.span(),
                message,
                "any caller who authenticates gets in until `shadow` is removed",
            );
        }
        Access::Guarded(rule)
    }

    /// The entries of an `auth` that exist.
    pub(super) fn auth<'a>(&mut self, written: &'a [At<String>], file: &file::File) -> Vec<&'a str> {
        let known = || {
            [Rule::KEYS, Rule::JWT]
                .into_iter()
                .chain(file.issuers.keys().map(String::as_str))
        };
        let exists = |name: &&At<String>| known().any(|known| known == name.as_str());
        let (found, unknown): (Vec<_>, Vec<_>) = written.iter().partition(exists);
        for name in unknown {
            let message = format!("unknown value `{}`", self.report.written_at(name.span()));
            self.report
                .error_with_help(name.span(), message, suggest(name, known()));
        }
        found.into_iter().map(|name| name.as_str()).collect()
    }

    fn check_mfa_max_age(&mut self, route: &file::Route, rule: &Rule) {
        let Some(max_age) = &route.mfa_max_age else { return };
        if !rule.takes_tokens() {
            self.missing(
                max_age.span(),
                "`mfa_max_age` applies to tokens, so it needs \"jwt\" or an issuer in `auth`",
            );
        } else if rule.waives_required_mfa() {
            self.report.error(
                max_age.span(),
                "`mfa_max_age` needs aal2: remove it, or remove aal = \"aal1\"",
            );
        } else if max_age.as_secs() == 0 {
            self.report.error(max_age.span(), "`mfa_max_age` is at least 1s");
        }
    }

    fn any_scopes(&mut self, route: &file::Route, known: &KnownScopes) -> Vec<String> {
        let Some(listed) = &route.any_scopes else {
            return Vec::new();
        };
        if listed.is_empty() {
            self.missing(
                listed.span(),
                "list at least one scope, or leave `any_scopes` out",
            );
        }
        self.known_scopes(listed, known)
    }

    pub(super) fn keep_authorization(&mut self, route: &file::Route, access: &Access) -> bool {
        let Some(flag) = route.keep_authorization.if_true() else {
            return false;
        };
        if matches!(access, Access::Guarded(rule) if rule.takes_tokens()) {
            let help = "`forward_credentials` passes on a token that was checked";
            self.report.error_with_help(
                flag.span(),
                "this route reads its tokens from Authorization",
                help,
            );
        }
        true
    }

    pub(super) fn warn_of_ways_around_mfa(&mut self, file: &file::File) {
        let needs_mfa =
            |route: &file::Route| route.aal.as_deref() == Some(&Aal::Aal2) || route.mfa_max_age.is_some();
        let is_key_api = |route: &file::Route| route.upstream.as_str() == "builtin:keys";
        for route in file
            .all_routes()
            .filter(|route| route.takes(Rule::KEYS) && needs_mfa(route))
        {
            // The key API is meant for both: admin keys, and people who have passed MFA.
            let aal = route.aal.as_ref().map(|aal| ("aal", aal.span()));
            let max_age = route.mfa_max_age.as_ref().map(|age| ("mfa_max_age", age.span()));
            if let Some((field, span)) = aal.or(max_age).filter(|_| !is_key_api(route)) {
                let message =
                    format!("`{field}` applies to tokens only, so an API key walks around it on this route");
                self.report
                    .warn(span, message, "to require MFA of everyone, use auth = [\"jwt\"]");
            }
        }
        for route in file
            .all_routes()
            .filter(|route| needs_mfa(route) && !is_key_api(route))
        {
            let has_agents = |name: &&At<String>| {
                file.issuers
                    .get(name.as_str())
                    .is_some_and(|issuer| !issuer.agents.is_empty())
            };
            for name in route.auth.iter().flat_map(|auth| auth.iter()).filter(has_agents) {
                self.report.warn(
                    name.span(),
                    "MFA applies to people only, so this issuer's agents walk around it on this route",
                    "give the route a scope that no agent holds",
                );
            }
        }
        let creates_keys = |route: &file::Route| {
            is_key_api(route)
                && route
                    .methods
                    .as_ref()
                    .is_none_or(|all| all.iter().any(|name| name.eq_ignore_ascii_case("post")))
        };
        for route in file
            .all_routes()
            .filter(|route| creates_keys(route) && route.takes_tokens() && !needs_mfa(route))
        {
            let message = "a person without MFA can create a key here, and a key is never asked for MFA";
            self.report.warn(route.path.span(), message, "add aal = \"aal2\"");
        }
    }
}
