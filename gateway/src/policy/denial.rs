//! Every answer that the gateway gives in place of the upstream's.

use std::borrow::Cow;

use super::{Aal, CredentialKind};

/// A refusal: what the client is told, and the stable reason code that logs and metrics get.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Denial {
    pub status: u16,
    pub reason: &'static str,
    pub message: Cow<'static, str>,
    pub advice: Advice,
}

/// The header that tells a client what to do about a refusal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Advice {
    None,
    Allow(String),
    Authenticate(CredentialKind),
    RetryAfterSeconds(u64),
}

impl Denial {
    pub fn new(status: u16, reason: &'static str, message: impl Into<Cow<'static, str>>) -> Self {
        Self {
            status,
            reason,
            message: message.into(),
            advice: Advice::None,
        }
    }

    pub fn malformed(message: &'static str) -> Self {
        Self::new(400, "request_malformed", message)
    }

    pub fn no_route() -> Self {
        Self::new(404, "no_route", "No route matches this path")
    }

    pub fn method_not_allowed(allow: String) -> Self {
        let message = format!("This path allows only {allow}");
        Self {
            advice: Advice::Allow(allow),
            ..Self::new(405, "method_not_allowed", message)
        }
    }

    /// The message depends on the kind alone, so a client cannot tell unknown from expired or revoked.
    pub fn unauthorized(kind: CredentialKind, reason: &'static str) -> Self {
        let message = match kind {
            CredentialKind::ApiKey => "Invalid or missing API key",
            CredentialKind::Jwt => "Invalid or missing bearer token",
        };
        Self {
            advice: Advice::Authenticate(kind),
            ..Self::new(401, reason, message)
        }
    }

    pub fn lacks_scope(kind: CredentialKind, scope: &str) -> Self {
        let holder = match kind {
            CredentialKind::ApiKey => "API key",
            CredentialKind::Jwt => "Token",
        };
        Self::new(
            403,
            "scope_missing",
            format!("{holder} lacks required scope: {scope}"),
        )
    }

    pub fn needs_mfa(aal: Aal) -> Self {
        Self::new(
            403,
            "aal_too_low",
            format!("Multi-factor authentication required: {}", aal.as_str()),
        )
    }

    pub fn body_too_large(limit: u64) -> Self {
        Self::new(
            413,
            "body_too_large",
            format!("The request body is over the limit of {limit} bytes"),
        )
    }

    pub fn body_too_slow() -> Self {
        Self::new(408, "body_timeout", "The request body did not arrive in time")
    }

    pub fn headers_too_large(limit: usize) -> Self {
        let message = format!("The request headers are over the limit of {limit} bytes");
        Self::new(431, "headers_too_large", message)
    }

    pub fn too_many_headers(limit: usize) -> Self {
        Self::new(
            431,
            "headers_too_large",
            format!("The request has more than {limit} headers"),
        )
    }

    pub fn target_too_long(limit: usize) -> Self {
        Self::new(
            400,
            "target_too_long",
            format!("The request target is over the limit of {limit} bytes"),
        )
    }

    pub fn rate_limited(reason: &'static str, wait_ms: u64) -> Self {
        let advice = Advice::RetryAfterSeconds(wait_ms.div_ceil(1000).max(1));
        Self {
            advice,
            ..Self::new(429, reason, "Too many requests")
        }
    }

    pub fn unavailable(reason: &'static str, message: &'static str) -> Self {
        Self {
            advice: Advice::RetryAfterSeconds(1),
            ..Self::new(503, reason, message)
        }
    }

    /// An outage, which must never look like a bad credential.
    pub fn unchecked(reason: &'static str) -> Self {
        Self::unavailable(reason, "The credential could not be checked; try again shortly")
    }

    /// The `error` field of the JSON body.
    pub fn code(&self) -> &'static str {
        match self.status {
            400 => "BAD_REQUEST",
            401 => "UNAUTHORIZED",
            403 => "FORBIDDEN",
            404 => "NOT_FOUND",
            405 => "METHOD_NOT_ALLOWED",
            408 => "REQUEST_TIMEOUT",
            409 => "CONFLICT",
            413 => "PAYLOAD_TOO_LARGE",
            429 => "RATE_LIMITED",
            431 => "HEADERS_TOO_LARGE",
            502 => "BAD_GATEWAY",
            504 => "GATEWAY_TIMEOUT",
            _ => "UNAVAILABLE",
        }
    }
}
