//! Checks that a new name cannot be mistaken for another one. Names that the store already has are not checked.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::actor::{NewKey, check_label};
use super::error::{KeyError, Result};
use super::lifecycle::KeyAdmin;
use crate::records::{Actor, Owner};
use crate::store::Store;
use crate::text::{first_invisible, printable, skeleton};

/// The most names that one command reads from the store to compare with, and the most of its own that it compares.
const MAX_COMPARED: usize = 20_000;
const MAX_WARNINGS: usize = 20;

/// Finds the names that look like another in their organization: a stored one, or one that it was given earlier.
#[derive(Default)]
pub(crate) struct Lookalikes {
    /// The names seen so far, by organization and skeleton. Names that look alike have the same skeleton (Unicode TS
    /// 39).
    spellings: HashMap<(String, String), BTreeSet<String>>,
    orgs_read: HashSet<String>,
    names_read: usize,
    names_compared: usize,
    pub warnings: Vec<String>,
}

impl Lookalikes {
    /// Each of `agents` is an organization and a name.
    pub async fn compare(&mut self, store: &Store, agents: &[(&str, &str)]) -> Result<()> {
        let agents = agents.iter().take(MAX_COMPARED - self.names_compared);
        self.names_compared += agents.len();
        self.read(store, agents.clone().map(|(org, _)| *org)).await?;
        for (org, name) in agents {
            if let Some(other) = self.add(org, name)
                && self.warnings.len() < MAX_WARNINGS
            {
                self.warnings.push(warning(org, name, &other));
            }
        }
        Ok(())
    }

    async fn read(&mut self, store: &Store, orgs: impl Iterator<Item = &str>) -> Result<()> {
        let unread: BTreeSet<&str> = orgs.filter(|org| !self.orgs_read.contains(*org)).collect();
        if unread.is_empty() {
            return Ok(());
        }
        for (org, name) in store.key_names(&unread, MAX_COMPARED - self.names_read).await? {
            self.add(&org, &name);
            self.names_read += 1;
            // Skeletons take time, and on a node this thread serves requests too.
            tokio::task::coop::consume_budget().await;
        }
        self.orgs_read.extend(unread.into_iter().map(String::from));
        Ok(())
    }

    /// Returns the name that `name` looks like, if it is a new spelling of one.
    fn add(&mut self, org: &str, name: &str) -> Option<String> {
        let spellings = self.spellings.entry((org.into(), skeleton(name))).or_default();
        let other = spellings.first().cloned();
        let is_new = spellings.insert(name.into());
        other.filter(|_| is_new)
    }
}

/// A new key whose names have passed [`KeyAdmin::check_names`], with any warnings about them.
pub struct CheckedKey {
    pub(super) request: NewKey,
    pub(super) warnings: Vec<String>,
}

impl KeyAdmin {
    /// The first step of [`Self::create`]. It reads all of the organization's names, so it runs before the
    /// transaction, where it holds up no revocation.
    pub async fn check_names(&self, actor: &Actor<'_>, request: NewKey) -> Result<CheckedKey> {
        let store = self.own_store()?;
        let NewKey { org, name, .. } = &request;
        check_label("the organization", org)?;
        check_label("the name", name)?;
        let mut lookalikes = Lookalikes::default();
        if actor.reaches(org) && !store.knows(&Owner::agent(org, name)).await? {
            ensure_visible_unless_known(store, actor, org, name).await?;
            lookalikes.compare(store, &[(org, name)]).await?;
        }
        Ok(CheckedKey {
            request,
            warnings: lookalikes.warnings,
        })
    }
}

/// Refuses a new name that has an invisible character. The organization's name is checked only for the operator, since
/// a caller's comes with their credential.
pub(crate) async fn ensure_visible_unless_known(
    store: &Store,
    actor: &Actor<'_>,
    org: &str,
    name: &str,
) -> Result<()> {
    if let Err(error) = ensure_visible("the organization", org)
        && actor.is_operator()
        && !store.knows(&Owner::org(org)).await?
    {
        return Err(error);
    }
    match ensure_visible("the name", name) {
        Err(error) if !store.knows(&Owner::agent(org, name)).await? => Err(error),
        _ => Ok(()),
    }
}

pub(crate) fn ensure_visible(what: &str, text: &str) -> Result<()> {
    match first_invisible(text) {
        Some(c) => Err(KeyError::Invalid(format!(
            "{what} has the invisible character U+{:04X}, which could make it pass for another: remove it",
            u32::from(c)
        ))),
        None => Ok(()),
    }
}

/// The warning escapes both names to ASCII, since otherwise they would look the same.
fn warning(org: &str, name: &str, other: &str) -> String {
    format!(
        "the name `{}` looks like `{}`, another agent of {}. A suspension or a limit of one does not hold the other.",
        name.escape_default(),
        other.escape_default(),
        printable(org)
    )
}
