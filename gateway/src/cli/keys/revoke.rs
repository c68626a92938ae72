//! `keys revoke`.

use clap::Args;

use super::{Failure, Outcome, Session, key_id, output};
use crate::keys::Digest;
use crate::policy::is_well_formed_key;
use crate::text::printable;

#[derive(Args)]
pub(in crate::cli) struct Revoke {
    /// The key's id, or - to read the key itself from standard input
    #[arg(value_parser = key_id, required_unless_present = "stdin")]
    key_id: Option<String>,
    /// Read the key itself from standard input, as for one that has leaked
    #[arg(long, conflicts_with = "key_id")]
    stdin: bool,
}

impl Revoke {
    pub(super) async fn run(self, session: &Session) -> Outcome {
        let id = match self.key_id.filter(|id| id != "-") {
            Some(id) => id,
            None => match output::read_credential("the key")?.expose().as_bytes() {
                key if is_well_formed_key(key) => session.keys.id_of(&Digest::of(key)).await?,
                _ => {
                    return Err(Failure::Error(
                        "standard input does not hold a key: one starts with aaf_".into(),
                    ));
                }
            },
        };
        let key = session.keys.revoke(&session.actor(), &id).await?;
        session.warn_if_unannounced();
        if session.json {
            return output::json(&key);
        }
        output::line(printable(&format!(
            "Revoked {} ({} of {}).",
            key.id, key.name, key.org
        )))
    }
}
