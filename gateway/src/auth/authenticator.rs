//! From a credential to who holds it.

use std::sync::Arc;

use super::{Checks, Identified, Request};
use crate::clock::{Instant, Now, UnixTime};
use crate::config::Limits;
use crate::keys::{CachedKey, KeyResolver};
use crate::limits::{OpenRequest, OpenRequests, Quotas, RateLimiter, RateSubject};
use crate::policy::{
    Authenticated, CallerControls, ClientAddress, Credential, Denial, Identity, KnownScopes, Presented, Rate,
    RateLimits, Reason, Route, Rule, Scopes,
};
use crate::tokens::{TokenFault, VerifiedToken, Verifier};

/// Finds out who holds a key or a token, by one config.
pub struct Authenticator<'a> {
    pub resolver: &'a Arc<KeyResolver>,
    pub verifier: Option<&'a Verifier>,
    pub failed_lookups: Rate,
    pub scopes: &'a KnownScopes,
}

/// The holder of a genuine credential, which may yet be revoked or expired, and the controls that cover them.
#[derive(Clone)]
pub enum Caller {
    Key {
        key: Arc<CachedKey>,
        /// Stands for the cached identity, if that has a scope which `agent_scopes` does not list.
        narrowed: Option<Arc<Identity>>,
        controls: CallerControls,
    },
    Token {
        token: Arc<VerifiedToken>,
        revoked: bool,
        controls: CallerControls,
    },
}

/// The checks of a running gateway: credentials are looked up, and requests are counted.
pub struct LiveChecks<'a> {
    pub authenticator: Authenticator<'a>,
    pub rates: &'a RateLimiter,
    pub open_requests: &'a OpenRequests,
    pub limits: &'a Limits,
}

impl Checks for LiveChecks<'_> {
    type Caller = Caller;

    async fn identify(
        &self,
        request: &Request<'_>,
        presented: &Presented<'_>,
        rule: &Rule,
    ) -> Result<Caller, Denial> {
        self.authenticator.identify(request, presented, rule).await
    }

    async fn limit(
        &self,
        request: &Request<'_>,
        route: &Route,
        caller: Option<&Caller>,
        quotas: &mut Quotas,
    ) -> Result<Option<OpenRequest>, Denial> {
        let open_request = match (caller, self.limits.max_requests_per_caller) {
            (Some(caller), Some(most)) if !route.waives_controls() => {
                Some(self.open_requests.open(caller.identity(), most)?)
            }
            _ => None,
        };
        let authenticated = caller.map(Identified::authenticated);
        let limits = RateLimits::of(route, authenticated, self.limits.agent_rate, self.limits.org_rate);
        if limits.is_empty() {
            return Ok(open_request);
        }
        let subject = match caller {
            Some(caller) => RateSubject::Caller(caller.identity()),
            None => RateSubject::Address(request.circumstances.client.counted_as()),
        };
        // Boxed, so that requests with no limit do not carry this future's size.
        Box::pin(
            self.rates
                .take(route, limits, subject, request.now.instant, quotas),
        )
        .await?;
        Ok(open_request)
    }
}

/// By itself it counts nothing, and so serves for a request that is judged again.
impl Checks for Authenticator<'_> {
    type Caller = Caller;

    async fn identify(
        &self,
        request: &Request<'_>,
        presented: &Presented<'_>,
        rule: &Rule,
    ) -> Result<Caller, Denial> {
        self.holder(
            presented.choose(rule)?,
            rule,
            request.circumstances.client,
            request.now,
        )
        .await
    }
}

impl Authenticator<'_> {
    pub async fn holder(
        &self,
        credential: Credential<'_>,
        rule: &Rule,
        client: ClientAddress,
        now: Now,
    ) -> Result<Caller, Denial> {
        match credential {
            Credential::Key(key) => {
                let found = self
                    .resolver
                    .find(key, client.counted_as(), self.failed_lookups, now)
                    .await?;
                Ok(self.holder_of(found))
            }
            Credential::Token(token) => {
                let verifier = self.verifier(client)?;
                let verified = verifier.verify(token, rule, now.unix()).await;
                self.holder_of_token(verified.map_err(|fault| refuse(&fault, client))?, client, now)
                    .await
            }
        }
    }

    /// When what is known of a caller gets old enough to be read from the store again. Never for a token.
    pub fn stale_at(&self, caller: &Caller) -> Option<Instant> {
        match caller {
            Caller::Key { key, .. } => Some(self.resolver.reread_at(key)),
            Caller::Token { .. } => None,
        }
    }

    fn verifier(&self, client: ClientAddress) -> Result<&Verifier, Denial> {
        self.verifier
            .ok_or_else(|| refuse(&TokenFault::NoJwtSection, client))
    }

    fn holder_of(&self, key: Arc<CachedKey>) -> Caller {
        let controls = self.resolver.controls_of_key(&key);
        let narrowed = key.identity.narrowed_by(self.scopes).map(Arc::new);
        Caller::Key {
            key,
            narrowed,
            controls,
        }
    }

    async fn holder_of_token(
        &self,
        token: Arc<VerifiedToken>,
        client: ClientAddress,
        now: Now,
    ) -> Result<Caller, Denial> {
        let revoked = self
            .resolver
            .is_user_revoked(token.identity.subject(), token.issued_at, now)
            .await?;
        if revoked {
            let cause = "its subject was revoked, and it was not issued since";
            log::debug!(reason = Reason::TokenRevoked.code(), cause = cause, client:% = client; "a token was refused");
        }
        let controls = self.resolver.controls_of(&token.identity);
        Ok(Caller::Token {
            token,
            revoked,
            controls,
        })
    }
}

impl Caller {
    pub fn identity(&self) -> &Identity {
        self.authenticated().identity
    }

    /// The roles that a token names.
    pub fn roles(&self) -> &[Box<str>] {
        match self {
            Self::Key { .. } => &[],
            Self::Token { token, .. } => &token.roles,
        }
    }

    /// The scopes that the credential itself has, if the config does not give it just those.
    pub fn own_scopes(&self) -> Option<&Scopes> {
        match self {
            Self::Key { key, narrowed, .. } => narrowed.is_some().then(|| key.identity.scopes()),
            Self::Token { token, .. } => token.granted.as_ref(),
        }
    }

    /// A token's `iat`.
    pub fn issued_at(&self) -> Option<UnixTime> {
        match self {
            Self::Key { .. } => None,
            Self::Token { token, .. } => token.issued_at,
        }
    }
}

impl Identified for Caller {
    fn authenticated(&self) -> Authenticated<'_> {
        match self {
            Self::Key {
                key,
                narrowed,
                controls,
            } => Authenticated {
                identity: narrowed.as_deref().unwrap_or(&key.identity),
                revoked: key.revoked,
                controls,
            },
            Self::Token {
                token,
                revoked,
                controls,
            } => Authenticated {
                identity: &token.identity,
                revoked: *revoked,
                controls,
            },
        }
    }
}

/// Logs why a token failed, and returns what the client is told.
fn refuse(fault: &TokenFault, client: ClientAddress) -> Denial {
    log::debug!(reason = fault.reason().code(), cause:% = fault, client:% = client; "a token was refused");
    fault.reason().into()
}
