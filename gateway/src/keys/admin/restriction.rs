//! A caller of the key API, and the changes that would lock it out.

use std::net::IpAddr;

use super::error::{KeyError, Result};
use crate::keys::store::{Schema, Transaction};
use crate::keys::{Controls, Owner};
use crate::policy::{Aal, Holder, Identity, Scopes};

/// Confines an [`Actor`](super::Actor) to the organization and the scopes of a caller of the key API.
pub struct Restriction<'a> {
    pub org: &'a str,
    pub caller: &'a Identity,
    /// The client's address, as `trusted_proxies` gives it.
    pub address: IpAddr,
    /// What the route that the caller came by needs.
    pub route_scopes: &'a [String],
}

impl Restriction<'_> {
    /// `None` for a person, as is the next.
    pub(super) fn agent(&self) -> Option<Owner> {
        match self.caller.holder() {
            Holder::Key { name, .. } => Some(Owner::agent(self.org, name)),
            Holder::Person { .. } => None,
        }
    }

    pub(super) fn key_id(&self) -> Option<&str> {
        matches!(self.caller.holder(), Holder::Key { .. }).then(|| self.caller.subject())
    }

    /// Asks the store, since the caller's node may have yet to hear of a suspension.
    pub(super) async fn ensure_not_suspended(&self, transaction: &mut Transaction) -> Result<()> {
        if transaction.schema().await? < Schema::V2 {
            return Ok(());
        }
        let of_org = transaction.controls_of(&Owner::org(self.org)).await?;
        if of_org.suspensions.is_suspended() {
            return Err(KeyError::CallerOrgSuspended);
        }
        if let Some(agent) = self.agent()
            && transaction.controls_of(&agent).await?.suspensions.is_suspended()
        {
            return Err(KeyError::CallerAgentSuspended);
        }
        Ok(())
    }

    /// Fails if these controls would refuse the caller's next request. A person's `of_agent` is the default.
    pub(super) fn ensure_admitted(&self, of_agent: &Controls, of_org: &Controls) -> Result<()> {
        let allow_from = of_agent.allow_from.as_ref().or(of_org.allow_from.as_ref());
        let cause = if of_agent.suspensions.is_suspended() || of_org.suspensions.is_suspended() {
            "it would be suspended".to_owned()
        } else if allow_from.is_some_and(|list| !list.contains(self.address)) {
            format!("its address, {}, would not be allowed", self.address)
        } else if of_org.require_mfa && self.caller.aal() == Some(Aal::Aal1) {
            "it has not passed a second factor".to_owned()
        } else {
            return Ok(());
        };
        Err(KeyError::LocksOut(cause))
    }

    /// Fails if the key is the caller's own, and could not use the key API with only these scopes.
    pub(super) fn ensure_scopes_kept(&self, key_id: &str, scopes: &Scopes) -> Result<()> {
        if self.key_id() != Some(key_id) {
            return Ok(());
        }
        let is_lost = |scope: &&String| self.caller.scopes().satisfies(scope) && !scopes.satisfies(scope);
        match self.route_scopes.iter().find(is_lost) {
            Some(scope) => Err(KeyError::LocksOut(format!(
                "its key would lose the scope {scope}"
            ))),
            None => Ok(()),
        }
    }
}
