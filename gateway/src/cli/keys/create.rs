//! `keys create`.

use clap::Args;

use super::{Outcome, Session};
use crate::keys::Expiry;
use crate::keys::admin::NewKey;
use crate::policy::{KeyType, Scopes};

#[derive(Args)]
pub(in crate::cli) struct Create {
    /// The organization that the key belongs to
    #[arg(long)]
    org: String,
    /// The key's name, which is the agent's identity
    #[arg(long)]
    name: String,
    /// agent, admin or webhook
    #[arg(long = "type", value_name = "TYPE")]
    key_type: KeyType,
    /// Separated by commas. Default: all that an agent or webhook key may hold; an admin key must name them
    #[arg(long)]
    scopes: Option<Vec<String>>,
    /// A length of time (30d), a date (2027-03-01) or never. The organization's longest key life may shorten the default [default: 90d]
    #[arg(long)]
    expires: Option<Expiry>,
}

impl Create {
    pub(super) async fn run(self, session: &Session) -> Outcome {
        let scopes = self.scopes.map(|lists| Scopes::parse(&lists.join(" ")));
        let request = NewKey {
            org: self.org.trim().into(),
            name: self.name.trim().into(),
            key_type: self.key_type,
            scopes,
            expiry: self.expires.unwrap_or_default(),
        };
        let issued = session.keys.create(&session.actor(), request).await?;
        session.show_once(&issued)
    }
}
