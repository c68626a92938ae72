//! What the operator has set for an agent and its organization, as far as it bears on a request.

use std::sync::Arc;

use ipnet::IpNet;

use super::{Aal, ClientAddress, Denial, Identity, Rate, Reason, Rule};

/// What is set for one agent, or for one organization.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Restrictions {
    pub is_suspended: bool,
    /// `None` allows every address.
    pub allow_from: Option<Box<[IpNet]>>,
    pub rate: Option<Rate>,
    /// Only an organization has it.
    pub require_mfa: bool,
}

/// The restrictions that cover one caller. A person has only an organization's.
#[derive(Clone, Debug, Default)]
pub struct CallerControls {
    pub org: Option<Arc<Restrictions>>,
    pub agent: Option<Arc<Restrictions>>,
}

impl CallerControls {
    pub const NONE: &Self = &Self {
        org: None,
        agent: None,
    };

    pub fn is_empty(&self) -> bool {
        self.org.is_none() && self.agent.is_none()
    }

    /// Refuses a caller who is suspended, at the wrong address, or without the second factor that is required.
    pub(super) fn check(
        &self,
        identity: &Identity,
        rule: &Rule,
        client: ClientAddress,
    ) -> Result<(), Denial> {
        if self.org.as_ref().is_some_and(|org| org.is_suspended) {
            return Err(Reason::OrgSuspended.into());
        }
        if self.agent.as_ref().is_some_and(|agent| agent.is_suspended) {
            return Err(Reason::AgentSuspended.into());
        }
        if self.allow_from().is_some_and(|networks| !client.is_in(networks)) {
            return Err(Reason::AddressNotAllowed.into());
        }
        if self.requires_mfa(rule) && identity.aal() == Some(Aal::Aal1) {
            return Err(Reason::MfaRequired.into());
        }
        Ok(())
    }

    /// The address list in force: an agent's own replaces its organization's.
    pub fn allow_from(&self) -> Option<&[IpNet]> {
        let mut nearest_first = self.agent.iter().chain(&self.org);
        nearest_first.find_map(|restrictions| restrictions.allow_from.as_deref())
    }

    /// Whether the organization asks its people for `aal2` under this rule.
    pub fn requires_mfa(&self, rule: &Rule) -> bool {
        self.org.as_ref().is_some_and(|org| org.require_mfa) && !rule.waives_required_mfa()
    }
}
