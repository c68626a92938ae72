//! The check of a caller's request inside the transaction of each change that they make.

use super::error::{KeyError, Result};
use crate::clock;
use crate::policy::{
    Authenticated, CallerControls, Circumstances, Holder, Identity, Reason, decide, is_token_revoked,
};
use crate::records::key::Grant;
use crate::records::{ApiCaller, Owner};
use crate::store::{Schema, Transaction};

impl ApiCaller<'_> {
    /// The agent that the caller's key belongs to, or `None` for a person.
    fn agent(&self) -> Option<Owner> {
        self.identity.agent().map(|name| Owner::agent(self.org, name))
    }

    pub(super) fn key_id(&self) -> Option<&str> {
        matches!(self.identity.holder(), Holder::Key { .. }).then(|| self.identity.subject())
    }

    /// Runs `decide` again with the rows that the transaction sees, and returns the caller's current identity. This is
    /// needed because the node that admitted the request may not have heard of a recent change.
    pub(super) async fn authorize(&self, transaction: &mut Transaction) -> Result<Identity> {
        let (identity, revoked) = match self.identity.holder() {
            Holder::Key { .. } => self.stored_key(transaction).await?,
            Holder::Person { .. } | Holder::Workload { .. } => {
                let revoked_at = transaction.user_revoked_at(self.identity.subject()).await?;
                (
                    Identity::clone(&self.identity),
                    is_token_revoked(self.issued_at, revoked_at),
                )
            }
        };
        let identity = identity.narrowed_by(self.known_scopes).unwrap_or(identity);
        let caller = Authenticated {
            identity: &identity,
            revoked,
            controls: &self.stored_controls(transaction).await?,
        };
        let circumstances = Circumstances {
            now: clock::unix_now(),
            ..self.circumstances
        };
        decide(self.matched, Some(caller), circumstances)?;
        Ok(identity)
    }

    /// Fails if the caller's request would be refused after what the transaction has changed so far.
    pub(super) async fn ensure_not_locked_out(&self, transaction: &mut Transaction) -> Result<()> {
        let denial = match self.authorize(transaction).await {
            Err(KeyError::Refused(denial)) => denial,
            outcome => return outcome.map(drop),
        };
        let cause = match denial.reason {
            Reason::AgentSuspended | Reason::OrgSuspended => "it would be suspended".to_owned(),
            Reason::AddressNotAllowed => {
                format!("its address, {}, would not be allowed", self.circumstances.client)
            }
            Reason::MfaRequired => "it has not passed a second factor".to_owned(),
            Reason::ScopeMissing => {
                let scope = denial.message.rsplit(": ").next().unwrap_or_default();
                format!("its key would lose the scope {scope}")
            }
            _ => return Err(denial.into()),
        };
        Err(KeyError::LocksOut(cause))
    }

    /// Reads the identity of the caller's key, and whether it is revoked. A child key is limited by its parent's row.
    async fn stored_key(&self, transaction: &mut Transaction) -> Result<(Identity, bool)> {
        let id = self.identity.subject();
        let lineage = self.identity.lineage();
        let full_key = transaction
            .key(lineage.map_or(id, |lineage| &lineage.parent))
            .await?;
        let full_key = Grant::from(full_key.ok_or(KeyError::Refused(Reason::KeyUnknown.into()))?);
        let Some(lineage) = lineage else {
            return Ok((full_key.identity(), full_key.revoked));
        };
        // The store may have lost a child's row in a failover, and the child must still be able to end itself.
        let row = transaction.child(id).await?;
        let revoked = full_key.revoked || row.is_some_and(|child| child.key.revoked_at.is_some());
        Ok((
            self.identity.within(&full_key.identity(), &lineage.label),
            revoked,
        ))
    }

    async fn stored_controls(&self, transaction: &mut Transaction) -> Result<CallerControls> {
        let mut controls = CallerControls::default();
        if transaction.schema().await? < Schema::V2 {
            return Ok(controls);
        }
        controls.org = transaction
            .controls_of(&Owner::org(self.org))
            .await?
            .restrictions();
        if let Some(agent) = self.agent() {
            controls.agent = transaction.controls_of(&agent).await?.restrictions();
        }
        Ok(controls)
    }
}
