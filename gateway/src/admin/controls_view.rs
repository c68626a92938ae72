//! Controls and usage as the CLI's `--json` and the key API show them.

use serde::Serialize;

use crate::config::Roster;
use crate::policy::period;
use crate::records::{Controls, Decision, Owner, rate_text};
use crate::store::{ListedOwner, UsageTotal};

/// An agent or an organization, with what is set for it.
#[derive(Serialize)]
pub struct ControlsView {
    pub org: String,
    pub suspended: bool,
    /// If both the operator and the organization have suspended, this is the operator's suspension.
    pub suspension: Option<SuspensionView>,
    pub rate_limit: Option<String>,
    pub allow_from: Option<Vec<String>>,
    #[serde(flatten)]
    pub owner_fields: OwnerFields,
}

/// What only an agent has, or only an organization.
#[derive(Serialize)]
#[serde(untagged)]
pub enum OwnerFields {
    Agent {
        name: String,
        org_suspended: bool,
        /// Those whose agent rules name it.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        issuers: Vec<String>,
    },
    Org {
        require_mfa: bool,
        max_key_life: Option<String>,
    },
}

/// Who suspended, when and why.
#[derive(Serialize)]
pub struct SuspensionView {
    /// `operator` or `organization`.
    pub by: &'static str,
    pub actor: String,
    pub at: String,
    pub reason: Option<String>,
}

/// The requests of one hour.
#[derive(Serialize)]
pub struct UsageView {
    pub hour: String,
    pub allowed: i64,
    pub refused: i64,
}

impl ControlsView {
    pub(super) fn new(owner: Owner, controls: &Controls, of_org: &Controls, roster: &Roster) -> Self {
        let suspension = SuspensionView::in_force(controls);
        let networks = controls.allow_from.as_ref().map(|list| list.networks());
        let owner_fields = match owner.agent {
            Some(name) => OwnerFields::Agent {
                issuers: roster
                    .workload(&owner.org, &name)
                    .into_iter()
                    .flat_map(|workload| workload.issuers.iter().cloned())
                    .collect(),
                name,
                org_suspended: of_org.suspensions.is_suspended(),
            },
            None => OwnerFields::Org {
                require_mfa: controls.require_mfa,
                max_key_life: controls.max_key_life.map(period::in_one_unit),
            },
        };
        Self {
            org: owner.org,
            suspended: suspension.is_some(),
            suspension,
            rate_limit: controls.rate_limit.map(rate_text),
            allow_from: networks.map(|networks| networks.iter().map(ToString::to_string).collect()),
            owner_fields,
        }
    }

    pub(super) fn of_listed(listed: ListedOwner, roster: &Roster) -> Self {
        Self::new(listed.owner, &listed.controls, &listed.of_org, roster)
    }

    /// Empty unless it is a workload.
    pub fn issuers(&self) -> &[String] {
        match &self.owner_fields {
            OwnerFields::Agent { issuers, .. } => issuers,
            OwnerFields::Org { .. } => &[],
        }
    }

    pub fn owner(&self) -> Owner {
        match &self.owner_fields {
            OwnerFields::Agent { name, .. } => Owner::agent(&self.org, name),
            OwnerFields::Org { .. } => Owner::org(&self.org),
        }
    }
}

impl SuspensionView {
    /// The operator's suspension, or else the organization's.
    pub(super) fn in_force(controls: &Controls) -> Option<Self> {
        let suspensions = &controls.suspensions;
        Self::of("operator", &suspensions.by_operator)
            .or_else(|| Self::of("organization", &suspensions.by_organization))
    }

    fn of(by: &'static str, decision: &Decision) -> Option<Self> {
        let suspension = decision.suspension.as_ref()?;
        Some(Self {
            by,
            actor: suspension.actor.clone(),
            at: decision.time().to_string(),
            reason: suspension.reason.clone(),
        })
    }
}

impl From<UsageTotal> for UsageView {
    fn from(total: UsageTotal) -> Self {
        Self {
            hour: total.hour.to_string(),
            allowed: total.allowed,
            refused: total.refused,
        }
    }
}
