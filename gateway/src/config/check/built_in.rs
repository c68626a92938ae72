//! The gateway's own services: `[key_api]`, `[self_service]` and `[console]`, and routes with a `builtin:` upstream.

use std::ops::Range;

use http::Method;

use super::Checker;
use super::routes::Placed;
use crate::config::values::At;
use crate::config::{Timeouts, file};
use crate::policy::{
    ADMIN, Aal, Access, Destination, Methods, Origins, Pattern, Rate, Route, RouteTable, Rule, SelfAction,
};

/// The routes that `[key_api]` stands for. Their patterns are the `route` of logs and metrics.
const KEY_API: [(&str, &[Method]); 10] = [
    ("/v1/keys", &[Method::GET, Method::POST]),
    ("/v1/keys/{id}", &[Method::GET, Method::DELETE]),
    ("/v1/keys/{id}/rotate", &[Method::POST]),
    ("/v1/keys/{id}/edit", &[Method::POST]),
    ("/v1/keys/revoke", &[Method::POST]),
    ("/v1/keys/agents", &[Method::GET]),
    ("/v1/keys/agent", &[Method::GET, Method::PATCH]),
    ("/v1/keys/agent/{action}", &[Method::GET, Method::POST]),
    ("/v1/keys/org", &[Method::GET, Method::PATCH]),
    ("/v1/keys/org/usage", &[Method::GET]),
];

/// What the routes of one section share.
struct Section {
    span: Range<usize>,
    hosts: Vec<String>,
    /// It takes the section's credentials, and asks no more.
    rule: Rule,
    rate_limit: Option<Rate>,
}

impl Checker<'_> {
    pub(super) fn built_in_sections(&mut self, file: &file::File) -> Vec<Placed> {
        let mut routes = Vec::new();
        if let Some(section) = file
            .key_api
            .as_ref()
            .and_then(|written| self.section(written, file))
        {
            routes.extend(section.key_api());
        }
        if let Some(section) = file
            .self_service
            .as_ref()
            .and_then(|written| self.section(written, file))
        {
            routes.extend(section.self_service());
        }
        if let Some(console) = &file.console
            && let Some(hosts) = self.hosts(console.hosts.as_ref())
        {
            let section = Section {
                span: console.span(),
                hosts,
                rule: Rule::taking(&[]),
                rate_limit: None,
            };
            // The page holds no data, and asks for a credential.
            routes.extend(section.route("/console", &[Method::GET], Access::Public, Destination::Console));
        }
        routes
    }

    /// The console calls the key API on its own host.
    pub(super) fn check_console(&mut self, file: &file::File, routes: &RouteTable) {
        let Some(console) = &file.console else { return };
        let is_key_api = |route: &&Route| route.destination == Destination::KeyApi;
        let key_api: Vec<&Route> = routes.all().iter().filter(is_key_api).collect();
        let is_served = |host: Option<&String>| {
            let serves =
                |route: &&Route| host.map_or(route.hosts.is_empty(), |host| route.hosts.contains(host));
            key_api.iter().any(serves)
        };
        let hosts = self.hosts(console.hosts.as_ref()).unwrap_or_default();
        if key_api.is_empty() {
            self.missing(console.span(), "[console] needs the key API: add [key_api]");
        } else if !hosts
            .iter()
            .map(Some)
            .chain(hosts.is_empty().then_some(None))
            .all(is_served)
        {
            self.missing(
                console.span(),
                "[console] needs the key API on each of its hosts: give both the same `hosts`",
            );
        }
    }

    fn section(&mut self, written: &At<file::BuiltInApi>, file: &file::File) -> Option<Section> {
        let mut names = vec![Rule::KEYS];
        names.extend(file.jwt.is_some().then_some(Rule::JWT));
        if let Some(auth) = &written.auth {
            names = self.auth(auth, file);
            if auth.is_empty() {
                self.missing(
                    auth.span(),
                    "list \"api_key\", \"jwt\" or an issuer's name, or leave `auth` out",
                );
            } else if names.contains(&Rule::JWT) && file.jwt.is_none() {
                self.missing(
                    auth.span(),
                    "this section takes tokens, but the file has no [jwt] section",
                );
            }
        }
        Some(Section {
            span: written.span(),
            hosts: self.hosts(written.hosts.as_ref())?,
            rule: Rule::taking(&names),
            rate_limit: written.rate_limit,
        })
    }

    pub(super) fn self_action(&mut self, route: &file::Route, pattern: &Pattern) -> Option<SelfAction> {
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
        let with_tokens = route.auth.as_ref().filter(|_| route.takes_tokens());
        if let Some(auth) = with_tokens.filter(|_| action != SelfAction::Describe) {
            let message = "only a key can revoke itself or mint a child";
            self.report
                .error_with_help(auth.span(), message, "use auth = [\"api_key\"]");
        }
        Some(action)
    }

    pub(super) fn check_key_api(&mut self, route: &file::Route, pattern: Option<&Pattern>) {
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
}

impl Section {
    fn key_api(&self) -> impl Iterator<Item = Placed> {
        let rule = Rule {
            scopes: vec![ADMIN.into()],
            aal: Some(Aal::Aal2),
            ..self.rule.clone()
        };
        KEY_API.into_iter().filter_map(move |(path, methods)| {
            self.route(path, methods, Access::Guarded(rule.clone()), Destination::KeyApi)
        })
    }

    fn self_service(&self) -> impl Iterator<Item = Placed> {
        SelfAction::ALL.into_iter().filter_map(|action| {
            let (method, rule) = match action {
                // An app must not learn a person's email and session, which only `[jwt]` knows of.
                SelfAction::Describe => (
                    Method::GET,
                    Rule {
                        takes_oauth_clients: false,
                        ..self.rule.clone()
                    },
                ),
                _ if !self.rule.takes_keys => return None,
                _ => (Method::POST, Rule::taking(&[Rule::KEYS])),
            };
            let mut placed = self.route(
                action.path(),
                &[method],
                Access::Guarded(rule),
                Destination::SelfService(action),
            )?;
            placed.route.rate_limit = self.rate_limit.or(action.default_rate());
            Some(placed)
        })
    }

    fn route(
        &self,
        path: &str,
        methods: &[Method],
        access: Access,
        destination: Destination,
    ) -> Option<Placed> {
        let mut placed =
            Placed::built_in(&self.hosts, path, methods, access, destination, self.span.clone())?;
        placed.route.rate_limit = self.rate_limit;
        Some(placed)
    }
}

impl Placed {
    /// A route to one of the gateway's own services, which the setting at `span` stands for.
    pub fn built_in(
        hosts: &[String],
        path: &str,
        methods: &[Method],
        access: Access,
        destination: Destination,
        span: Range<usize>,
    ) -> Option<Self> {
        let pattern = Pattern::parse(path).ok()?;
        let route = Route {
            name: Route::name_for(hosts, &pattern),
            hosts: hosts.to_vec(),
            pattern,
            methods: Methods::only(methods.iter().cloned()),
            access,
            mcp: None,
            destination,
            resource: None,
            strip_prefix: String::new(),
            sends_secrets: false,
            forward_credentials: false,
            keep_authorization: false,
            websocket: false,
            websocket_origins: Origins::default(),
            rate_limit: None,
            max_body: None,
        };
        Some(Self {
            route,
            span,
            timeouts: Timeouts::default(),
        })
    }
}
