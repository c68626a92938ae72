//! `store upgrade`.

use clap::Subcommand;
use serde_json::json;

use super::keys::Session;
use super::{Context, Outcome, output};
use crate::store::Schema;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Bring the schema up to date, which the controls need. No node of an older release may be running, and none
    /// starts afterwards
    ///
    /// It runs in one transaction, and running it again does nothing. It adds the tables `controls`, `agent_usage` and
    /// `child_keys`, and indexes the keys and the audit trail. Nodes keep serving, but every other write waits, even a
    /// revocation. Do not run it during an import.
    ///
    /// On Postgres, run it as the owner of the gateway's tables. Its statements get two minutes each, whatever that
    /// user's `statement_timeout`. If the nodes connect as another user, give that user rights to the new tables
    /// beforehand, with `ALTER DEFAULT PRIVILEGES`. To restore an earlier dump, first stop the nodes and drop the three
    /// new tables.
    Upgrade,
}

impl Command {
    pub async fn run(self, context: &Context) -> Outcome {
        let session = Session::open(context).await?;
        if session.keys.store.schema_at_open() < Schema::LATEST && session.keys.store.external().is_none() {
            output::remark(
                "warning: no old node may be running. One that still runs would ignore every suspension and \
                 restriction, so stop it before you rely on them. The old binary does not start on this store again.",
            );
        }
        let from = session.keys.upgrade_store(&session.actor()).await?.version();
        let to = Schema::LATEST.version();
        if context.json {
            output::json(&json!({ "upgraded": from < to, "from": from, "to": to }))
        } else if from < to {
            output::line(format_args!("Upgraded the store from schema {from} to {to}."))
        } else {
            output::line(format_args!("The store has schema {to} already."))
        }
    }
}
