//! `[[routes]]`, the shorthands for them, and the `[[tests]]` that try them.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;

use super::Mcp;
use crate::config::declare::settings;
use crate::config::values::{At, Period, RateLimit, Size, Timeout};
use crate::policy::{Aal, CredentialKind, KeyType, Rule};

settings! {
    /// Each `[[routes]]` says [who may call a path](reference/routes.md), and where the call goes. A
    /// config needs at least one route. A route needs either `auth` or `public = true`.
    pub struct Route {
        /// The [host names](reference/routes.md#hosts) that get this route, such as `app.example.com` or
        /// `*.example.com`. Without `hosts`, the route serves the hosts that no route names.
        hosts: Option<At<Vec<At<String>>>> = none, shown "every other host";
        /// The HTTP methods. GET includes HEAD. Without this, `routes` shows the route as `OTHER`, or as `ANY` if it is
        /// its pattern's only one.
        methods: Option<At<Vec<At<String>>>> = none, shown "those that the pattern's other routes leave";
        /// The [pattern](reference/routes.md#matching). `{id}` is one segment, `{*rest}` is one or more, and
        /// `{**rest}` is none or more. Text may follow `{id}`, as in `{id}:cancel`.
        path: At<String>;
        /// A name under `[upstreams]`, or a [built-in service](reference/routes.md#built-in-services).
        upstream: At<String>;
        /// Whole literal segments at the start of `path`, which [the upstream does not
        /// get](reference/routes.md#moving-a-path).
        strip_prefix: Option<At<String>> = none;
        /// The credentials that the route takes: `api_key`, `jwt` for the tokens of `[jwt]`, and names under
        /// `[issuers]`. If a request has both a key and a token, and the route takes both, the key alone decides.
        auth: Option<At<Vec<At<AuthName>>>> = none;
        /// Lets everyone in, and checks no credential.
        public: At<bool> = false;
        /// Also takes a key as `Authorization: Bearer aaf_…`, since many MCP clients can set no other header. Two
        /// different keys in one request get 400, and a 401 has both challenges, `ApiKey` and `Bearer`. Needs `api_key`
        /// in `auth`.
        bearer_keys: At<bool> = false;
        /// `false` refuses a person's token that was issued to an [OAuth client](reference/tokens.md#oauth-clients).
        allow_oauth_clients: At<bool> = true;
        /// Whose resource the path is.
        require: Option<At<Require>> = none;
        /// The caller needs all of these scopes.
        scopes: Vec<At<String>> = [];
        /// The caller needs one of these scopes, as well as all of `scopes`. Not for `builtin:keys`.
        any_scopes: Option<At<Vec<At<String>>>> = none;
        /// The [least assurance level](reference/tokens.md#mfa) of a token. `aal1` also waives the MFA
        /// that an organization requires. Does not apply to keys.
        aal: Option<At<Aal>> = none;
        /// A person needs `aal2` and a [second factor this recent](reference/tokens.md#mfa). At least
        /// `1s`. Does not apply to keys.
        mfa_max_age: Option<At<Timeout>> = none;
        /// Shadow mode, for trying scopes on live traffic: a caller who lacks a scope or the assurance level is let in,
        /// and the access log has `shadow_reason`. The credential, `require`, the controls and the rules of MCP tools
        /// still apply.
        shadow: At<bool> = false;
        /// Scopes on trial: a caller who lacks one is logged and counted as in shadow mode. `scopes` stay
        /// enforced.
        shadow_scopes: Vec<At<String>> = [];
        /// Passes the checked credential on in the header that it came in, for a service that still checks it. A public
        /// route passes both kinds, unchecked.
        forward_credentials: bool = false;
        /// Passes `Authorization` on unchecked, for a service with its own sign-in, unless it holds an `aaf_` key. Not
        /// for a route that takes `jwt`.
        keep_authorization: At<bool> = false;
        /// Lets [WebSockets](reference/services.md#websockets) through.
        websocket: At<bool> = false;
        /// Also takes a handshake's key or token [from a subprotocol](reference/services.md#from-a-browser). Needs
        /// `websocket`.
        websocket_credentials: At<bool> = false;
        /// Further origins that may open a WebSocket or call an MCP server on this route, written as in `cors.origins`.
        /// A request with an `Origin` gets 403 unless that is its own scheme, host and port, or is listed here or
        /// there. This list allows no CORS request. Needs `websocket` or `mcp`.
        websocket_origins: Vec<At<String>> = [];
        /// The rate limit of each key or person on this route, or of each client address on a public route.
        /// `/v1/auth/child-keys` has 600 a minute by default.
        rate_limit: Option<RateLimit> = none;
        /// Raises or lowers the limit on the body. The built-in services also keep their own small limit.
        max_body: Option<Size> = none, shown "`limits.max_body`";
        /// The rules for an MCP server's tools.
        mcp: Option<At<Mcp>> = none;
        /// The URL by which clients know the route. The gateway publishes its [metadata](reference/tokens.md#resource-metadata),
        /// and names that in each 401 and 403.
        resource: Option<At<String>> = none;
        /// Overrides the upstream's.
        timeouts: RouteTimeouts = {};
    }
}

settings! {
    /// What a caller [must be](reference/routes.md#whose-resource-it-is), whatever their scopes.
    pub struct Require {
        /// The caller's organization must be [this `"{parameter}"` of the path, or one of a
        /// list](reference/routes.md#whose-resource-it-is).
        org: Option<At<Binding>> = none;
        /// The same for a person's `sub`, or a key's id. A child key has an id of its own.
        subject: Option<At<Binding>> = none;
        /// The same for an agent's name. Needs `org`, since any tenant can choose a name.
        agent: Option<At<Binding>> = none;
    }
}

settings! {
    /// Each `[[groups]]` is [shorthand for routes](reference/routes.md#groups) that share fields. It takes every field
    /// of a route but `path` and `methods`.
    pub struct Group {
        /// What stands before the `path` of each of its routes.
        prefix: Option<At<String>> = none;
        /// It holds beside each route's own.
        require: Option<At<Require>> = none;
        /// Its routes, written like `[[routes]]`.
        routes: Grouped;
    }
}

settings! {
    /// Turns on one of the [built-in services](reference/routes.md#built-in-services). The section is complete with no
    /// setting in it.
    pub struct BuiltInApi {
        /// As `routes.hosts`.
        hosts: Option<At<Vec<At<String>>>> = none, shown "every other host";
        /// As `routes.auth`.
        auth: Option<At<Vec<At<AuthName>>>> = none, shown "`api_key`, and `jwt` with `[jwt]`";
        /// As `routes.rate_limit`. Each of its paths is counted apart.
        rate_limit: Option<RateLimit> = none;
    }
}

settings! {
    /// `[console]` serves [the console](reference/console.md) at `/console`. It needs the key API on the same hosts.
    pub struct Console {
        /// As `routes.hosts`.
        hosts: Option<At<Vec<At<String>>>> = none, shown "every other host";
    }
}

impl Route {
    /// Whether `auth` has this name.
    pub fn takes(&self, name: &str) -> bool {
        self.auth
            .as_ref()
            .is_some_and(|names| names.iter().any(|own| **own == name))
    }

    pub fn takes_tokens(&self) -> bool {
        self.auth
            .as_ref()
            .is_some_and(|names| names.iter().any(|own| **own != Rule::KEYS))
    }
}

/// An entry of `auth`.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct AuthName(pub String);

impl JsonSchema for AuthName {
    fn schema_name() -> Cow<'static, str> {
        "AuthName".into()
    }

    /// Any name may be an issuer's, and editors still offer the two that are built in.
    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [{ "type": "string", "enum": [Rule::KEYS, Rule::JWT] }, { "type": "string" }] })
    }
}

/// A value of `require`.
#[derive(Deserialize, JsonSchema)]
#[serde(
    untagged,
    expecting = "write a parameter of the path, such as \"{org_id}\", or a list of values, such as [\"acme\"]"
)]
pub enum Binding {
    Parameter(String),
    OneOf(Vec<String>),
}

/// The routes of a group. By the time that they are read, each has been given the group's fields.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
#[schemars(inline)]
pub struct Grouped(pub Vec<At<Route>>);

settings! {
    /// A route's own timeouts towards its upstream.
    pub struct RouteTimeouts {
        /// Overrides the upstream's `timeouts.connect`.
        connect: Option<Timeout> = none, shown "the upstream's";
        /// Overrides the upstream's `timeouts.read`, as for a slow report or a quiet stream.
        read: Option<Timeout> = none, shown "the upstream's";
        /// Overrides the upstream's `timeouts.write`.
        write: Option<Timeout> = none, shown "the upstream's";
    }
}

settings! {
    /// Each `[[tests]]` is [a request and the status that it must get](guides/review-a-change.md). `check`, start-up
    /// and reload refuse a file that fails one, while `routes`, `explain` and `diff` only warn. Tests leave the
    /// controls out.
    ///
    /// `caller` describes a key, as in `{ type = "agent", scopes = ["actions:read"] }`, or a person, as in `{ role =
    /// "admin", aal = "aal2" }`. A test with no `caller` sends no credential.
    ///
    /// On a built-in service, a test gets the service's own 403, 404 and 405. If a person's test fails only for want of
    /// `org`, it passes with a warning.
    pub struct Test {
        /// Shown when the test fails.
        name: Option<String> = none;
        /// A method and a path, such as `"POST /v1/actions"`.
        request: At<String>;
        /// The request's host.
        host: Option<At<String>> = none, shown "one that no route names";
        /// The [MCP tool](reference/mcp.md#tools) that the POST calls. Status 403 stands for its refusal.
        tool: Option<At<String>> = none;
        /// Who sends the request. Without it, no credential is sent.
        caller: Option<At<Caller>> = none;
        /// The expected status. 200 stands for any request that is let in.
        status: At<u16>;
    }
}

settings! {
    /// A key (`type`, `scopes`) or a person (`role`, `aal`).
    pub struct Caller {
        /// The kind of credential. Needed only for a person with no role at `aal1`.
        auth: Option<CredentialKind> = none, shown "follows from the other fields";
        /// A name under `[issuers]`. The other fields are then what the token claims, and with `agent` it is a
        /// workload's.
        issuer: Option<At<String>> = none, shown "`[jwt]`, for a person";
        /// The key's type.
        r#type: Option<KeyType> = none, shown "the weakest that may hold `scopes`";
        /// A key's scopes, or the scopes that a person has beyond their roles.
        scopes: Option<Vec<At<String>>> = none, shown "those of the type or the roles";
        /// The person's role, from `[roles]`.
        role: Option<At<String>> = none;
        /// The roles of a person who has several.
        roles: Vec<At<String>> = [];
        /// The person's assurance level.
        aal: Option<Aal> = none, shown "`aal1`, or `aal2` with `mfa_age`";
        /// How long ago the person passed a second factor. May be `0s`.
        mfa_age: Option<Period> = none, shown "just now, at `aal2`";
        /// The OAuth client that acts for the person.
        client_id: Option<String> = none;
        /// The caller's organization.
        org: Option<String> = none, shown "some organization for a key, and none for a person";
        /// A key's id, or a person's `sub`.
        subject: Option<String> = none, shown "one that no path names";
        /// A key's or a workload's name.
        agent: Option<String> = none, shown "one that no path names";
    }
}
