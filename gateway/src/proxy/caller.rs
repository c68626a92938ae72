//! From a credential to who holds it.

use std::net::IpAddr;
use std::sync::Arc;

use crate::clock::Now;
use crate::keys::{CachedKey, Digest, Keyring};
use crate::policy::{Credential, Denial, Identity, Kind, Rate, Subject};
use crate::tokens::{VerifiedToken, Verifier};

pub struct Authenticator<'a> {
    pub keyring: &'a Arc<Keyring>,
    pub verifier: Option<&'a Verifier>,
    pub failed_lookups: Rate,
}

/// The holder of a genuine credential, which may yet be revoked or expired.
#[derive(Clone)]
pub enum Caller {
    Key(Arc<CachedKey>),
    Person { token: Arc<VerifiedToken>, revoked: bool },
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
                let verifier =
                    self.verifier.ok_or_else(|| Denial::unauthorized(Kind::Jwt, "token_algorithm"))?;
                self.person(verifier.verify(token, now.unix_seconds()).await?, now).await
            }
        }
    }

    /// Whether a caller who was let in at `admitted_at`, in Unix seconds, is still in good standing.
    pub(super) async fn recheck(
        &self,
        caller: &Caller,
        client: IpAddr,
        admitted_at: i64,
    ) -> Result<(), Denial> {
        let now = Now::read();
        let current = match caller {
            Caller::Key(key) => self.key(key.digest, client, now).await?,
            Caller::Person { token, .. } if token.has_lost_its_signer() => {
                return Err(Denial::unauthorized(Kind::Jwt, "token_unknown_key"));
            }
            // Leeway is for getting in. Whoever did not need it is out at `exp` itself.
            Caller::Person { token, .. }
                if (admitted_at + 1..=now.unix_seconds()).contains(&token.expires_at) =>
            {
                return Err(Denial::unauthorized(Kind::Jwt, "token_expired"));
            }
            Caller::Person { token, .. } => self.person(Arc::clone(token), now).await?,
        };
        current.subject().check_standing(now.unix_seconds())
    }

    async fn key(&self, digest: Digest, client: IpAddr, now: Now) -> Result<Caller, Denial> {
        self.keyring.find(digest, client, self.failed_lookups, now).await.map(Caller::Key)
    }

    async fn person(&self, token: Arc<VerifiedToken>, now: Now) -> Result<Caller, Denial> {
        let revoked = self.keyring.is_user_revoked(token.identity.subject(), token.issued_at, now).await?;
        Ok(Caller::Person { token, revoked })
    }
}

impl Caller {
    pub fn identity(&self) -> &Identity {
        self.subject().identity
    }

    pub fn subject(&self) -> Subject<'_> {
        match self {
            Self::Key(key) => Subject { identity: &key.identity, revoked: key.revoked },
            Self::Person { token, revoked } => Subject { identity: &token.identity, revoked: *revoked },
        }
    }
}
