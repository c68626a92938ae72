//! `keys edit`.

use clap::{ArgGroup, Args};

use super::{Outcome, Session, key_id, output, show};
use crate::admin::KeyEdit;
use crate::policy::Scopes;
use crate::records::Expiry;

#[derive(Args)]
#[command(group(ArgGroup::new("change").required(true).multiple(true)))]
pub(in crate::cli) struct Edit {
    #[arg(value_parser = key_id)]
    key_id: String,
    /// All the scopes that the key is to have, separated by commas
    #[arg(long, group = "change")]
    scopes: Option<Vec<String>>,
    /// A length of time from now (30d), a date (2027-03-01) or never
    #[arg(long, group = "change")]
    expires: Option<Expiry>,
}

impl Edit {
    pub(super) async fn run(self, session: &Session) -> Outcome {
        let edit = KeyEdit {
            scopes: self.scopes.map(|lists| Scopes::parse(&lists.join(" "))),
            expiry: self.expires,
            ..KeyEdit::default()
        };
        let key = session.keys.edit(&session.actor(), &self.key_id, edit).await?;
        session.warn_if_unannounced();
        if session.json {
            return output::json(&key);
        }
        output::table(show::terms(&key))
    }
}
