//! `keys revoke`.

use clap::{ArgGroup, Args};

use super::{CommandError, Outcome, Session, key_id, output};
use crate::admin::{Revoked, Selection};
use crate::cli::controls::intended_owner;
use crate::policy::is_well_formed_key;
use crate::records::{Digest, KeyView, Owner};
use crate::text::printable;

#[derive(Args)]
#[command(group(ArgGroup::new("which").required(true)))]
pub(in crate::cli) struct Revoke {
    /// The key's id, or - to read the key itself from standard input
    #[arg(value_parser = key_id, group = "which")]
    key_id: Option<String>,
    /// Read the key itself from standard input, as for one that has leaked
    #[arg(long, group = "which")]
    stdin: bool,
    /// Every key of this organization. Its people can still make new ones, which `orgs suspend` prevents
    #[arg(long, group = "which")]
    org: Option<String>,
    /// With --org: only the keys of this agent
    #[arg(long, conflicts_with_all = ["key_id", "stdin", "created_by"])]
    name: Option<String>,
    /// Every key that this key or person made, and those that they made in turn. The key itself is left
    ///
    /// That includes the keys that it obtained by a rotation.
    #[arg(long, group = "which", value_name = "KEY_ID", value_parser = key_id)]
    created_by: Option<String>,
    /// With --org or --created-by: list the keys, and revoke none
    #[arg(long, conflicts_with_all = ["key_id", "stdin"])]
    dry_run: bool,
    /// Why, for the audit trail
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
}

impl Revoke {
    pub(super) async fn run(self, session: &Session) -> Outcome {
        let reason = self.reason.as_deref();
        if let Some(org) = self.org {
            let owner = intended_owner(
                session,
                Owner {
                    org,
                    agent: self.name,
                },
            )
            .await?;
            return revoke_all(session, &Selection::Of(owner), reason, self.dry_run).await;
        }
        if let Some(maker) = self.created_by {
            return revoke_all(session, &Selection::CreatedBy(maker), reason, self.dry_run).await;
        }
        let id = match self.key_id.filter(|id| id != "-") {
            Some(id) => id,
            None => match output::read_credential("the key")?.expose().as_bytes() {
                key if is_well_formed_key(key) => session.keys.id_of(&Digest::of(key)).await?,
                _ => {
                    return Err(CommandError::Failed(
                        "standard input does not hold a key: one starts with aaf_".into(),
                    ));
                }
            },
        };
        let Revoked { key, is_new } = session.keys.revoke(&session.actor(), &id, reason).await?;
        session.warn_if_unannounced();
        if !is_new && reason.is_some() {
            output::remark(format_args!(
                "warning: the key was revoked already, so this reason was not recorded"
            ));
        }
        if session.json {
            return output::json(&key);
        }
        let child = if key.parent.is_some() {
            "a child key of "
        } else {
            ""
        };
        let which = format!("{} ({child}{} of {})", key.id, key.name, key.org);
        output::line(printable(&if is_new {
            format!("Revoked {which}.")
        } else {
            format!("{which} was revoked already.")
        }))
    }
}

/// Output that fails, as into a closed pipe, does not stop the revoking.
async fn revoke_all(
    session: &Session,
    selection: &Selection,
    reason: Option<&str>,
    is_dry_run: bool,
) -> Outcome {
    let mut listing = output::Listing::new(session.json, ["ID", "ORG", "NAME", "TYPE"]);
    let mut printed = Ok(());
    let row = |key: &KeyView| {
        [
            key.id.clone(),
            key.org.clone(),
            key.name.clone(),
            key.key_type.to_string(),
        ]
    };
    let print = |keys: Vec<KeyView>| {
        if printed.is_ok() {
            printed = listing.page(&keys, row);
        }
    };
    let count = session
        .keys
        .revoke_all(&session.actor(), selection, reason, is_dry_run, print)
        .await?;
    if !is_dry_run {
        session.warn_if_unannounced();
    }
    printed?;
    listing.end("No key is left to revoke.")?;
    if session.json || count == 0 {
        return Ok(());
    }
    let keys = if count == 1 { "key" } else { "keys" };
    if is_dry_run {
        output::line(format_args!("Would revoke {count} {keys}. This was a dry run."))
    } else {
        output::line(format_args!("Revoked {count} {keys}."))
    }
}
