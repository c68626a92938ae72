//! `explain --stdin`: a real key or token, checked against the store or the JWKS.

use std::sync::OnceLock;

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue};

use crate::app;
use crate::auth::{Authenticator, Caller, Checks, Request, SimulatedChecks};
use crate::cli::output::{self, CommandError};
use crate::config::Config;
use crate::policy::{AGENT_KEY, CallerControls, Credential, Denial, KEY_PREFIX, Presented, Reason, Rule};
use crate::tokens::verifier_for;

/// Opens the store only when a route asks for the credential, and keeps what the client would not be told.
pub(super) struct RealCredential<'a> {
    config: &'a Config,
    /// Why a token was refused.
    cause: OnceLock<String>,
    /// Why the command itself cannot go on.
    failure: OnceLock<CommandError>,
}

/// Reads the credential from standard input, and puts it in the header that it belongs in.
pub(super) fn read_into_headers() -> Result<HeaderMap, CommandError> {
    let secret = output::read_credential("a key or a token")?;
    // It may have been pasted with its header's name or with `Bearer`.
    let text = match secret.expose().rsplit_once(' ') {
        Some((words, last)) if !words.starts_with(KEY_PREFIX) => last,
        _ => secret.expose(),
    };
    // Wider than `text::is_token`, so that a token with a damaged header is explained as a token.
    let is_token = !text.starts_with(KEY_PREFIX) && text.split('.').count() == 3;
    let (name, value) = if is_token {
        (AUTHORIZATION, format!("Bearer {text}"))
    } else {
        (AGENT_KEY, text.to_owned())
    };
    let value = HeaderValue::try_from(value)
        .map_err(|_| CommandError::Failed("the credential has a control character in it".into()))?;
    Ok(HeaderMap::from_iter([(name, value)]))
}

impl<'a> RealCredential<'a> {
    pub fn new(config: &'a Config) -> Self {
        Self {
            config,
            cause: OnceLock::new(),
            failure: OnceLock::new(),
        }
    }

    pub fn into_cause(self) -> Result<Option<String>, CommandError> {
        match self.failure.into_inner() {
            Some(failure) => Err(failure),
            None => Ok(self.cause.into_inner()),
        }
    }

    /// The outer error is the command's, and the inner one the request's.
    async fn look_up(
        &self,
        request: &Request<'_>,
        credential: Credential<'_>,
        rule: &Rule,
    ) -> Result<Result<Caller, Denial>, CommandError> {
        let config = self.config;
        let resolver = app::read_only_resolver(config).await?;
        if resolver.is_none() {
            output::remark(format_args!(
                "warning: the config's key store does not exist, so it has no keys and no revoked people"
            ));
        }
        let mut verifier = None;
        let mut verified = None;
        if let Credential::Token(token) = credential {
            verifier = verifier_for(config, None, None).map_err(CommandError::Failed)?;
            // The authenticator keeps the cause to itself. It finds a token that passes here in the cache.
            let Some(verifier) = &verifier else {
                return Ok(Err(Reason::TokenAlgorithm.into()));
            };
            match verifier.verify(token, rule, request.now.unix()).await {
                Ok(token) => {
                    verified = Some(Caller::Token {
                        token,
                        revoked: false,
                        controls: CallerControls::default(),
                    })
                }
                Err(fault) => {
                    self.cause.get_or_init(|| fault.to_string());
                    return Ok(Err(fault.reason().into()));
                }
            }
        }
        let Some(resolver) = &resolver else {
            return Ok(verified.ok_or_else(|| Reason::KeyUnknown.into()));
        };
        let authenticator = Authenticator {
            resolver,
            verifier: verifier.as_deref(),
            failed_lookups: config.limits.failed_lookups,
            scopes: &config.policy.scopes,
        };
        Ok(authenticator
            .holder(credential, rule, request.circumstances.client, request.now)
            .await)
    }
}

impl SimulatedChecks for RealCredential<'_> {}

impl Checks for RealCredential<'_> {
    type Caller = Caller;

    async fn identify(
        &self,
        request: &Request<'_>,
        presented: &Presented<'_>,
        rule: &Rule,
    ) -> Result<Caller, Denial> {
        self.look_up(request, presented.choose(rule)?, rule)
            .await
            .unwrap_or_else(|failure| {
                self.failure.get_or_init(|| failure);
                Err(Reason::StoreUnavailable.into())
            })
    }
}
