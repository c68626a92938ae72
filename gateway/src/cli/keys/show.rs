//! `keys show`, and the words that describe a key.

use clap::Args;

use super::{Outcome, Session, key_id, output};
use crate::clock::{UnixTime, unix_now};
use crate::policy::period;
use crate::records::KeyView;

#[derive(Args)]
pub(in crate::cli) struct Show {
    #[arg(value_parser = key_id)]
    key_id: String,
}

impl Show {
    pub(super) async fn run(self, session: &Session) -> Outcome {
        let key = session.keys.show(&session.actor(), &self.key_id).await?;
        if session.json {
            return output::json(&key);
        }
        // A child's use is recorded as its parent's.
        let last_use = key
            .parent
            .is_none()
            .then(|| key.last_used_at.map_or("never".into(), moment));
        let history = [
            ("Status", Some(status(&key))),
            ("Hint", key.hint.clone()),
            ("Created", Some(moment(key.created_at))),
            ("Parent", key.parent.clone()),
            ("Label", key.label.clone()),
            ("Last used", last_use),
            ("Revoked", key.revoked_at.map(moment)),
            ("Successor", key.rotated_to.clone()),
        ];
        output::table(
            terms(&key).chain(
                history
                    .into_iter()
                    .filter_map(|(label, value)| Some([label.into(), value?])),
            ),
        )
    }
}

/// What a key was made with.
pub(super) fn terms(key: &KeyView) -> impl Iterator<Item = [String; 2]> {
    let rows = [
        ("Id", key.id.clone()),
        ("Organization", key.org.clone()),
        ("Name", key.name.clone()),
        ("Type", key.key_type.to_string()),
        ("Scopes", key.scopes.as_str().into()),
        ("Expires", key.expires_at.map_or("never".into(), moment)),
    ];
    rows.into_iter().map(|(label, value)| [label.into(), value])
}

pub(super) fn status(key: &KeyView) -> String {
    format!(
        "{}{}",
        key.status.as_str(),
        if key.overdue { ", overdue" } else { "" }
    )
}

/// `in 3d` or `5m ago`.
pub(super) fn from_now(time: UnixTime) -> String {
    let ahead = time.seconds_since(unix_now());
    if ahead > 0 {
        format!("in {}", period::rounded(ahead))
    } else {
        format!("{} ago", period::rounded(-ahead))
    }
}

fn moment(time: UnixTime) -> String {
    format!("{time} ({})", from_now(time))
}
