//! `builtin:self`: what a caller can learn of its own credential, and do with it. The caller has been let in already.

pub mod me;

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use super::key_api::input::{self, invalid, sentence};
use super::reply::{self, Reply};
use crate::admin::{KeyAdmin, KeyError, Minted, NewChild};
use crate::auth::Caller;
use crate::policy::{CredentialKind, Denial, Reason, Scopes};
use crate::records::{Actor, Expiry};
use crate::text::may_hold_credential;

const STORE_TIMEOUT: Duration = Duration::from_secs(10);

/// An unknown field is refused: a misspelt `scopes` must not make a child that has them all.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object")]
struct MintBody {
    label: String,
    scopes: Option<Vec<String>>,
    ttl: Option<String>,
}

pub async fn revoke(keys: &KeyAdmin, holder: &Actor<'_>, caller: &Caller) -> Result<Reply, Denial> {
    let Caller::Key { key, .. } = caller else {
        return Err(Denial::missing_credential(CredentialKind::ApiKey));
    };
    let revoked_at = in_store(keys.revoke_own(holder, key)).await?;
    // Whoever found the key may be the caller, from any address, and learns nothing of its owner.
    let body = json!({ "id": key.identity.subject(), "revoked_at": revoked_at.to_string() });
    Ok(reply::json(200, &body))
}

pub async fn mint(keys: &KeyAdmin, parent: &Actor<'_>, body: &[u8]) -> Result<Reply, Denial> {
    let request = input::parse::<MintBody>(body)?.into_new_child()?;
    let Minted { key, record } = in_store(keys.mint(parent, request)).await?;
    let body = json!({
        "id": record.id,
        "key": key.expose(),
        "scopes": record.scopes,
        "expires_at": record.expires_at.to_string(),
    });
    Ok(reply::json(201, &body))
}

impl MintBody {
    fn into_new_child(self) -> Result<NewChild, Denial> {
        let is_no_name = |scope: &String| !Scopes::is_valid_name(scope) || may_hold_credential(scope);
        if self.scopes.iter().flatten().any(is_no_name) {
            return Err(invalid("each item of `scopes` must be the name of one scope"));
        }
        let ttl = self.ttl.as_deref().map(Expiry::period).transpose();
        Ok(NewChild {
            label: self.label,
            scopes: self.scopes.map(Scopes::from),
            ttl: ttl.map_err(|cause| invalid(&format!("`ttl` is not valid: {cause}")))?,
        })
    }
}

/// Bounds the wait, and gives a failure the answer that the caller gets. The store's own words go to the log only.
async fn in_store<T>(work: impl Future<Output = Result<T, KeyError>>) -> Result<T, Denial> {
    let unavailable = || {
        Denial::new(
            Reason::StoreUnavailable,
            "The key store cannot be reached; try again shortly",
        )
    };
    let outcome = tokio::time::timeout(STORE_TIMEOUT, work)
        .await
        .map_err(|_| unavailable())?;
    outcome.map_err(|error| match error {
        KeyError::Invalid(cause) => invalid(&cause),
        KeyError::Lacks(scope) => Denial::lacks_scope(CredentialKind::ApiKey, &scope),
        KeyError::Refused(denial) => denial,
        KeyError::NotFound => Reason::KeyUnknown.into(),
        KeyError::Store(cause) => {
            log::error!(cause:% = cause; "builtin:self could not use the store");
            unavailable()
        }
        other => Denial::new(Reason::KeyConflict, sentence(&other.to_string())),
    })
}
