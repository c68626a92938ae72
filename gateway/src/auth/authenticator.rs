//! From a credential to who holds it.

use std::net::IpAddr;
use std::sync::Arc;

use super::{Checks, Identified, Request};
use crate::clock::{Now, UnixTime};
use crate::keys::Digest;
use crate::keys::lookup::{CachedKey, KeyResolver};
use crate::limits::{RateLimiter, RateSubject};
use crate::policy::{Authenticated, Credential, Denial, Identity, Presented, Rate, Reason, Route, Rule};
use crate::tokens::{TokenFault, VerifiedToken, Verifier};

/// Finds out who holds a key or a token, by one config.
pub struct Authenticator<'a> {
    pub resolver: &'a Arc<KeyResolver>,
    pub verifier: Option<&'a Verifier>,
    pub failed_lookups: Rate,
}

/// The holder of a genuine credential, which may yet be revoked or expired.
#[derive(Clone)]
pub enum Caller {
    Key(Arc<CachedKey>),
    Person {
        token: Arc<VerifiedToken>,
        revoked: bool,
    },
}

/// The checks of a running gateway: credentials are looked up, and requests are counted.
pub struct LiveChecks<'a> {
    pub authenticator: Authenticator<'a>,
    pub rates: &'a RateLimiter,
}

impl Checks for LiveChecks<'_> {
    type Caller = Caller;

    async fn identify(
        &self,
        request: &Request<'_>,
        presented: &Presented<'_>,
        rule: &Rule,
    ) -> Result<Caller, Denial> {
        self.authenticator
            .identify(presented.choose(rule)?, request.client, request.now)
            .await
    }

    async fn limit(
        &self,
        request: &Request<'_>,
        route: &Route,
        caller: Option<&Caller>,
    ) -> Result<(), Denial> {
        let Some(rate) = route.rate_limit else {
            return Ok(());
        };
        let subject = match caller {
            Some(caller) => RateSubject::Caller(caller.identity()),
            None => RateSubject::Address(request.client),
        };
        // Boxed, so that requests with no limit do not carry this future's size.
        Box::pin(self.rates.take(route, rate, subject, request.now.instant)).await
    }
}

impl Authenticator<'_> {
    pub async fn identify(
        &self,
        credential: Credential<'_>,
        client: IpAddr,
        now: Now,
    ) -> Result<Caller, Denial> {
        match credential {
            Credential::Key(key) => self.key(Digest::of(key), client, now).await,
            Credential::Token(token) => {
                let verifier = self.verifier(client)?;
                let verified = verifier.verify(token, now.unix()).await;
                self.person(verified.map_err(|fault| refuse(&fault, client))?, client, now)
                    .await
            }
        }
    }

    /// Whether a caller who was let in at `admitted_at` is still active.
    pub async fn recheck(
        &self,
        caller: &Caller,
        client: IpAddr,
        admitted_at: UnixTime,
    ) -> Result<(), Denial> {
        let now = Now::read();
        let current = match caller {
            Caller::Key(key) => self.key(key.digest, client, now).await?,
            Caller::Person { token, .. } => {
                self.verifier(client)?
                    .confirm(token)
                    .await
                    .map_err(|fault| refuse(&fault, client))?;
                // Leeway is for getting in. Whoever did not need it is out at `exp` itself.
                if admitted_at < token.expires_at && token.expires_at <= now.unix() {
                    let seconds_ago = now.unix().seconds_since(token.expires_at);
                    return Err(refuse(&TokenFault::Expired { seconds_ago }, client));
                }
                self.person(Arc::clone(token), client, now).await?
            }
        };
        current.authenticated().ensure_active(now.unix())
    }

    fn verifier(&self, client: IpAddr) -> Result<&Verifier, Denial> {
        self.verifier
            .ok_or_else(|| refuse(&TokenFault::NoJwtSection, client))
    }

    async fn key(&self, digest: Digest, client: IpAddr, now: Now) -> Result<Caller, Denial> {
        self.resolver
            .find(digest, client, self.failed_lookups, now)
            .await
            .map(Caller::Key)
    }

    async fn person(&self, token: Arc<VerifiedToken>, client: IpAddr, now: Now) -> Result<Caller, Denial> {
        let revoked = self
            .resolver
            .is_user_revoked(token.identity.subject(), token.issued_at, now)
            .await?;
        if revoked {
            let cause = "its subject was revoked, and it was not issued since";
            log::debug!(reason = Reason::TokenRevoked.code(), cause = cause, client:% = client; "a token was refused");
        }
        Ok(Caller::Person { token, revoked })
    }
}

impl Caller {
    pub fn identity(&self) -> &Identity {
        self.authenticated().identity
    }
}

impl Identified for Caller {
    fn authenticated(&self) -> Authenticated<'_> {
        match self {
            Self::Key(key) => Authenticated {
                identity: &key.identity,
                revoked: key.revoked,
            },
            Self::Person { token, revoked } => Authenticated {
                identity: &token.identity,
                revoked: *revoked,
            },
        }
    }
}

/// Logs why a token failed, and returns what the client is told.
fn refuse(fault: &TokenFault, client: IpAddr) -> Denial {
    log::debug!(reason = fault.reason().code(), cause:% = fault, client:% = client; "a token was refused");
    fault.reason().into()
}
