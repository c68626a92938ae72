//! Every reason for which the gateway answers in place of the upstream, with its code, status and text.

use std::fmt;

use http::StatusCode;

use self::ErrorKind::{
    BadGateway, BadRequest, Conflict, Forbidden, GatewayTimeout, HeadersTooLarge, MethodNotAllowed, NotFound,
    PayloadTooLarge, RateLimited, RequestTimeout, Unauthorized, Unavailable,
};
use super::CredentialKind::{self, ApiKey, Jwt};

// One text for each kind of credential, so that a client cannot tell unknown from expired or revoked.
pub(super) const INVALID_KEY: &str = "Invalid or missing API key";
pub(super) const INVALID_TOKEN: &str = "Invalid or missing bearer token";
const UNCHECKED: &str = "The credential could not be checked; try again shortly";
const TOO_MANY: &str = "Too many requests";

/// The steps of a request, in their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Form,
    Route,
    Credential,
    /// What the operator has set for the caller's agent or organization.
    Control,
    Permission,
    Rate,
    /// One of the gateway's own services has the request.
    Service,
    Forward,
}

/// What a client learns of a refusal: the status, and the `error` field of the body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    BadRequest,
    /// With the kind of credential to ask for.
    Unauthorized(CredentialKind),
    Forbidden,
    NotFound,
    MethodNotAllowed,
    RequestTimeout,
    Conflict,
    PayloadTooLarge,
    RateLimited,
    HeadersTooLarge,
    BadGateway,
    Unavailable,
    GatewayTimeout,
}

/// Makes [`Reason`] from one table, so that no reason can lack a code, a step, a status or a text.
///
/// A reason's doc comment gives its cause and its fix, for `docs/reference/reasons.md`. Links start from `docs/`.
macro_rules! reasons {
    ($($step:ident { $($(#[doc = $help:literal])* $name:ident = $code:literal, $kind:expr, $text:expr;)+ })+) => {
        /// Why a request was refused, failed or was cut. Its code is in the access log and the metrics, and never
        /// changes once released.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason {
            $($($(#[doc = $help])* $name,)+)+
        }

        impl Reason {
            /// In the order of their discriminants.
            pub const ALL: &[Self] = &[$($(Self::$name,)+)+];

            pub fn code(self) -> &'static str {
                match self {
                    $($(Self::$name => $code,)+)+
                }
            }

            /// The step that gives this reason.
            pub fn step(self) -> Step {
                match self {
                    $($(Self::$name => Step::$step,)+)+
                }
            }

            pub fn kind(self) -> ErrorKind {
                match self {
                    $($(Self::$name => $kind,)+)+
                }
            }

            /// The message for the client, unless the denial has a more exact one.
            pub fn text(self) -> &'static str {
                match self {
                    $($(Self::$name => $text,)+)+
                }
            }

            /// The lines of the doc comment.
            #[cfg(test)]
            pub fn help(self) -> &'static [&'static str] {
                match self {
                    $($(Self::$name => &[$($help),*],)+)+
                }
            }
        }
    };
}

reasons! {
    Form {
        /// The request could be read in two ways, or breaks a rule of HTTP. The message names the rule.
        RequestMalformed = "request_malformed", BadRequest, "The request is not valid HTTP";
        /// The target is not a path, or has [a spelling that services read in different
        /// ways](reference/routes.md#matching).
        PathInvalid = "path_invalid", BadRequest, "The request target must be a path that starts with /";
        /// The service might take the path for another route's. Spell it as its route does.
        PathAmbiguous = "path_ambiguous", BadRequest,
            "The path names another route if letter case, encoding or ;parameters are ignored";
        /// The path and query exceed `limits.max_target`.
        TargetTooLong = "target_too_long", BadRequest, "The request target is too long";
        /// The request has a credential header twice, or two different keys. Send one.
        CredentialRepeated = "credential_repeated", BadRequest, "The request has a credential header twice";
        /// A CORS preflight, a WebSocket handshake or an MCP request came from a foreign page. List its origin in
        /// `cors.origins` or the route's `websocket_origins`.
        OriginNotAllowed = "origin_not_allowed", Forbidden, "This origin is not allowed";
        /// The headers took longer than `limits.header_timeout`.
        HeaderTimeout = "header_timeout", RequestTimeout, "The request header did not arrive in time";
        /// The body exceeds the route's `max_body`, `limits.max_body`, or a built-in service's own limit.
        BodyTooLarge = "body_too_large", PayloadTooLarge, "The request body is too large";
        /// The headers exceed `limits.max_headers`, or are too many.
        HeadersTooLarge = "headers_too_large", HeadersTooLarge, "The request headers are too large";
        /// The body is not one JSON-RPC message in UTF-8, such as a batch or a `tools/call` with no `id`. Or, outside
        /// `params.arguments`, a key comes twice or in two letter cases. Or the request has a `Content-Type` other than
        /// `application/json`, a `Content-Encoding`, a body on any method but POST, or an `Mcp-Method` or `Mcp-Name`
        /// that contradicts the body.
        McpMalformed = "mcp_malformed", BadRequest, "The request is not one MCP message";
        /// `limits.mcp_memory`, or the caller's share of it, has no room for the message or for the tool that is being
        /// filtered.
        McpMemoryFull = "mcp_memory_full", Unavailable, "The gateway has no room for this message; try again shortly";
        /// In the log, no socket could be spared for a request that was let in. A client's connection that is turned
        /// away has no line, and is counted in `connections_dropped_total`.
        ConnectionLimit = "connection_limit", Unavailable, "The gateway has too many connections";
    }
    Route {
        /// The gateway denies by default. Add a route for the path and its host.
        NoRoute = "no_route", NotFound, "No route matches this path";
        /// The most specific pattern has no route for the method, and `Allow` lists those that it has. An MCP route
        /// takes only GET, HEAD, POST and DELETE.
        MethodNotAllowed = "method_not_allowed", MethodNotAllowed, "This path does not allow this method";
    }
    Credential {
        /// The request has no credential of a kind that the route takes. Send a key in `X-Agent-Key`, or a token as
        /// `Authorization: Bearer`. Look for an empty variable, since `curl` then omits the header, and for a proxy
        /// that strips it.
        CredentialMissing = "credential_missing", Unauthorized(ApiKey), INVALID_KEY;
        /// The value is not `aaf_` and printable ASCII, in at most 256 characters. Look for quotes, or the key's id in
        /// place of the key.
        KeyMalformed = "key_malformed", Unauthorized(ApiKey), INVALID_KEY;
        /// The key came as a bearer token. Send it in `X-Agent-Key`, or set `bearer_keys` on the route.
        KeyInAuthorization = "key_in_authorization", Unauthorized(ApiKey), INVALID_KEY;
        /// The store has no such key. Look for a truncated key, a key of another environment, or a key [lost in a
        /// failover](guides/a-database-failover.md).
        KeyUnknown = "key_unknown", Unauthorized(ApiKey), INVALID_KEY;
        /// The key's life, or the overlap of its rotation, has ended. Deploy its successor, or rotate it. For a child
        /// key, mint another.
        KeyExpired = "key_expired", Unauthorized(ApiKey), INVALID_KEY;
        /// The key or its parent was revoked. Find out why with `keys audit` before you create a new one.
        KeyRevoked = "key_revoked", Unauthorized(ApiKey), INVALID_KEY;
        /// The value is not a JWT. Send the whole access token, and not the refresh token.
        TokenMalformed = "token_malformed", Unauthorized(Jwt), INVALID_TOKEN;
        /// The issuer has no key for the token's algorithm. Only `[jwt]` takes HS256, with `jwt.hs256_secret`. For the
        /// others it needs `jwt.jwks_url`.
        TokenAlgorithm = "token_algorithm", Unauthorized(Jwt), INVALID_TOKEN;
        /// The JWKS lacks the key that signed the token. Check that `jwks_url` belongs to the token's issuer.
        TokenUnknownKey = "token_unknown_key", Unauthorized(Jwt), INVALID_TOKEN;
        /// Another key signed the token. Check that `jwt.jwks_url` and `jwt.hs256_secret` belong to the token's
        /// project.
        TokenSignature = "token_signature", Unauthorized(Jwt), INVALID_TOKEN;
        /// `iss` is that of no issuer in the route's `auth`. A trailing slash counts.
        TokenIssuer = "token_issuer", Unauthorized(Jwt), INVALID_TOKEN;
        /// `aud` lacks the issuer's `audience`. Correct the setting.
        TokenAudience = "token_audience", Unauthorized(Jwt), INVALID_TOKEN;
        /// The token has no `sub`, like Supabase's `anon` and `service_role` keys. Send a person's access token.
        TokenNoSubject = "token_no_subject", Unauthorized(Jwt), INVALID_TOKEN;
        /// The token has no `exp`. Send an access token.
        TokenNoExpiry = "token_no_expiry", Unauthorized(Jwt), INVALID_TOKEN;
        /// The token is old, or the node's clock is over 30 s ahead. Refresh the session, and check the clock.
        TokenExpired = "token_expired", Unauthorized(Jwt), INVALID_TOKEN;
        /// The token's `nbf` or `iat` is over 30 s in the future. Check the node's clock.
        TokenNotYetValid = "token_not_yet_valid", Unauthorized(Jwt), INVALID_TOKEN;
        /// The client sent Supabase's `anon` or `service_role` key. Send a person's access token.
        TokenNotAPerson = "token_not_a_person", Unauthorized(Jwt), INVALID_TOKEN;
        /// The token is from an anonymous sign-in. If it should get in, set `jwt.allow_anonymous`.
        TokenAnonymous = "token_anonymous", Unauthorized(Jwt), INVALID_TOKEN;
        /// The token was granted to an unlisted app. If it should get in, list the app in `jwt.oauth_clients`.
        TokenOauthClient = "token_oauth_client", Unauthorized(Jwt), INVALID_TOKEN;
        /// A claim that the issuer's section pins does not match, or no agent rule takes the token, or a `sub` of `[jwt]`
        /// starts with an issuer's name and a colon. `explain --stdin` names the claim.
        TokenClaims = "token_claims", Unauthorized(Jwt), INVALID_TOKEN;
        /// The rules of two agents take the token. Pin a further claim in one of them.
        TokenAmbiguous = "token_ambiguous", Unauthorized(Jwt), INVALID_TOKEN;
        /// `users revoke` ended the person's tokens. The person signs in again.
        TokenRevoked = "token_revoked", Unauthorized(Jwt), INVALID_TOKEN;
        /// The key is not cached, and the client's address has exceeded `limits.failed_lookups`. Behind a balancer,
        /// check `server.trusted_proxies`.
        LookupsThrottled = "lookups_throttled", RateLimited, TOO_MANY;
        /// The store is [down](design/failover.md#outages).
        StoreUnavailable = "store_unavailable", Unavailable, UNCHECKED;
        /// Too many lookups of uncached keys wait for the store. See `store.max_lookups`.
        StoreBusy = "store_busy", Unavailable, UNCHECKED;
        /// The JWKS cannot be fetched, and the node lacks the signing key that the token needs.
        JwksUnavailable = "jwks_unavailable", Unavailable, UNCHECKED;
    }
    Control {
        /// The operator has suspended the organization, with its agents and its people.
        OrgSuspended = "org_suspended", Forbidden, "Organization is suspended";
        /// The agent is suspended. `agents show` says by whom, and why.
        AgentSuspended = "agent_suspended", Forbidden, "Agent is suspended";
        /// The client's address is not on the agent's or the organization's IP allowlist. Behind a balancer, check
        /// `server.trusted_proxies`.
        AddressNotAllowed = "address_not_allowed", Forbidden, "Address not allowed";
        /// The organization requires MFA, and the token is at `aal1`.
        MfaRequired = "mfa_required", Forbidden, "Multi-factor authentication required: aal2";
    }
    Permission {
        /// The caller is not the one that the route's `require` names.
        CallerMismatch = "caller_mismatch", Forbidden, "Caller may not access this resource";
        /// The message names the scope: `API key lacks required scope: …` or `Token lacks required scope: …`.
        ScopeMissing = "scope_missing", Forbidden, "The caller lacks a required scope";
        /// Make this call with the parent key.
        ChildKeyNotAllowed = "child_key_not_allowed", Forbidden, "A child key can neither mint keys nor use the key API";
        /// A workload called a route that makes keys.
        WorkloadNotAllowed = "workload_not_allowed", Forbidden, "A workload can neither mint keys nor use the key API";
        /// The route has `allow_oauth_clients = false`.
        OauthClientNotAllowed = "oauth_client_not_allowed", Forbidden, "An OAuth client may not use this route";
        /// A reload took `websocket = true` from the route of an open WebSocket.
        WebSocketNotAllowed = "websocket_not_allowed", Forbidden, "This route takes no WebSockets";
        /// No rule of the route names the MCP tool.
        ToolNotAllowed = "tool_not_allowed", Forbidden, "This tool is not allowed";
        /// The route does not allow [the MCP method](reference/mcp.md#other-methods).
        McpMethodNotAllowed = "mcp_method_not_allowed", Forbidden, "This method is not allowed";
        /// The MCP session is another caller's, or the gateway did not hand out its id.
        McpSessionUnknown = "mcp_session_unknown", NotFound, "No such session";
        /// The second factor is older than the route's `mfa_max_age`. The person passes a factor again, and sends the
        /// new token.
        MfaTooOld = "mfa_too_old", Forbidden, "Recent multi-factor authentication required";
        /// The route needs `aal2`, and the token is at `aal1`.
        AalTooLow = "aal_too_low", Forbidden, "Multi-factor authentication required: aal2";
    }
    Rate {
        /// The `rate_limit` of the route, or of an MCP tool, is used up.
        RateLimited = "rate_limited", RateLimited, TOO_MANY;
        /// The agent's rate limit is used up.
        AgentRateLimited = "agent_rate_limited", RateLimited, TOO_MANY;
        /// The organization's rate limit is used up.
        OrgRateLimited = "org_rate_limited", RateLimited, TOO_MANY;
        /// The caller has `limits.max_requests_per_caller` requests open on this node.
        TooManyOpenRequests = "too_many_open_requests", RateLimited, TOO_MANY;
    }
    Service {
        /// The message says what is wrong with the call to [the API](reference/api.md).
        KeyRequestInvalid = "key_request_invalid", BadRequest, "The request is not valid";
        /// The token lacks the claim that `jwt.org_claim` names.
        OrgMissing = "org_missing", Forbidden, "The caller belongs to no organization";
        /// The call names another organization than the caller's.
        OrgMismatch = "org_mismatch", Forbidden, "A caller can create keys only in its own organization";
        /// The change is the operator's alone, or needs a scope that the caller lacks. The message says which.
        ChangeForbidden = "change_forbidden", Forbidden, "The caller may not make this change";
        /// The caller's organization has no agent of this name.
        AgentNotFound = "agent_not_found", NotFound, "No such agent";
        /// Make the change with another credential, or on the command line.
        LocksCallerOut = "locks_caller_out", Conflict, "The change would lock its own caller out";
        /// The caller's organization has no such key.
        KeyNotFound = "key_not_found", NotFound, "No such key";
        /// The state of the key or of the store forbids the change. The message says why.
        KeyConflict = "key_conflict", Conflict, "The key cannot be changed in this way";
    }
    Forward {
        /// The body paused for `limits.body_timeout`, or fell below `limits.min_body_rate`.
        BodyTimeout = "body_timeout", RequestTimeout, "The request body did not arrive in time";
        /// Neither end sent a byte for `timeouts.read`.
        WebSocketIdle = "websocket_idle", RequestTimeout, "The WebSocket was silent for too long";
        /// The log's `upstream_error` says what went wrong. The service may have acted on the request, so retry with
        /// care.
        UpstreamFailed = "upstream_failed", BadGateway,
            "The upstream service could not be reached, or gave no valid answer";
        /// One of the upstream's `timeouts` passed. The service may have acted on the request, so retry with care.
        UpstreamTimeout = "upstream_timeout", GatewayTimeout, "The upstream service did not answer in time";
    }
}

impl Reason {
    /// Whether this says nothing against the caller: their key's lookup only had to queue.
    pub fn is_inconclusive(self) -> bool {
        matches!(self, Self::StoreBusy | Self::LookupsThrottled)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.code())
    }
}

impl ErrorKind {
    pub fn status(self) -> StatusCode {
        self.status_and_name().0
    }

    /// The `error` field of the body.
    pub fn name(self) -> &'static str {
        self.status_and_name().1
    }

    /// Whether the fault lies with the gateway or what it depends on, and not with the caller.
    pub fn is_failure(self) -> bool {
        matches!(self, BadGateway | Unavailable | GatewayTimeout)
    }

    fn status_and_name(self) -> (StatusCode, &'static str) {
        match self {
            BadRequest => (StatusCode::BAD_REQUEST, "BAD_REQUEST"),
            Unauthorized(_) => (StatusCode::UNAUTHORIZED, "UNAUTHORIZED"),
            Forbidden => (StatusCode::FORBIDDEN, "FORBIDDEN"),
            NotFound => (StatusCode::NOT_FOUND, "NOT_FOUND"),
            MethodNotAllowed => (StatusCode::METHOD_NOT_ALLOWED, "METHOD_NOT_ALLOWED"),
            RequestTimeout => (StatusCode::REQUEST_TIMEOUT, "REQUEST_TIMEOUT"),
            Conflict => (StatusCode::CONFLICT, "CONFLICT"),
            PayloadTooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "PAYLOAD_TOO_LARGE"),
            RateLimited => (StatusCode::TOO_MANY_REQUESTS, "RATE_LIMITED"),
            HeadersTooLarge => (StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "HEADERS_TOO_LARGE"),
            BadGateway => (StatusCode::BAD_GATEWAY, "BAD_GATEWAY"),
            Unavailable => (StatusCode::SERVICE_UNAVAILABLE, "UNAVAILABLE"),
            GatewayTimeout => (StatusCode::GATEWAY_TIMEOUT, "GATEWAY_TIMEOUT"),
        }
    }
}
