//! `scopes`, `[roles]` and `[[routes]]`.

use std::collections::BTreeMap;

use http::Method;

use super::Checker;
use crate::config::values::At;
use crate::config::{Timeouts, UpstreamSettings, file};
use crate::policy::{
    Aal, Access, BUILT_IN_SCOPES, Conflict, CredentialKind, Destination, KnownScopes, Methods, Pattern,
    Policy, Route, Rule, Scopes, SelfAction,
};
use crate::text::suggest;

const BUILT_IN: [(&str, Destination); 4] = [
    ("builtin:keys", Destination::KeyApi),
    ("builtin:console", Destination::Console),
    ("builtin:jwks", Destination::Jwks),
    ("builtin:health", Destination::Health),
];

/// Its destination depends on the route's path.
const BUILT_IN_SELF: &str = "builtin:self";

/// A closed list, so that a misspelt method is an error and not a rule that never applies.
const METHODS: [&str; 16] = [
    "GET",
    "HEAD",
    "POST",
    "PUT",
    "PATCH",
    "DELETE",
    "OPTIONS",
    "TRACE",
    "QUERY",
    "PROPFIND",
    "PROPPATCH",
    "MKCOL",
    "COPY",
    "MOVE",
    "LOCK",
    "UNLOCK",
];

type Upstreams = BTreeMap<String, UpstreamSettings>;

impl Checker<'_> {
    pub(super) fn policy(&mut self, file: &file::File, upstreams: &Upstreams) -> (Policy, Vec<Timeouts>) {
        for scope in file.scopes.iter().filter(|scope| !Scopes::is_valid_name(scope)) {
            self.report.error(
                scope.span(),
                "a scope's name is letters, digits and `:._-/`; only `admin:*` has a star",
            );
        }
        let all = BUILT_IN_SCOPES
            .into_iter()
            .chain(file.scopes.iter().map(|scope| scope.as_str()))
            .collect();
        let for_agents = self.agent_scopes(file);
        let mut policy = Policy {
            scopes: KnownScopes { all, for_agents },
            ..Policy::default()
        };
        self.known_scopes(&file.agent_scopes, &policy.scopes);
        policy.oauth_clients = self.oauth_clients(file, &policy.scopes);
        for (role, scopes) in &file.roles {
            policy
                .roles
                .0
                .insert(role.clone(), self.known_scopes(scopes, &policy.scopes).into());
        }
        if file.routes.is_empty() && !self.purpose.ignores("routes") {
            self.missing(
                None,
                "the file has no [[routes]], so every request would be refused",
            );
        }
        let mut places = Vec::new();
        let mut timeouts = Vec::new();
        for written in &file.routes {
            let Some(route) = self.route(written, file, &policy.scopes) else {
                continue;
            };
            let (message, other) = match policy.routes.insert(route) {
                Ok(()) => {
                    // A built-in service has no upstream, and uses no timeouts.
                    let base = upstreams
                        .get(written.upstream.as_str())
                        .map(|upstream| upstream.timeouts);
                    timeouts.push(written.timeouts.over(base.unwrap_or_default()));
                    places.push(written.path.span().start);
                    continue;
                }
                Err(Conflict::SameMethod(other)) => ("two routes claim the same method and path", other),
                Err(Conflict::DiffersOnlyInCase(other)) => ("two paths differ only in letter case", other),
            };
            let line = self.report.line_of(places.get(other).copied().unwrap_or(0));
            let help = format!("the other is on line {line}; GET includes HEAD, and no `methods` means all");
            self.report.error_with_help(written.path.span(), message, help);
        }
        self.warn_of_ways_around_mfa(file);
        self.warn_of_routes_past_ceilings(file, &policy.oauth_clients);
        self.warn_of_open_roots(file, upstreams);
        (policy, timeouts)
    }

    fn agent_scopes(&mut self, file: &file::File) -> Scopes {
        for scope in &file.agent_scopes {
            if BUILT_IN_SCOPES.contains(&scope.as_str()) {
                let help =
                    "an agent key may hold actions:read and actions:write, and never another built-in scope";
                self.report.error_with_help(
                    scope.span(),
                    "`agent_scopes` cannot name a built-in scope",
                    help,
                );
            }
        }
        file.agent_scopes.iter().map(|scope| scope.as_str()).collect()
    }

    pub(super) fn known_scopes(&mut self, scopes: &[At<String>], known: &KnownScopes) -> Vec<String> {
        for scope in scopes.iter().filter(|scope| !known.contains(scope)) {
            let message = format!("unknown scope `{}`", self.report.written_at(scope.span()));
            let help = format!(
                "{} (new scopes go in `scopes = [...]` at the top of the file)",
                suggest(scope, known.iter())
            );
            self.report.error_with_help(scope.span(), message, help);
        }
        scopes.iter().map(|scope| scope.to_string()).collect()
    }

    fn route(&mut self, route: &At<file::Route>, file: &file::File, scopes: &KnownScopes) -> Option<Route> {
        let pattern = self.report.check(route.path.span(), Pattern::parse(&route.path));
        let hosts = self.hosts(route);
        let methods = self.methods(route);
        let access = self.access(route, file, scopes);
        let keep_authorization = self.keep_authorization(route, &access);
        let destination = match route.upstream.as_str() {
            BUILT_IN_SELF => Destination::SelfService(self.self_action(route, pattern.as_ref()?)?),
            _ => self.destination(route, file),
        };
        let default_rate = match destination {
            Destination::SelfService(action) => action.default_rate(),
            _ => None,
        };
        self.check_websocket(route, methods.as_ref(), &destination);
        let websocket_origins = self.origins(&route.websocket_origins);
        if destination == Destination::KeyApi {
            self.check_key_api(route, pattern.as_ref());
        }
        let pattern = pattern?;
        let hosts = hosts?;
        Some(Route {
            name: Route::name_for(&hosts, &pattern),
            hosts,
            pattern,
            // A route whose `methods` was cut out would seem to clash with its siblings.
            methods: methods.filter(|methods| !self.is_partial || *methods != Methods::Any)?,
            access,
            destination,
            forward_credentials: route.forward_credentials,
            keep_authorization,
            max_body: route.max_body,
            websocket: *route.websocket,
            websocket_origins,
            rate_limit: route.rate_limit.or(default_rate),
        })
    }

    fn methods(&mut self, route: &file::Route) -> Option<Methods> {
        let Some(listed) = &route.methods else {
            return Some(Methods::Any);
        };
        if listed.is_empty() {
            self.missing(
                listed.span(),
                "list at least one method, or leave `methods` out for all",
            );
        }
        let methods: Vec<Option<Method>> = listed.iter().map(|name| self.method(name)).collect();
        Some(Methods::only(methods.into_iter().collect::<Option<Vec<_>>>()?))
    }

    pub(super) fn method(&mut self, name: &At<String>) -> Option<Method> {
        let known = METHODS
            .into_iter()
            .find(|known| known.eq_ignore_ascii_case(name.trim()));
        if known.is_none() {
            self.report
                .error_with_help(name.span(), "unknown method", suggest(name, METHODS));
        }
        known?.parse().ok()
    }

    fn access(&mut self, route: &At<file::Route>, file: &file::File, known: &KnownScopes) -> Access {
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
        let kinds = route.auth.as_deref().map_or(&[][..], Vec::as_slice);
        let rule = Rule {
            takes_keys: kinds.contains(&CredentialKind::ApiKey),
            takes_tokens: kinds.contains(&CredentialKind::Jwt),
            bearer_keys: bearer_keys.is_some(),
            websocket_credentials: websocket_credentials.is_some(),
            takes_oauth_clients: *route.allow_oauth_clients,
            scopes: self.known_scopes(&route.scopes, known),
            any_scopes: self.any_scopes(route, known),
            aal: route.aal.as_deref().copied(),
            mfa_max_age: route.mfa_max_age.as_deref().copied(),
            shadow: shadow.is_some(),
        };
        let auth_span = route.auth.as_ref().map_or(route.span(), At::span);
        if kinds.is_empty() {
            self.missing(
                auth_span,
                "a route needs `auth` (\"api_key\", \"jwt\" or both) or `public = true`",
            );
        } else if rule.takes_tokens && file.jwt.is_none() {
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

    fn check_mfa_max_age(&mut self, route: &file::Route, rule: &Rule) {
        let Some(max_age) = &route.mfa_max_age else { return };
        if !rule.takes_tokens {
            self.missing(
                max_age.span(),
                "`mfa_max_age` applies to tokens, so it needs \"jwt\" in `auth`",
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

    fn keep_authorization(&mut self, route: &file::Route, access: &Access) -> bool {
        let Some(flag) = route.keep_authorization.if_true() else {
            return false;
        };
        if matches!(access, Access::Guarded(rule) if rule.takes_tokens) {
            let help = "`forward_credentials` passes on a token that was checked";
            self.report.error_with_help(
                flag.span(),
                "this route reads its tokens from Authorization",
                help,
            );
        }
        true
    }

    fn destination(&mut self, route: &file::Route, file: &file::File) -> Destination {
        let name = route.upstream.as_str();
        if let Some((_, built_in)) = BUILT_IN.into_iter().find(|(known, _)| *known == name) {
            if built_in == Destination::Jwks && file.assertion.is_none() {
                self.missing(route.upstream.span(), "builtin:jwks needs an [assertion] section");
            }
            return built_in;
        }
        if !file.upstreams.contains_key(name) {
            let known = file
                .upstreams
                .keys()
                .map(String::as_str)
                .chain(BUILT_IN.map(|(name, _)| name))
                .chain([BUILT_IN_SELF]);
            let message = format!(
                "unknown upstream `{}`",
                self.report.written_at(route.upstream.span())
            );
            self.report
                .error_with_help(route.upstream.span(), message, suggest(name, known));
        }
        Destination::Upstream(name.to_owned())
    }

    fn self_action(&mut self, route: &file::Route, pattern: &Pattern) -> Option<SelfAction> {
        let flags = [&route.public, &route.shadow].into_iter();
        for flag in flags.filter(|flag| ***flag) {
            let message = "builtin:self acts on its caller's credential, so it can be neither public nor in shadow mode";
            self.report.error(flag.span(), message);
        }
        let Some(action) = SelfAction::ALL
            .into_iter()
            .find(|action| action.path() == pattern.as_str())
        else {
            let paths = SelfAction::ALL.map(SelfAction::path).join(", ");
            self.report
                .error(route.path.span(), format!("builtin:self answers only at {paths}"));
            return None;
        };
        let with_tokens = route
            .auth
            .as_ref()
            .filter(|kinds| kinds.contains(&CredentialKind::Jwt));
        if let Some(auth) = with_tokens.filter(|_| action != SelfAction::Describe) {
            let message = "only a key can revoke itself or mint a child";
            self.report
                .error_with_help(auth.span(), message, "use auth = [\"api_key\"]");
        }
        Some(action)
    }

    fn check_key_api(&mut self, route: &file::Route, pattern: Option<&Pattern>) {
        for flag in [&route.public, &route.shadow].into_iter().filter(|flag| ***flag) {
            self.report.error(
                flag.span(),
                "builtin:keys makes credentials, so it can be neither public nor in shadow mode",
            );
        }
        if pattern.is_some_and(|pattern| !format!("{pattern}/").starts_with("/v1/keys/")) {
            self.report.error(
                route.path.span(),
                "builtin:keys answers only at /v1/keys and below",
            );
        }
        if let Some(listed) = &route.any_scopes {
            self.report.error(
                listed.span(),
                "builtin:keys goes by `scopes`, and takes no `any_scopes`",
            );
        }
        if route.scopes.is_empty() && route.auth.is_some() {
            let message = "every caller can list and revoke the keys of its organization";
            self.report
                .warn(route.upstream.span(), message, "add scopes = [\"admin:*\"]");
        }
    }

    fn warn_of_ways_around_mfa(&mut self, file: &file::File) {
        let takes =
            |route: &file::Route, kind| route.auth.as_ref().is_some_and(|kinds| kinds.contains(&kind));
        let needs_mfa =
            |route: &file::Route| route.aal.as_deref() == Some(&Aal::Aal2) || route.mfa_max_age.is_some();
        let is_key_api = |route: &file::Route| route.upstream.as_str() == "builtin:keys";
        for route in file
            .routes
            .iter()
            .filter(|route| takes(route, CredentialKind::ApiKey) && needs_mfa(route))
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
        let creates_keys = |route: &file::Route| {
            is_key_api(route)
                && route
                    .methods
                    .as_ref()
                    .is_none_or(|all| all.iter().any(|name| name.eq_ignore_ascii_case("post")))
        };
        for route in file
            .routes
            .iter()
            .filter(|route| creates_keys(route) && takes(route, CredentialKind::Jwt) && !needs_mfa(route))
        {
            let message = "a person without MFA can create a key here, and a key is never asked for MFA";
            self.report.warn(route.path.span(), message, "add aal = \"aal2\"");
        }
    }
}
