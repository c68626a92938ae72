//! Who manages keys, and which keys they may see and make.

use std::borrow::Cow;

use super::api_caller::ApiCaller;
use super::error::{KeyError, Result};
use crate::clock::UnixTime;
use crate::config::Secret;
use crate::policy::{CredentialKind, KeyType, KnownScopes, Scopes};
use crate::records::key::{AuditEntry, KeyRecord};
use crate::records::secret::{hint, new_id, new_key};
use crate::records::{Digest, Expiry};
use crate::store::Transaction;
use crate::text::{holds_credential, quoted, suggest};

const MAX_NAME_CHARACTERS: usize = 200;

/// Who acts, and how far their reach goes.
#[derive(Clone)]
pub struct Actor<'a> {
    /// For the audit trail.
    pub name: String,
    /// `None` for the operator, who uses the CLI.
    pub api_caller: Option<ApiCaller<'a>>,
    /// The scopes that exist.
    pub known_scopes: &'a KnownScopes,
}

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
    /// A caller of the key API or of `builtin:self`.
    pub fn caller(api_caller: ApiCaller<'a>, known_scopes: &'a KnownScopes) -> Self {
        let kind = match api_caller.identity.kind() {
            CredentialKind::ApiKey => "key",
            CredentialKind::Jwt => "user",
        };
        Self {
            name: format!("{kind}:{}", api_caller.identity.subject()),
            api_caller: Some(api_caller),
            known_scopes,
        }
    }

    /// This actor as the transaction's rows have them, if those still allow their request.
    pub(super) async fn authorize(&self, transaction: &mut Transaction) -> Result<Self> {
        let mut current = self.clone();
        if let Some(api_caller) = &mut current.api_caller {
            api_caller.identity = Cow::Owned(api_caller.authorize(transaction, self.known_scopes).await?);
        }
        Ok(current)
    }

    /// Fails if what the transaction has changed so far would refuse the actor's own request.
    pub(super) async fn ensure_not_locked_out(&self, transaction: &mut Transaction) -> Result<()> {
        match &self.api_caller {
            Some(api_caller) => {
                api_caller
                    .ensure_not_locked_out(transaction, self.known_scopes)
                    .await
            }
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
        for scope in scopes.iter() {
            if !self.known_scopes.contains(scope) {
                return Err(KeyError::Invalid(format!(
                    "unknown scope {}; {}",
                    quoted(scope),
                    suggest(scope, self.known_scopes.iter())
                )));
            }
            if !self.known_scopes.may_hold(key_type, scope) {
                let ceiling = self.known_scopes.ceiling(key_type);
                return Err(KeyError::Invalid(format!(
                    "a key of type {key_type} cannot hold {scope}, only {}",
                    ceiling.as_str()
                )));
            }
        }
        self.ensure_holds(scopes)
    }

    pub(super) fn ensure_holds(&self, scopes: &Scopes) -> Result<()> {
        let Some(api_caller) = &self.api_caller else {
            return Ok(());
        };
        match scopes
            .iter()
            .find(|scope| !api_caller.identity.scopes().satisfies(scope))
        {
            Some(scope) => Err(KeyError::Lacks(scope.to_owned())),
            None => Ok(()),
        }
    }

    pub(super) fn is_operator(&self) -> bool {
        self.api_caller.is_none()
    }

    /// `deed` completes "only the operator can".
    pub(super) fn ensure_operator(&self, deed: &str) -> Result<()> {
        if self.is_operator() {
            Ok(())
        } else {
            Err(KeyError::Forbidden(format!("only the operator can {deed}")))
        }
    }

    pub(crate) fn entry(&self, action: &str, key: &KeyRecord, detail: String, at: UnixTime) -> AuditEntry {
        AuditEntry {
            id: 0,
            at,
            actor: self.name.clone(),
            action: action.into(),
            org: Some(key.org.clone()),
            target: key.id.clone(),
            detail,
        }
    }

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

    /// Another organization's key looks exactly like one that does not exist.
    pub(super) fn visible(&self, record: KeyRecord) -> Result<KeyRecord> {
        if self.reaches(&record.org) {
            Ok(record)
        } else {
            Err(KeyError::NotFound)
        }
    }

    pub(super) fn reaches(&self, org: &str) -> bool {
        self.api_caller
            .as_ref()
            .is_none_or(|api_caller| api_caller.org == org)
    }

    /// Narrows a filter's organization to the caller's own. Returns false if it names one that is out of reach.
    pub(super) fn confine(&self, org: &mut Option<String>) -> bool {
        *org = org.take().or_else(|| self.own_org());
        org.as_deref().is_none_or(|org| self.reaches(org))
    }

    fn own_org(&self) -> Option<String> {
        self.api_caller
            .as_ref()
            .map(|api_caller| api_caller.org.to_owned())
    }

    pub(super) fn own_key_id(&self) -> Option<&str> {
        self.api_caller.as_ref()?.key_id()
    }
}

/// Whether text can be stored. It is escaped wherever it is shown, so only NUL and credentials cannot.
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
