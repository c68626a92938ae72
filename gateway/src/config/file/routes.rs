//! `[[routes]]`, the shorthands for them, and the `[[tests]]` that try them.

use schemars::JsonSchema;
use serde::Deserialize;

use super::Mcp;
use crate::config::declare::settings;
use crate::config::values::{At, Period, RateLimit, Size, Timeout};
use crate::policy::{Aal, CredentialKind, KeyType};

settings! {
    /// Each `[[routes]]` says [who may call a path](configuration.md#routes), and where the call goes. A
    /// config needs at least one route. A route needs either `auth` or `public = true`.
    pub struct Route {
        /// The [host names](configuration.md#hosts) that get this route, such as `app.example.com` or
        /// `*.example.com`. Without `hosts`, the route serves the hosts that no route names.
        hosts: Option<At<Vec<At<String>>>> = none, shown "every other host";
        /// The HTTP methods. GET includes HEAD.
        methods: Option<At<Vec<At<String>>>> = none, shown "those that the pattern's other routes leave";
        /// The [pattern](configuration.md#matching). `{id}` is one segment, `{*rest}` is one or more, and
        /// `{**rest}` is none or more. Text may follow `{id}`, as in `{id}:cancel`.
        path: At<String>;
        /// A name under `[upstreams]`, or a [built-in service](configuration.md#built-in-services).
        upstream: At<String>;
        /// Whole literal segments at the start of `path`, which [the upstream does not
        /// get](configuration.md#reaching-a-service-as-it-is).
        strip_prefix: Option<At<String>> = none;
        /// The credentials that the route takes.
        auth: Option<At<Vec<CredentialKind>>> = none;
        /// Lets everyone in, and checks no credential.
        public: At<bool> = false;
        /// Also takes [a key as a bearer token](configuration.md#keys-as-bearer-tokens). Needs `api_key` in
        /// `auth`.
        bearer_keys: At<bool> = false;
        /// `false` refuses a token that was issued to an [OAuth client](configuration.md#oauth-clients).
        allow_oauth_clients: At<bool> = true;
        /// Whose resource the path is.
        require: Option<At<Require>> = none;
        /// The caller needs all of these scopes.
        scopes: Vec<At<String>> = [];
        /// The caller needs one of these scopes, as well as all of `scopes`. Not for `builtin:keys`.
        any_scopes: Option<At<Vec<At<String>>>> = none;
        /// The [least assurance level](configuration.md#requiring-mfa) of a token. `aal1` also waives the MFA
        /// that an organization requires. Does not apply to keys.
        aal: Option<At<Aal>> = none;
        /// A person needs `aal2` and a [second factor this recent](configuration.md#recent-mfa). At least
        /// `1s`. Does not apply to keys.
        mfa_max_age: Option<At<Timeout>> = none;
        /// [Shadow mode](configuration.md#shadow-mode): logs and counts scope and AAL denials, and lets the
        /// caller in.
        shadow: At<bool> = false;
        /// Scopes on trial: a caller who lacks one is logged and counted as in shadow mode. `scopes` stay
        /// enforced.
        shadow_scopes: Vec<At<String>> = [];
        /// Passes the checked credential on to the upstream. A public route passes both kinds, unchecked.
        forward_credentials: bool = false;
        /// Passes `Authorization` on unchecked, unless it holds an `aaf_` key. Not for a route that takes
        /// `jwt`.
        keep_authorization: At<bool> = false;
        /// Lets [WebSockets](services.md#websockets) through.
        websocket: At<bool> = false;
        /// Also takes a handshake's key or token [from a subprotocol](services.md#from-a-browser). Needs
        /// `websocket`.
        websocket_credentials: At<bool> = false;
        /// [Further origins](services.md#origins) that may open a WebSocket or call an MCP server on this
        /// route, written as in `cors.origins`. Needs `websocket` or `mcp`.
        websocket_origins: Vec<At<String>> = [];
        /// The rate limit of each key or person on this route, or of each client address on a public route.
        /// `/v1/auth/child-keys` has 600 a minute by default.
        rate_limit: Option<RateLimit> = none;
        /// Raises or lowers the limit on the body. The built-in services also keep their own small limit.
        max_body: Option<Size> = none, shown "`limits.max_body`";
        /// The rules for an MCP server's tools.
        mcp: Option<At<Mcp>> = none;
        /// Overrides the upstream's.
        timeouts: RouteTimeouts = {};
    }
}

settings! {
    /// What a caller [must be](configuration.md#whose-resource-it-is), whatever their scopes.
    pub struct Require {
        /// The caller's organization must be [this `"{parameter}"` of the path, or one of a
        /// list](configuration.md#whose-resource-it-is).
        org: Option<At<Binding>> = none;
        /// The same for a person's `sub`, or a key's id.
        subject: Option<At<Binding>> = none;
        /// The same for a key's name. Needs `org`.
        agent: Option<At<Binding>> = none;
    }
}

settings! {
    /// Each `[[groups]]` is [shorthand for routes](configuration.md#groups) that share fields. It takes every field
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
    /// `[key_api]` serves [the key API](key-api.md) at `/v1/keys`, to callers with `admin:*`. People need `aal2`.
    /// `[self_service]` serves [what a key does for itself](agents.md) at `/v1/auth`, where a token reaches only `me`.
    /// Either is complete with no setting in it.
    pub struct BuiltInApi {
        /// As `routes.hosts`.
        hosts: Option<At<Vec<At<String>>>> = none, shown "every other host";
        /// The credentials that it takes.
        auth: Option<At<Vec<CredentialKind>>> = none, shown "`api_key`, and `jwt` with `[jwt]`";
        /// As `routes.rate_limit`. Each of its paths is counted apart.
        rate_limit: Option<RateLimit> = none;
    }
}

settings! {
    /// `[console]` serves [the console](console.md) at `/console`. It needs the key API on the same hosts.
    pub struct Console {
        /// As `routes.hosts`.
        hosts: Option<At<Vec<At<String>>>> = none, shown "every other host";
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
    /// Each `[[tests]]` is [a request and the status that it must get](configuration.md#tests). Its `caller`
    /// describes a key or a person. A test with no `caller` sends no credential.
    pub struct Test {
        /// Shown when the test fails.
        name: Option<String> = none;
        /// A method and a path, such as `"POST /v1/actions"`.
        request: At<String>;
        /// The request's host.
        host: Option<At<String>> = none, shown "one that no route names";
        /// The [MCP tool](mcp.md#reviewing-the-rules) that the POST calls. Status 403 stands for its refusal.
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
        /// A key's name.
        agent: Option<String> = none, shown "one that no path names";
    }
}
