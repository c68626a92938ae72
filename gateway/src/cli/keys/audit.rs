//! `keys audit`.

use clap::Args;

use super::{CommandError, Context, Outcome, Session, key_id, output};
use crate::admin::KeyError;
use crate::records::{AuditEntry, AuditFilter};
use crate::store::Paging;
use crate::text::quoted;

#[derive(Args)]
pub(in crate::cli) struct Audit {
    /// Only what was done to this key id, person, agent or organization
    #[arg(value_parser = key_id)]
    target: Option<String>,
    /// Only what this key id or person did, or an actor as the trail names it (cli:root)
    #[arg(long, value_name = "KEY_ID", value_parser = key_id)]
    by: Option<String>,
    /// Only this organization's entries
    #[arg(long)]
    org: Option<String>,
    /// At most this many entries [default: all]
    #[arg(long)]
    limit: Option<usize>,
}

impl Audit {
    pub(super) async fn run(self, context: &Context) -> Outcome {
        let filter = AuditFilter {
            org: self.org,
            target: self.target,
            by: self.by,
        };
        let mut listing = output::Listing::new(
            context.json,
            ["TIME", "ACTOR", "ACTION", "ORG", "TARGET", "DETAIL"],
        );
        if let Some(session) = Session::open_or_warn(context).await? {
            if let Some(by) = &filter.by {
                ensure_known(&session, by).await?;
            }
            let actor = session.actor();
            listing
                .pages(self.limit, row, async |paging| {
                    session.keys.audit(&actor, filter.clone(), paging).await
                })
                .await?;
        }
        listing.end("No entries.")
    }
}

/// An empty list for a mistyped id would say that a leaked key did nothing.
async fn ensure_known(session: &Session, by: &str) -> Outcome {
    let actor = session.actor();
    let filter = AuditFilter {
        by: Some(by.into()),
        ..AuditFilter::default()
    };
    let entries = session.keys.audit(&actor, filter, &Paging::first(1)).await?;
    if !entries.items.is_empty() {
        return Ok(());
    }
    match session.keys.show(&actor, by).await {
        Ok(_) => Ok(()),
        Err(KeyError::NotFound) => Err(CommandError::Failed(format!(
            "{} is neither a key's id nor an actor in the audit trail",
            quoted(by)
        ))),
        Err(error) => Err(error.into()),
    }
}

fn row(entry: &AuditEntry) -> [String; 6] {
    let AuditEntry {
        at,
        actor,
        action,
        org,
        target,
        detail,
        ..
    } = entry.clone();
    [
        at.to_string(),
        actor,
        action,
        org.unwrap_or("-".into()),
        target,
        detail,
    ]
}
