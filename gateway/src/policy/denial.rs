//! An answer that the gateway gives in place of the upstream's.

use std::borrow::Cow;
use std::time::Duration;

use http::StatusCode;

use super::reason::{INVALID_KEY, INVALID_TOKEN};
use super::{Aal, CredentialKind, ErrorKind, Reason, Rule};

/// A refusal: its reason, and what the client is told. `Reason::into` makes one with the reason's own text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Denial {
    pub reason: Reason,
    pub message: Cow<'static, str>,
    pub advice: Advice,
}

/// The header that tells a client what to do about a refusal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Advice {
    None,
    Allow(String),
    Authenticate(CredentialKind),
    /// Both challenges, with this kind's first.
    AuthenticateEither(CredentialKind),
    RetryAfterSeconds(u64),
    /// No header: the refusal is of an MCP message, and goes back as that message's answer.
    AnswerInJsonRpc,
}

impl From<Reason> for Denial {
    fn from(reason: Reason) -> Self {
        let advice = match reason.kind() {
            ErrorKind::Unauthorized(kind) => Advice::Authenticate(kind),
            ErrorKind::Unavailable | ErrorKind::RateLimited => Advice::RetryAfterSeconds(1),
            _ => Advice::None,
        };
        Self {
            reason,
            message: reason.text().into(),
            advice,
        }
    }
}

impl Denial {
    /// With a message that names the cause more exactly than the reason's own text.
    pub fn new(reason: Reason, message: impl Into<Cow<'static, str>>) -> Self {
        Self {
            message: message.into(),
            ..reason.into()
        }
    }

    pub fn status(&self) -> StatusCode {
        self.reason.kind().status()
    }

    pub fn malformed(message: &'static str) -> Self {
        Self::new(Reason::RequestMalformed, message)
    }

    pub fn method_not_allowed(allow: String) -> Self {
        let denial = Self::new(Reason::MethodNotAllowed, format!("This path allows only {allow}"));
        Self {
            advice: Advice::Allow(allow),
            ..denial
        }
    }

    /// `kind` is what the client is asked for.
    pub fn missing_credential(kind: CredentialKind) -> Self {
        let message = match kind {
            CredentialKind::ApiKey => INVALID_KEY,
            CredentialKind::Jwt | CredentialKind::Workload => INVALID_TOKEN,
        };
        Self {
            advice: Advice::Authenticate(kind),
            ..Self::new(Reason::CredentialMissing, message)
        }
    }

    /// For a bearer key on a route that takes none. The client is told what any other bad bearer token is told.
    pub fn key_in_authorization(rule: &Rule) -> Self {
        let asked_for = if rule.takes_tokens() {
            CredentialKind::Jwt
        } else {
            CredentialKind::ApiKey
        };
        Self {
            reason: Reason::KeyInAuthorization,
            ..Self::missing_credential(asked_for)
        }
    }

    /// Makes a 401 name each scheme that `rule` takes.
    pub fn with_challenges_of(mut self, rule: Option<&Rule>) -> Self {
        if let Advice::Authenticate(kind) = self.advice
            && rule.is_some_and(Rule::takes_both_headers)
        {
            self.advice = Advice::AuthenticateEither(kind);
        }
        self
    }

    pub fn lacks_scope(kind: CredentialKind, scope: &str) -> Self {
        let holder = match kind {
            CredentialKind::ApiKey => "API key",
            CredentialKind::Jwt | CredentialKind::Workload => "Token",
        };
        Self::new(
            Reason::ScopeMissing,
            format!("{holder} lacks required scope: {scope}"),
        )
    }

    pub fn needs_mfa(aal: Aal) -> Self {
        Self::new(
            Reason::AalTooLow,
            format!("Multi-factor authentication required: {}", aal.as_str()),
        )
    }

    pub fn body_too_large(limit: u64) -> Self {
        Self::new(
            Reason::BodyTooLarge,
            format!("The request body is over the limit of {limit} bytes"),
        )
    }

    pub fn headers_too_large(limit: usize) -> Self {
        Self::new(
            Reason::HeadersTooLarge,
            format!("The request headers are over the limit of {limit} bytes"),
        )
    }

    pub fn too_many_headers(limit: usize) -> Self {
        Self::new(
            Reason::HeadersTooLarge,
            format!("The request has more than {limit} headers"),
        )
    }

    pub fn target_too_long(limit: usize) -> Self {
        Self::new(
            Reason::TargetTooLong,
            format!("The request target is over the limit of {limit} bytes"),
        )
    }

    /// For a rate limit that has room again after `wait`.
    pub fn retry_after(reason: Reason, wait: Duration) -> Self {
        let seconds = wait.as_secs() + u64::from(wait.subsec_nanos() > 0);
        Self {
            advice: Advice::RetryAfterSeconds(seconds.max(1)),
            ..reason.into()
        }
    }
}
