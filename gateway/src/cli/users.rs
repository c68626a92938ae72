//! `users revoke`.

use clap::Subcommand;
use serde_json::json;

use super::keys::Session;
use super::{Context, Outcome, output};
use crate::clock::rfc3339;
use crate::text::printable;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Refuse all of a person's tokens issued until now. Signing in again gives one that works
    Revoke {
        /// The `sub` of the person's tokens
        subject: String,
    },
}

impl Command {
    pub async fn run(self, context: &Context) -> Outcome {
        let (Self::Revoke { subject }, session) = (self, Session::open(context).await?);
        let until = rfc3339(session.keys.revoke_user(&session.manager(), subject.trim()).await?);
        session.warn_if_unannounced();
        if context.json {
            return output::json(&json!({ "subject": subject.trim(), "revoked_at": until }));
        }
        output::line(format_args!(
            "Revoked the tokens of {} issued until {until}.",
            printable(subject.trim())
        ))
    }
}
