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
macro_rules! reasons {
    ($($step:ident { $($name:ident = $code:literal, $kind:expr, $text:expr;)+ })+) => {
        /// Why a request was refused, failed or was cut. Its code is in the access log and the metrics, and never
        /// changes once released.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason {
            $($($name,)+)+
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
        }
    };
}

reasons! {
    Form {
        RequestMalformed = "request_malformed", BadRequest, "The request is not valid HTTP";
        PathInvalid = "path_invalid", BadRequest, "The request target must be a path that starts with /";
        PathAmbiguous = "path_ambiguous", BadRequest,
            "The path names another route if letter case, encoding or ;parameters are ignored";
        TargetTooLong = "target_too_long", BadRequest, "The request target is too long";
        CredentialRepeated = "credential_repeated", BadRequest, "The request has a credential header twice";
        OriginNotAllowed = "origin_not_allowed", Forbidden, "This origin is not allowed";
        HeaderTimeout = "header_timeout", RequestTimeout, "The request header did not arrive in time";
        BodyTooLarge = "body_too_large", PayloadTooLarge, "The request body is too large";
        HeadersTooLarge = "headers_too_large", HeadersTooLarge, "The request headers are too large";
        McpMalformed = "mcp_malformed", BadRequest, "The request is not one MCP message";
        McpMemoryFull = "mcp_memory_full", Unavailable, "The gateway has no room for this message; try again shortly";
        ConnectionLimit = "connection_limit", Unavailable, "The gateway has too many connections";
    }
    Route {
        NoRoute = "no_route", NotFound, "No route matches this path";
        MethodNotAllowed = "method_not_allowed", MethodNotAllowed, "This path does not allow this method";
    }
    Credential {
        CredentialMissing = "credential_missing", Unauthorized(ApiKey), INVALID_KEY;
        KeyMalformed = "key_malformed", Unauthorized(ApiKey), INVALID_KEY;
        KeyInAuthorization = "key_in_authorization", Unauthorized(ApiKey), INVALID_KEY;
        KeyUnknown = "key_unknown", Unauthorized(ApiKey), INVALID_KEY;
        KeyExpired = "key_expired", Unauthorized(ApiKey), INVALID_KEY;
        KeyRevoked = "key_revoked", Unauthorized(ApiKey), INVALID_KEY;
        TokenMalformed = "token_malformed", Unauthorized(Jwt), INVALID_TOKEN;
        TokenAlgorithm = "token_algorithm", Unauthorized(Jwt), INVALID_TOKEN;
        TokenUnknownKey = "token_unknown_key", Unauthorized(Jwt), INVALID_TOKEN;
        TokenSignature = "token_signature", Unauthorized(Jwt), INVALID_TOKEN;
        TokenIssuer = "token_issuer", Unauthorized(Jwt), INVALID_TOKEN;
        TokenAudience = "token_audience", Unauthorized(Jwt), INVALID_TOKEN;
        TokenNoSubject = "token_no_subject", Unauthorized(Jwt), INVALID_TOKEN;
        TokenNoExpiry = "token_no_expiry", Unauthorized(Jwt), INVALID_TOKEN;
        TokenExpired = "token_expired", Unauthorized(Jwt), INVALID_TOKEN;
        TokenNotYetValid = "token_not_yet_valid", Unauthorized(Jwt), INVALID_TOKEN;
        TokenNotAPerson = "token_not_a_person", Unauthorized(Jwt), INVALID_TOKEN;
        TokenAnonymous = "token_anonymous", Unauthorized(Jwt), INVALID_TOKEN;
        TokenOauthClient = "token_oauth_client", Unauthorized(Jwt), INVALID_TOKEN;
        TokenRevoked = "token_revoked", Unauthorized(Jwt), INVALID_TOKEN;
        LookupsThrottled = "lookups_throttled", RateLimited, TOO_MANY;
        StoreUnavailable = "store_unavailable", Unavailable, UNCHECKED;
        StoreBusy = "store_busy", Unavailable, UNCHECKED;
        JwksUnavailable = "jwks_unavailable", Unavailable, UNCHECKED;
    }
    Control {
        OrgSuspended = "org_suspended", Forbidden, "Organization is suspended";
        AgentSuspended = "agent_suspended", Forbidden, "Agent is suspended";
        AddressNotAllowed = "address_not_allowed", Forbidden, "Address not allowed";
        MfaRequired = "mfa_required", Forbidden, "Multi-factor authentication required: aal2";
    }
    Permission {
        CallerMismatch = "caller_mismatch", Forbidden, "Caller may not access this resource";
        ScopeMissing = "scope_missing", Forbidden, "The caller lacks a required scope";
        ChildKeyNotAllowed = "child_key_not_allowed", Forbidden, "A child key can neither mint keys nor use the key API";
        OauthClientNotAllowed = "oauth_client_not_allowed", Forbidden, "An OAuth client may not use this route";
        WebSocketNotAllowed = "websocket_not_allowed", Forbidden, "This route takes no WebSockets";
        ToolNotAllowed = "tool_not_allowed", Forbidden, "This tool is not allowed";
        McpMethodNotAllowed = "mcp_method_not_allowed", Forbidden, "This method is not allowed";
        McpSessionUnknown = "mcp_session_unknown", NotFound, "No such session";
        MfaTooOld = "mfa_too_old", Forbidden, "Recent multi-factor authentication required";
        AalTooLow = "aal_too_low", Forbidden, "Multi-factor authentication required: aal2";
    }
    Rate {
        RateLimited = "rate_limited", RateLimited, TOO_MANY;
        AgentRateLimited = "agent_rate_limited", RateLimited, TOO_MANY;
        OrgRateLimited = "org_rate_limited", RateLimited, TOO_MANY;
        TooManyOpenRequests = "too_many_open_requests", RateLimited, TOO_MANY;
    }
    Service {
        KeyRequestInvalid = "key_request_invalid", BadRequest, "The request is not valid";
        OrgMissing = "org_missing", Forbidden, "The caller belongs to no organization";
        OrgMismatch = "org_mismatch", Forbidden, "A caller can create keys only in its own organization";
        ChangeForbidden = "change_forbidden", Forbidden, "The caller may not make this change";
        AgentNotFound = "agent_not_found", NotFound, "No such agent";
        LocksCallerOut = "locks_caller_out", Conflict, "The change would lock its own caller out";
        KeyNotFound = "key_not_found", NotFound, "No such key";
        KeyConflict = "key_conflict", Conflict, "The key cannot be changed in this way";
    }
    Forward {
        BodyTimeout = "body_timeout", RequestTimeout, "The request body did not arrive in time";
        WebSocketIdle = "websocket_idle", RequestTimeout, "The WebSocket was silent for too long";
        UpstreamFailed = "upstream_failed", BadGateway,
            "The upstream service could not be reached, or gave no valid answer";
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_manual_has_each_reason_under_its_status_and_no_other() {
        let manual =
            std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/operations.md")).unwrap();
        let table = manual
            .split_once("| Status | `reason` |")
            .unwrap()
            .1
            .split_once("\n\n")
            .unwrap()
            .0;
        let mut documented = BTreeSet::new();
        for row in table
            .lines()
            .filter_map(|row| row.strip_prefix("| ")?.split_once(" | "))
        {
            let Ok(status) = row.0.split(',').next().unwrap().parse::<u16>() else {
                continue;
            };
            documented.extend(row.1.split('`').skip(1).step_by(2).map(|code| (status, code)));
        }
        let actual = Reason::ALL
            .iter()
            .map(|reason| (reason.kind().status().as_u16(), reason.code()));
        assert_eq!(documented, actual.collect());
    }
}
