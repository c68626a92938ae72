//! `keys audit`.

use clap::Args;

use super::{CommandError, Context, Outcome, PAGE, Session, key_id, output};
use crate::admin::KeyError;
use crate::records::{AuditEntry, AuditFilter};
use crate::text::quoted;

const EMPTY: &str = "No entries.";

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
        let mut filter = AuditFilter {
            org: self.org,
            target: self.target,
            by: self.by,
            before: None,
        };
        let mut listing = output::Listing::new(
            context.json,
            ["TIME", "ACTOR", "ACTION", "ORG", "TARGET", "DETAIL"],
        );
        let mut left = self.limit.unwrap_or(usize::MAX);
        let Some(session) = Session::open_or_warn(context).await? else {
            return listing.end(EMPTY);
        };
        if let Some(by) = &filter.by {
            ensure_known(&session, by).await?;
        }
        loop {
            let entries = session
                .keys
                .audit(&session.actor(), filter.clone(), left.min(PAGE))
                .await?;
            listing.page(&entries, row)?;
            (filter.before, left) = (entries.last().map(|entry| entry.id), left - entries.len());
            if entries.len() < PAGE {
                return listing.end(EMPTY);
            }
        }
    }
}

/// An empty list for a mistyped id would say that a leaked key did nothing.
async fn ensure_known(session: &Session, by: &str) -> Outcome {
    let actor = session.actor();
    let deeds = AuditFilter {
        org: None,
        target: None,
        by: Some(by.into()),
        before: None,
    };
    if !session.keys.audit(&actor, deeds, 1).await?.is_empty() {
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
