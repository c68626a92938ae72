//! `scopes`, `[roles]` and `[[routes]]`.

use std::collections::BTreeMap;
use std::ops::Range;

use http::Method;

use super::Checker;
use crate::config::values::At;
use crate::config::{Timeouts, UpstreamSettings, file};
use crate::policy::{
    BUILT_IN_SCOPES, Conflict, Destination, KnownScopes, Methods, Pattern, Policy, Route, RouteTable, Scopes,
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

/// A checked route, and where the file has its path or its section.
pub(super) struct Placed {
    pub route: Route,
    pub span: Range<usize>,
    pub timeouts: Timeouts,
}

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
        policy.issuers = self.issuers(file, &policy.scopes);
        for (role, scopes) in &file.roles {
            policy
                .roles
                .0
                .insert(role.clone(), self.known_scopes(scopes, &policy.scopes).into());
        }
        let routes = self.all_routes(file, upstreams, &policy.scopes);
        let (places, timeouts) = self.fill_table(&mut policy.routes, routes);
        self.check_console(file, &policy.routes);
        self.check_rewrites(&policy.routes, &places);
        self.warn_of_ways_around_mfa(file);
        self.warn_of_routes_past_ceilings(file, &policy.oauth_clients);
        self.warn_of_open_roots(file, upstreams);
        (policy, timeouts)
    }

    /// The routes of the built-in sections, and then those that the file writes out.
    fn all_routes(&mut self, file: &file::File, upstreams: &Upstreams, scopes: &KnownScopes) -> Vec<Placed> {
        let mut routes = self.built_in_sections(file);
        if routes.is_empty() && file.all_routes().next().is_none() && !self.purpose.ignores("routes") {
            self.missing(
                None,
                "the file has no [[routes]], so every request would be refused",
            );
        }
        for group in file.groups.iter().filter(|group| group.routes.0.is_empty()) {
            let place = group.prefix.as_ref().map_or(group.span(), At::span);
            self.missing(place, "this group has no routes");
        }
        for (written, group) in file.routes_and_groups() {
            let Some(route) = self.route(written, group, file, scopes) else {
                continue;
            };
            // A built-in service has no upstream, and uses no timeouts.
            let base = upstreams
                .get(written.upstream.as_str())
                .map(|upstream| upstream.timeouts);
            routes.push(Placed {
                route,
                span: written.path.span(),
                timeouts: written.timeouts.over(base.unwrap_or_default()),
            });
        }
        let metadata = self.metadata_routes(&routes);
        routes.extend(metadata);
        routes
    }

    /// Returns the place and the timeouts of each route that went in, by its index in the table.
    fn fill_table(
        &mut self,
        table: &mut RouteTable,
        routes: Vec<Placed>,
    ) -> (Vec<Range<usize>>, Vec<Timeouts>) {
        let mut places: Vec<Range<usize>> = Vec::new();
        let mut timeouts = Vec::new();
        for placed in routes {
            let (message, other) = match table.insert(placed.route) {
                Ok(()) => {
                    timeouts.push(placed.timeouts);
                    places.push(placed.span);
                    continue;
                }
                Err(Conflict::SameMethod(other)) => ("two routes claim the same method and path", other),
                Err(Conflict::DiffersOnlyInCase(other)) => ("two paths differ only in letter case", other),
            };
            let line = self
                .report
                .line_of(places.get(other).map_or(0, |place| place.start));
            let help = format!(
                "the other is on line {line}; GET includes HEAD, and only one route of a path can go without `methods`"
            );
            self.report.error_with_help(placed.span, message, help);
        }
        table.mark_other_methods();
        (places, timeouts)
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

    fn route(
        &mut self,
        route: &At<file::Route>,
        group: Option<&file::Group>,
        file: &file::File,
        scopes: &KnownScopes,
    ) -> Option<Route> {
        let pattern = self.report.check(route.path.span(), Pattern::parse(&route.path));
        let hosts = self.hosts(route.hosts.as_ref());
        let methods = self.methods(route);
        let mut access = self.access(route, file, scopes);
        if let Some(pattern) = &pattern {
            self.add_requirements(&mut access, route, group, pattern);
        }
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
        let strip_prefix = self.strip_prefix(route, &pattern, &destination);
        let sends_secrets = self.sends_secrets(route, file);
        let mcp = self.mcp(route, (access.rule(), &pattern), &destination, scopes);
        let resource = self.resource(route, file, (access.rule(), mcp.as_deref()));
        let hosts = hosts?;
        Some(Route {
            name: Route::name_for(&hosts, &pattern),
            hosts,
            pattern,
            // A route whose `methods` was cut out would seem to clash with its siblings.
            methods: methods.filter(|methods| !self.is_partial || *methods != Methods::Any)?,
            access,
            mcp,
            destination,
            resource,
            strip_prefix,
            sends_secrets,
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
                "list at least one method, or leave `methods` out for those that no other route has",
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
}
