//! What each [`Actor`] may do: which keys they may see, and which they may make.

use std::borrow::Cow;
use std::sync::LazyLock;

use super::error::{KeyError, Result};
use crate::clock::UnixTime;
use crate::config::{Roster, Secret};
use crate::policy::{KeyType, KnownScopes, Scopes};
use crate::records::secret::{hint, new_id, new_key};
use crate::records::{Actor, ApiCaller, Digest, Expiry, KeyRecord};
use crate::store::Transaction;
use crate::text::{holds_credential, quoted, suggest};

/// Limit (Keys): Characters in a key's name or organization.
const MAX_NAME_CHARACTERS: usize = 200;

/// A key as it is asked for, not yet checked.
pub struct NewKey {
    pub org: String,
    pub name: String,
    pub key_type: KeyType,
    /// `None` for the type's default.
    pub scopes: Option<Scopes>,
    pub expiry: Expiry,
}

impl<'a> Actor<'a> {
    /// The caller's limits. The operator and the gateway have none.
    pub(super) fn caller(&self) -> Option<&ApiCaller<'a>> {
        match self {
            Self::Caller(caller) => Some(caller),
            Self::Operator { .. } | Self::Gateway => None,
        }
    }

    /// The scopes that exist under the actor's config. The gateway hands out none.
    pub(crate) fn known_scopes(&self) -> &'a KnownScopes {
        static NONE: LazyLock<KnownScopes> = LazyLock::new(KnownScopes::default);
        match self {
            Self::Operator { known_scopes, .. } => known_scopes,
            Self::Caller(caller) => caller.known_scopes,
            Self::Gateway => &NONE,
        }
    }

    /// The workloads of the actor's config, which are agents whether or not the store knows of them.
    pub(crate) fn roster(&self) -> &'a Roster {
        static NONE: LazyLock<Roster> = LazyLock::new(Roster::default);
        match self {
            Self::Operator { roster, .. } => roster,
            Self::Caller(caller) => caller.roster,
            Self::Gateway => &NONE,
        }
    }

    /// Checks a caller's request again, against the transaction's rows. Returns the actor with their current rights.
    pub(super) async fn authorize(&self, transaction: &mut Transaction) -> Result<Self> {
        let mut current = self.clone();
        if let Self::Caller(caller) = &mut current {
            caller.identity = Cow::Owned(caller.authorize(transaction).await?);
        }
        Ok(current)
    }

    /// Fails if what the transaction has changed so far would refuse the actor's own request.
    pub(super) async fn ensure_not_locked_out(&self, transaction: &mut Transaction) -> Result<()> {
        match self.caller() {
            Some(caller) => caller.ensure_not_locked_out(transaction).await,
            None => Ok(()),
        }
    }

    /// Checks a key that is to be created or imported, and makes its record.
    pub(crate) fn validate(
        &self,
        request: NewKey,
        digest: Digest,
        hint: Option<String>,
        now: UnixTime,
    ) -> Result<KeyRecord> {
        let NewKey {
            org,
            name,
            key_type,
            scopes,
            expiry,
        } = request;
        check_label("the organization", &org)?;
        check_label("the name", &name)?;
        let scopes = scopes.unwrap_or_else(|| key_type.default_scopes());
        self.check_scopes(key_type, &scopes)?;
        Ok(KeyRecord {
            id: new_id(),
            digest,
            org,
            name,
            key_type,
            scopes,
            hint,
            created_at: now,
            expires_at: expiry.resolve(now),
            revoked_at: None,
            rotated_to: None,
            last_used_at: None,
        })
    }

    /// Checks the scopes that a key is to have.
    pub(super) fn check_scopes(&self, key_type: KeyType, scopes: &Scopes) -> Result<()> {
        if scopes.is_empty() {
            return Err(KeyError::Invalid(format!(
                "this {key_type} key has no scopes: name at least one"
            )));
        }
        let known = self.known_scopes();
        for scope in scopes.iter() {
            if !known.contains(scope) {
                return Err(KeyError::Invalid(format!(
                    "unknown scope {}; {}",
                    quoted(scope),
                    suggest(scope, known.iter())
                )));
            }
            if !known.may_hold(key_type, scope) {
                let ceiling = known.ceiling(key_type);
                return Err(KeyError::Invalid(format!(
                    "a key of type {key_type} cannot hold {scope}, only {}",
                    ceiling.as_str()
                )));
            }
        }
        self.ensure_holds(scopes)
    }

    /// Fails unless a caller holds all of `scopes`, so that nobody hands out more than they have.
    pub(super) fn ensure_holds(&self, scopes: &Scopes) -> Result<()> {
        let held = self.caller().map(|caller| caller.identity.scopes());
        match held.and_then(|held| scopes.iter().find(|scope| !held.satisfies(scope))) {
            Some(scope) => Err(KeyError::Lacks(scope.to_owned())),
            None => Ok(()),
        }
    }

    pub(super) fn is_operator(&self) -> bool {
        matches!(self, Self::Operator { .. })
    }

    /// Fails for anyone but the operator. `action` completes the message "only the operator can".
    pub(super) fn ensure_operator(&self, action: &str) -> Result<()> {
        if self.is_operator() {
            Ok(())
        } else {
            Err(KeyError::Forbidden(format!("only the operator can {action}")))
        }
    }

    /// Checks a new key, and generates its secret and its record.
    pub(super) fn issue(&self, request: NewKey, now: UnixTime) -> Result<(Secret, KeyRecord)> {
        if !self.reaches(&request.org) {
            return Err(KeyError::Invalid(
                "a caller can create keys only in its own organization".into(),
            ));
        }
        if request.expiry.resolve(now).is_some_and(|end| end <= now) {
            return Err(KeyError::Invalid("the expiry must be in the future".into()));
        }
        let key = new_key();
        let record = self.validate(
            request,
            Digest::of(key.expose().as_bytes()),
            hint(key.expose()),
            now,
        )?;
        Ok((key, record))
    }

    /// Fails with `NotFound` for another organization's key, so that a caller cannot learn that it exists.
    pub(super) fn visible(&self, record: KeyRecord) -> Result<KeyRecord> {
        if self.reaches(&record.org) {
            Ok(record)
        } else {
            Err(KeyError::NotFound)
        }
    }

    /// Whether the actor may see and change what belongs to `org`.
    pub(super) fn reaches(&self, org: &str) -> bool {
        self.caller().is_none_or(|caller| caller.org == org)
    }

    /// Narrows a filter's organization to the caller's own. Returns false if it names one that is out of reach.
    pub(super) fn confine(&self, org: &mut Option<String>) -> bool {
        *org = org
            .take()
            .or_else(|| self.caller().map(|caller| caller.org.to_owned()));
        org.as_deref().is_none_or(|org| self.reaches(org))
    }

    pub(super) fn own_key_id(&self) -> Option<&str> {
        self.caller()?.key_id()
    }
}

/// Checks the reason that is given for a change. A blank one counts as no reason.
pub(super) fn check_reason(reason: Option<&str>) -> Result<Option<&str>> {
    let reason = reason.map(str::trim).filter(|reason| !reason.is_empty());
    if let Some(reason) = reason {
        check_label("the reason", reason)?;
    }
    Ok(reason)
}

/// Checks that text is fit to be stored as a name or a reason. It is escaped wherever it is shown, so any character but
/// NUL is allowed.
pub(super) fn check_label(what: &str, text: &str) -> Result<()> {
    let problem = if text.trim().is_empty() {
        "is empty".to_owned()
    } else if text.chars().nth(MAX_NAME_CHARACTERS).is_some() {
        format!("is over {MAX_NAME_CHARACTERS} characters")
    } else if text.contains('\0') {
        "contains a NUL character".to_owned()
    } else if holds_credential(text) {
        "holds what looks like a key or a token, and would be stored as plain text".to_owned()
    } else {
        return Ok(());
    };
    Err(KeyError::Invalid(format!("{what} {problem}")))
}
