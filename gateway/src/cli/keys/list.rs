//! `keys list`.

use std::time::Duration;

use clap::Args;

use super::show::{from_now, status};
use super::{Context, Outcome, Session, key_id, output};
use crate::clock::unix_now;
use crate::policy::{KeyType, period};
use crate::records::{Expiry, KeyFilter, KeyView, Status};

#[derive(Args)]
pub(in crate::cli) struct List {
    /// Only this organization's keys
    #[arg(long)]
    org: Option<String>,
    /// Only keys that are active, rotated, expired or revoked; working means active or rotated
    #[arg(long)]
    status: Option<Status>,
    /// Only agent, admin or webhook keys
    #[arg(long = "type", value_name = "TYPE")]
    key_type: Option<KeyType>,
    /// Only active keys that expire within this time
    #[arg(long, value_name = "TIME", num_args = 0..=1, default_missing_value = "14d", value_parser = Expiry::period)]
    expiring: Option<Duration>,
    /// Only active keys that are over 90 days old, and so due for rotation
    #[arg(long)]
    overdue: bool,
    /// Only keys with this text in their name, id or hint
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Only keys that expire later than this after their creation (365d), or never
    #[arg(long, value_name = "TIME", value_parser = Expiry::period)]
    life_over: Option<Duration>,
    /// List child keys in place of full keys: all of them, or those of one parent
    #[arg(long, value_name = "PARENT_ID", num_args = 0..=1, value_parser = key_id)]
    children: Option<Option<String>>,
}

impl List {
    pub(super) async fn run(self, context: &Context) -> Outcome {
        let Self {
            org,
            status,
            key_type,
            expiring,
            overdue,
            search,
            life_over,
            children,
        } = self;
        let expiring_within = expiring;
        let filter = KeyFilter {
            org,
            status,
            key_type,
            expiring_within,
            overdue,
            search,
            life_over,
            ..KeyFilter::default()
        };
        if let Some(parent) = children {
            return list_children(context, filter, parent.as_deref()).await;
        }
        let heading = [
            "ID",
            "ORG",
            "NAME",
            "TYPE",
            "STATUS",
            "HINT",
            "AGE",
            "EXPIRES",
            "LAST USED",
            "SCOPES",
        ];
        let mut listing = output::Listing::new(context.json, heading);
        if let Some(session) = Session::open_or_warn(context).await? {
            let actor = session.actor();
            listing
                .pages(None, row, async |paging| {
                    session.keys.list(&actor, filter.clone(), paging).await
                })
                .await?;
        }
        listing.end("No keys.")
    }
}

async fn list_children(context: &Context, filter: KeyFilter, parent: Option<&str>) -> Outcome {
    let heading = [
        "ID", "PARENT", "ORG", "NAME", "LABEL", "STATUS", "EXPIRES", "SCOPES",
    ];
    let mut listing = output::Listing::new(context.json, heading);
    if let Some(session) = Session::open_or_warn(context).await? {
        let (keys, actor) = (&session.keys, session.actor());
        listing
            .pages(None, child_row, async |paging| {
                keys.list_children(&actor, filter.clone(), parent, paging).await
            })
            .await?;
    }
    listing.end("No child keys.")
}

fn child_row(child: &KeyView) -> [String; 8] {
    [
        child.id.clone(),
        child.parent.clone().unwrap_or_default(),
        child.org.clone(),
        child.name.clone(),
        child.label.clone().unwrap_or_default(),
        status(child),
        child.expires_at.map_or("never".into(), from_now),
        child.scopes.as_str().into(),
    ]
}

fn row(key: &KeyView) -> [String; 10] {
    [
        key.id.clone(),
        key.org.clone(),
        key.name.clone(),
        key.key_type.to_string(),
        status(key),
        key.hint.clone().unwrap_or("-".into()),
        period::rounded(unix_now().seconds_since(key.created_at)),
        key.expires_at.map_or("never".into(), from_now),
        key.last_used_at.map_or("never".into(), from_now),
        key.scopes.as_str().into(),
    ]
}
