//! `keys audit`.

use std::time::Duration;

use clap::Args;

use super::{CommandError, Context, Outcome, Session, key_id, output};
use crate::admin::KeyError;
use crate::backoff::Backoff;
use crate::records::{AuditEntry, AuditFilter};
use crate::store::{Followed, Paging, StoreError};
use crate::text::quoted;

/// How often `--follow` asks for new entries.
const POLL_PERIOD: Duration = Duration::from_millis(500);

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
    /// Only later entries, oldest first. The cursor is the id of the last entry that you have, or 0 for the start
    #[arg(long, value_name = "CURSOR", value_parser = AuditEntry::parse_cursor)]
    after: Option<i64>,
    /// Print the entries oldest first, and then each new one. With --json, one object on each line
    #[arg(long)]
    follow: bool,
}

impl Audit {
    pub(super) async fn run(self, context: &Context) -> Outcome {
        let filter = AuditFilter {
            org: self.org.clone(),
            target: self.target.clone(),
            by: self.by.clone(),
        };
        if self.after.is_some() || self.follow {
            self.oldest_first(&Session::open(context).await?, filter).await
        } else {
            self.newest_first(context, filter).await
        }
    }

    async fn newest_first(&self, context: &Context, filter: AuditFilter) -> Outcome {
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

    async fn oldest_first(&self, session: &Session, filter: AuditFilter) -> Outcome {
        if let Some(by) = &filter.by {
            ensure_known(session, by).await?;
        }
        let mut listing = output::Listing::new(
            session.json,
            ["ID", "TIME", "ACTOR", "ACTION", "ORG", "TARGET", "DETAIL"],
        );
        let mut after = self.after;
        let mut left = self.limit.unwrap_or(usize::MAX);
        while left > 0 {
            let size = left.min(output::PAGE);
            let Followed { page, is_held_back } =
                self.read(session, &filter, &Paging { after, size }).await?;
            if self.follow && session.json {
                page.items.iter().try_for_each(output::json_line)?;
            } else {
                listing.page(&page.items, row_with_id)?;
            }
            left -= page.items.len();
            after = page.items.last().map(|entry| entry.id).or(after);
            if page.next.is_some() {
                continue;
            }
            if self.follow {
                tokio::time::sleep(POLL_PERIOD).await;
                continue;
            }
            if is_held_back {
                output::remark(
                    "warning: later entries are held back until an import ends, since it may add earlier ones",
                );
            }
            break;
        }
        if self.follow {
            return Ok(());
        }
        listing.end("No entries.")
    }

    /// A follower waits out an outage of the store.
    async fn read(
        &self,
        session: &Session,
        filter: &AuditFilter,
        paging: &Paging<i64>,
    ) -> Result<Followed, KeyError> {
        let actor = session.actor();
        let mut backoff = Backoff::exponential(POLL_PERIOD, Duration::from_secs(10));
        loop {
            match session.keys.audit_after(&actor, filter.clone(), paging).await {
                Err(KeyError::Store(cause @ StoreError::Unavailable(_))) if self.follow => {
                    output::remark(format_args!(
                        "warning: the key store failed, and will be asked again: {cause}"
                    ));
                    backoff.wait().await;
                }
                outcome => return outcome,
            }
        }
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
        note,
        ..
    } = entry.clone();
    [
        at.to_string(),
        actor,
        action,
        org.unwrap_or("-".into()),
        target,
        note.detail,
    ]
}

fn row_with_id(entry: &AuditEntry) -> [String; 7] {
    let [at, actor, action, org, target, detail] = row(entry);
    [entry.id.to_string(), at, actor, action, org, target, detail]
}
