//! The issuers and the workloads that a config names, for what an operator runs.
//!
//! It is read apart from the rest and cannot fail, so that a fault in `[issuers]` never holds up a suspension.

use std::collections::{BTreeMap, BTreeSet};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::report::Report;
use super::substitute::Substitution;
use crate::policy::Scopes;

/// Who the store need not have heard of.
#[derive(Clone, Debug, Default)]
pub struct Roster {
    pub has_jwt: bool,
    /// The names under `[issuers]`.
    pub issuers: BTreeSet<String>,
    /// By organization, and then by name.
    workloads: BTreeMap<String, BTreeMap<String, Workload>>,
}

/// All that the agent rules say of one agent.
#[derive(Clone, Debug, Default)]
pub struct Workload {
    pub issuers: BTreeSet<String>,
    pub scopes: Scopes,
}

impl Roster {
    /// A variable that is not set stays as it is written.
    pub(super) fn read(file: &DeTable<'_>, substitution: &mut Substitution<'_>) -> Self {
        let mut roster = Self {
            has_jwt: file.contains_key("jwt"),
            ..Self::default()
        };
        let issuers = file
            .get("issuers")
            .and_then(|issuers| issuers.get_ref().as_table());
        for (issuer, section) in issuers.into_iter().flatten() {
            roster.issuers.insert(issuer.get_ref().to_string());
            for agent in list(section.get_ref().get("agents")) {
                let mut agent = agent.clone();
                substitution.apply(&mut agent, &mut Report::default());
                roster.add(issuer.get_ref(), agent.get_ref());
            }
        }
        roster
    }

    /// The workloads of one organization, by name.
    pub fn of_org(&self, org: &str) -> impl Iterator<Item = (&String, &Workload)> {
        self.workloads.get(org).into_iter().flatten()
    }

    /// Each organization and name.
    pub fn agents(&self) -> impl Iterator<Item = (&str, &str)> {
        let orgs = self.workloads.iter();
        orgs.flat_map(|(org, agents)| agents.keys().map(move |name| (org.as_str(), name.as_str())))
    }

    pub fn workload(&self, org: &str, name: &str) -> Option<&Workload> {
        self.workloads.get(org)?.get(name)
    }

    /// Whether it has this agent, or with `None` any agent of the organization.
    pub fn names(&self, org: &str, agent: Option<&str>) -> bool {
        agent.map_or(self.workloads.contains_key(org), |name| {
            self.workload(org, name).is_some()
        })
    }

    fn add(&mut self, issuer: &str, rule: &DeValue<'_>) {
        let text = |field| {
            rule.get(field)?
                .get_ref()
                .as_str()
                .filter(|text| !text.is_empty() && !text.contains('\0'))
        };
        let (Some(org), Some(name)) = (text("org"), text("name")) else {
            return;
        };
        let workload = self
            .workloads
            .entry(org.into())
            .or_default()
            .entry(name.into())
            .or_default();
        let scopes = list(rule.get("scopes")).filter_map(|scope| scope.get_ref().as_str());
        workload.scopes = workload.scopes.iter().chain(scopes).collect();
        workload.issuers.insert(issuer.into());
    }
}

fn list<'a, 'i>(value: Option<&'a Spanned<DeValue<'i>>>) -> impl Iterator<Item = &'a Spanned<DeValue<'i>>> {
    value
        .and_then(|value| value.get_ref().as_array())
        .into_iter()
        .flatten()
}
