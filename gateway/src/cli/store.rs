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
