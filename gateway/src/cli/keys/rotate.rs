//! `keys rotate`.

use std::time::Duration;

use clap::Args;

use super::{Outcome, Session, key_id, output};
use crate::admin::DEFAULT_OVERLAP;
use crate::records::Expiry;

#[derive(Args)]
pub(in crate::cli) struct Rotate {
    #[arg(value_parser = key_id)]
    key_id: String,
    /// How long the old key still works, though never past its own expiry [default: 24h]
    #[arg(long, value_parser = Expiry::period)]
    overlap: Option<Duration>,
    /// When the new key expires: a length of time (30d), a date (2027-03-01) or never. The organization's longest key life may shorten the default [default: 90d]
    #[arg(long)]
    expires: Option<Expiry>,
}

impl Rotate {
    pub(super) async fn run(self, session: &Session) -> Outcome {
        let overlap = self.overlap.unwrap_or(DEFAULT_OVERLAP);
        let (issued, old) = session
            .keys
            .rotate(
                &session.actor(),
                &self.key_id,
                overlap,
                self.expires.unwrap_or_default(),
            )
            .await?;
        session.show_once(&issued)?;
        if !issued.dropped_scopes.is_empty() {
            output::remark(format_args!(
                "warning: the new key lacks {}, which the config does not let it hold",
                issued.dropped_scopes.as_str()
            ));
        }
        if session.json {
            return Ok(());
        }
        output::line(format_args!(
            "The old key, {}, ends at {}.",
            old.id,
            old.expires_at.map(|time| time.to_string()).unwrap_or_default()
        ))
    }
}
