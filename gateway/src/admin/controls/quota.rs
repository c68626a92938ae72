//! How much an organization may add to the controls through the key API. Every node holds them all in memory.

use crate::admin::error::{KeyError, Result};
use crate::clock;
use crate::records::{Controls, KeyFilter, Owner};
use crate::store::{Paging, Transaction};

/// Limit (Key API): One organization's agents that have ever had a control, since every node holds all controls in
/// memory. A change past it gets 409, but an agent that has a key can always be suspended. The operator's commands have
/// no quota.
const MAX_AGENTS: i64 = 10_000;
/// Limit (Key API): Networks across all of one organization's IP allowlists. A change past it gets 409, but a list can
/// always be shortened or cleared.
const MAX_NETWORKS: usize = 10_000;

/// Fails if saving `new` would add what the organization has no room for. A change that adds nothing always passes.
pub(super) async fn ensure_room(transaction: &mut Transaction, owner: &Owner, new: &Controls) -> Result<()> {
    let old = transaction.controls_of(owner).await?;
    let added = networks(new).saturating_sub(networks(&old));
    if added > 0 && networks_in(transaction, &owner.org).await? + added > MAX_NETWORKS {
        return Err(KeyError::Conflict(format!(
            "an organization's address lists may have {MAX_NETWORKS} networks in all; shorten or clear another list first"
        )));
    }
    if owner.agent.is_none() || transaction.has_controls(owner).await? {
        return Ok(());
    }
    if new.suspensions.is_suspended() && has_key(transaction, owner).await? {
        return Ok(());
    }
    if transaction.count_controlled_agents(&owner.org).await? >= MAX_AGENTS {
        return Err(KeyError::Conflict(format!(
            "an organization may have controls for {MAX_AGENTS} agents; only the operator can add more"
        )));
    }
    Ok(())
}

fn networks(controls: &Controls) -> usize {
    controls
        .allow_from
        .as_ref()
        .map_or(0, |list| list.networks().len())
}

async fn networks_in(transaction: &mut Transaction, org: &str) -> Result<usize> {
    let rows = transaction.controls_in(org).await?;
    Ok(rows.iter().map(|(_, controls)| networks(controls)).sum())
}

async fn has_key(transaction: &mut Transaction, agent: &Owner) -> Result<bool> {
    let filter = KeyFilter {
        org: Some(agent.org.clone()),
        name: agent.agent.clone(),
        ..KeyFilter::default()
    };
    let keys = transaction
        .keys(&filter, &Paging::first(1), clock::unix_now())
        .await?;
    Ok(!keys.items.is_empty())
}
