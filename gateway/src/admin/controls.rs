//! Suspending, resuming and restricting agents and organizations.

mod quota;

use std::num::NonZeroU16;
use std::time::Duration;

use serde::Serialize;

use super::actor::{check_label, check_reason};
use super::controls_view::{ControlsView, UsageView};
use super::error::{KeyError, Result};
use super::lifecycle::KeyAdmin;
use super::names::ensure_visible;
use super::precondition::Precondition;
use super::settings::Settings;
use crate::clock;
use crate::records::{
    Actor, ControlAction, Controls, KeyFilter, KeyView, Note, Owner, SetTimes, Status, Suspension,
};
use crate::store::{Page, Paging, Schema, Store, Transaction};

/// How many of the keys that exceed a longest life are listed when it is set.
const EXCEEDING_LISTED: usize = 1000;

/// What a change does about a name that the store has never seen, which is most often a typing mistake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfUnknown {
    Refuse,
    Accept,
}

/// The result of [`KeyAdmin::set`].
#[derive(Serialize)]
pub struct Applied {
    #[serde(flatten)]
    pub controls: ControlsView,
    /// Only when a longest key life was set.
    #[serde(flatten)]
    pub exceeding: Option<ExceedingKeys>,
}

/// The working keys that live longer than their organization allows. They are left as they are.
#[derive(Serialize)]
pub struct ExceedingKeys {
    pub exceeding_keys: Vec<KeyView>,
    pub more_exceeding_keys: bool,
}

/// What a change to controls tells the audit trail, beside the values.
struct Account<'a> {
    action: ControlAction,
    detail: String,
    reason: Option<&'a str>,
}

impl KeyAdmin {
    /// Suspends an agent or an organization. Suspending it again replaces the reason.
    pub async fn suspend(
        &self,
        actor: &Actor<'_>,
        owner: &Owner,
        reason: Option<&str>,
        if_unknown: IfUnknown,
    ) -> Result<ControlsView> {
        if owner.agent.is_none() {
            actor.ensure_operator("suspend an organization")?;
        }
        let reason = check_reason(reason)?;
        let (transaction, mut controls) = self.begin_change(actor, owner, if_unknown).await?;
        let decision = if actor.is_operator() {
            &mut controls.suspensions.by_operator
        } else {
            &mut controls.suspensions.by_organization
        };
        let suspension = Suspension {
            actor: actor.to_string(),
            reason: reason.map(String::from),
        };
        decision.replace(Some(Box::new(suspension)), clock::unix_micros());
        let account = Account {
            action: ControlAction::Suspend,
            detail: reason.unwrap_or("no reason given").to_owned(),
            reason,
        };
        self.commit_change(transaction, actor, owner, controls, account)
            .await
    }

    /// Lifts a suspension. The resume is stored even if the store shows none, since nodes may still hold a suspension
    /// that the store has lost.
    pub async fn resume(
        &self,
        actor: &Actor<'_>,
        owner: &Owner,
        reason: Option<&str>,
        expected: &Precondition,
        if_unknown: IfUnknown,
    ) -> Result<ControlsView> {
        if owner.agent.is_none() {
            actor.ensure_operator("resume an organization")?;
        }
        let reason = check_reason(reason)?;
        let (mut transaction, mut controls) = self.begin_change(actor, owner, if_unknown).await?;
        expected.check(&view_in(&mut transaction, actor, owner, &controls).await?)?;
        let suspensions = &mut controls.suspensions;
        let was_suspended = suspensions.is_suspended();
        if suspensions.by_operator.is_suspension() {
            actor.ensure_operator("lift an operator's suspension")?;
        }
        let now_micros = clock::unix_micros();
        suspensions.by_organization.replace(None, now_micros);
        if actor.is_operator() {
            suspensions.by_operator.replace(None, now_micros);
        }
        let effect = if was_suspended {
            "suspension lifted"
        } else {
            "was not suspended"
        };
        let account = Account {
            action: ControlAction::Resume,
            detail: reason.map_or(effect.into(), |reason| format!("{effect}: {reason}")),
            reason,
        };
        self.commit_change(transaction, actor, owner, controls, account)
            .await
    }

    /// Changes settings. After setting a longest key life, add [`Self::exceeding_keys`] to the result.
    pub async fn set(
        &self,
        actor: &Actor<'_>,
        owner: &Owner,
        settings: &Settings,
        expected: &Precondition,
        if_unknown: IfUnknown,
    ) -> Result<Applied> {
        settings.check(actor, owner)?;
        let (mut transaction, mut controls) = self.begin_change(actor, owner, if_unknown).await?;
        expected.check(&view_in(&mut transaction, actor, owner, &controls).await?)?;
        let account = Account {
            action: ControlAction::Set,
            detail: settings.apply_to(&mut controls),
            reason: None,
        };
        settings.date(
            controls.set_times.get_or_insert_default(),
            transaction.next_revision().await?,
        );
        let controls = self
            .commit_change(transaction, actor, owner, controls, account)
            .await?;
        Ok(Applied {
            controls,
            exceeding: None,
        })
    }

    pub async fn controls(&self, actor: &Actor<'_>, owner: &Owner) -> Result<ControlsView> {
        self.controls_or_none(actor, owner, IfUnknown::Refuse).await
    }

    /// Like [`Self::controls`], but with [`IfUnknown::Accept`] an unknown name is shown with nothing set.
    pub async fn controls_or_none(
        &self,
        actor: &Actor<'_>,
        owner: &Owner,
        if_unknown: IfUnknown,
    ) -> Result<ControlsView> {
        self.ensure_accepted(actor, owner, if_unknown).await?;
        let controls = self.store.controls_of(owner).await?;
        let of_org = self.store.controls_of(&Owner::org(&owner.org)).await?;
        Ok(ControlsView::new(
            owner.clone(),
            &controls,
            &of_org,
            actor.roster(),
        ))
    }

    /// The agents that have a key, controls or an agent rule, by organization and name.
    pub async fn agents(
        &self,
        actor: &Actor<'_>,
        org: Option<&str>,
        paging: &Paging<Owner>,
    ) -> Result<Page<ControlsView, Owner>> {
        let store = self.upgraded_store().await?;
        let mut org = org.map(String::from);
        if !actor.confine(&mut org) {
            return Ok(Page::empty());
        }
        if let Some(org) = &org {
            self.ensure_known(actor, &Owner::org(org)).await?;
        }
        Ok(store
            .agents(org.as_deref(), actor.roster(), paging)
            .await?
            .map(|listed| ControlsView::of_listed(listed, actor.roster())))
    }

    /// The organizations that have a key, controls or a workload, by name.
    pub async fn orgs(&self, actor: &Actor<'_>, paging: &Paging<Owner>) -> Result<Page<ControlsView, Owner>> {
        actor.ensure_operator("list organizations")?;
        let orgs = self.upgraded_store().await?.orgs(actor.roster(), paging).await?;
        Ok(orgs.map(|listed| ControlsView::of_listed(listed, actor.roster())))
    }

    /// The request counts of each hour that had any, oldest first. An organization's counts are the sums of its
    /// agents'. They cover the last `hours` hours, or else 30 days.
    pub async fn usage(
        &self,
        actor: &Actor<'_>,
        owner: &Owner,
        hours: Option<NonZeroU16>,
        if_unknown: IfUnknown,
    ) -> Result<Vec<UsageView>> {
        self.ensure_accepted(actor, owner, if_unknown).await?;
        let totals = self.store.usage(owner, hours, clock::unix_now()).await?;
        Ok(totals.into_iter().map(UsageView::from).collect())
    }

    /// Whether a key, a control or an agent rule has this name. Another organization looks exactly like one that does not exist.
    pub async fn knows(&self, actor: &Actor<'_>, owner: &Owner) -> Result<bool> {
        let store = self.own_store()?;
        if !actor.reaches(&owner.org) || !owner.is_storable() {
            return Ok(false);
        }
        // A caller's own organization always exists, even if it has people and no keys.
        let is_own_org = owner.agent.is_none() && !actor.is_operator();
        let is_in_config = actor.roster().names(&owner.org, owner.agent.as_deref());
        Ok(is_own_org || is_in_config || store.knows(owner).await?)
    }

    pub(super) async fn ensure_known(&self, actor: &Actor<'_>, owner: &Owner) -> Result<()> {
        self.upgraded_store().await?;
        if self.knows(actor, owner).await? {
            Ok(())
        } else {
            Err(KeyError::Unknown(owner.clone()))
        }
    }

    async fn ensure_accepted(&self, actor: &Actor<'_>, owner: &Owner, if_unknown: IfUnknown) -> Result<()> {
        match self.ensure_known(actor, owner).await {
            Err(KeyError::Unknown(_)) if if_unknown == IfUnknown::Accept && actor.reaches(&owner.org) => {
                check_label("the organization", &owner.org)?;
                if let Some(name) = &owner.agent {
                    check_label("the name", name)?;
                    ensure_visible("the name", name)?;
                }
            }
            outcome => outcome?,
        }
        Ok(())
    }

    async fn upgraded_store(&self) -> Result<&Store> {
        let store = self.own_store()?;
        match store.schema().await? {
            Schema::V1 => Err(KeyError::NotUpgraded),
            Schema::V2 => Ok(store),
        }
    }

    async fn begin_change(
        &self,
        actor: &Actor<'_>,
        owner: &Owner,
        if_unknown: IfUnknown,
    ) -> Result<(Transaction, Controls)> {
        self.for_changes()
            .ensure_accepted(actor, owner, if_unknown)
            .await?;
        let (mut transaction, actor) = self.begin(actor).await?;
        let mut controls = transaction.controls_of(owner).await?;
        if controls.is_for_unreadable_row() {
            actor.ensure_operator("replace controls that cannot be read")?;
            // The suspension stays until a resume, and needs a time once it is stored.
            controls.suspensions.by_operator.at_micros = clock::unix_micros();
            // The old settings are gone, also for nodes that remember them.
            controls.set_times = Some(SetTimes::all(transaction.next_revision().await?));
        }
        Ok((transaction, controls))
    }

    async fn commit_change(
        &self,
        mut transaction: Transaction,
        actor: &Actor<'_>,
        owner: &Owner,
        controls: Controls,
        account: Account<'_>,
    ) -> Result<ControlsView> {
        if !actor.is_operator() {
            quota::ensure_room(&mut transaction, owner, &controls).await?;
        }
        let mut stored = transaction.controls_of(owner).await?;
        stored.set_times = controls.set_times;
        let is_changed = stored != controls;
        // Saved even if it is the same: nodes may hold another value, which a failover took from the store.
        transaction.save_controls(owner, &controls).await?;
        let view = view_in(&mut transaction, actor, owner, &controls).await?;
        actor.ensure_not_locked_out(&mut transaction).await?;
        if is_changed {
            let note =
                Note::of_controls(account.detail, account.action, &stored, &controls).because(account.reason);
            let entry = owner.audit_entry(actor, account.action, note, clock::unix_now());
            transaction.audit(vec![entry]).await?;
        }
        self.commit(transaction).await?;
        Ok(view)
    }

    /// Lists the organization's working keys that live longer than `life`.
    pub async fn exceeding_keys(
        &self,
        actor: &Actor<'_>,
        org: &str,
        life: Duration,
    ) -> Result<ExceedingKeys> {
        let filter = KeyFilter {
            org: Some(org.into()),
            status: Some(Status::Working),
            life_over: Some(life),
            ..KeyFilter::default()
        };
        let page = self.list(actor, filter, &Paging::first(EXCEEDING_LISTED)).await?;
        Ok(ExceedingKeys {
            exceeding_keys: page.items,
            more_exceeding_keys: page.next.is_some(),
        })
    }
}

/// An owner's controls as they are shown, with what the transaction sees of its organization's.
async fn view_in(
    transaction: &mut Transaction,
    actor: &Actor<'_>,
    owner: &Owner,
    controls: &Controls,
) -> Result<ControlsView> {
    let of_org = transaction.controls_of(&Owner::org(&owner.org)).await?;
    Ok(ControlsView::new(
        owner.clone(),
        controls,
        &of_org,
        actor.roster(),
    ))
}
