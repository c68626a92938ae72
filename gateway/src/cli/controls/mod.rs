//! `agents ...` and `orgs ...`, which differ only in whom they name.

pub(super) mod agents;
mod describe;
pub(super) mod orgs;

use clap::Args;

use super::keys::Session;
use super::output::{self, CommandError};
use super::{Context, Outcome};
use crate::admin::{IfUnknown, KeyError, Precondition, Settings, Update, UsageView};
use crate::policy::Rate;
use crate::records::{AllowList, Owner, parse_rate};

/// What to do to one agent or organization.
enum Action {
    Show { force: Force },
    Usage { force: Force },
    Suspend { reason: Option<String>, force: Force },
    Resume { reason: Option<String>, force: Force },
    Set { settings: Settings, force: Force },
}

#[derive(Args, Clone, Copy)]
pub(super) struct Force {
    /// Go on even if the store has never seen this name
    #[arg(long)]
    force: bool,
}

/// The settings that agents and organizations both have.
#[derive(Args)]
pub(super) struct SharedSettings {
    /// Requests in a length of time, on all routes and nodes together (600/1m), or none for the config's default
    ///
    /// `10/s` and `5000/day` work too. The period is a whole number of seconds.
    #[arg(long, group = "setting", value_name = "RATE", value_parser = |text: &str| Update::parse(text, parse_rate))]
    rate_limit: Option<Update<Rate>>,
    /// Addresses and networks, separated by commas (10.0.0.0/8,2001:db8::/32), or none. Replaces the whole list
    ///
    /// It takes up to 256 entries, which white space may also separate. `10.1.2.3/8` is refused, since it could mean
    /// one address or the whole network. `0.0.0.0/0` allows all of IPv4 and none of IPv6.
    #[arg(long, group = "setting", value_name = "NETWORKS", value_parser = |text: &str| Update::parse(text, str::parse::<AllowList>))]
    allow_from: Option<Update<AllowList>>,
}

impl From<SharedSettings> for Settings {
    fn from(shared: SharedSettings) -> Self {
        Self {
            rate_limit: shared.rate_limit.unwrap_or_default(),
            allow_from: shared.allow_from.unwrap_or_default(),
            ..Self::default()
        }
    }
}

impl Action {
    async fn run(self, context: &Context, typed: Owner) -> Outcome {
        let session = Session::open(context).await?;
        let owner = intended_owner(&session, typed).await?;
        let keys = &session.keys;
        let actor = session.actor();
        match self {
            Self::Show { force } => {
                let if_unknown = force.if_unknown(&session, &owner).await?;
                describe::controls(context, &keys.controls_or_none(&actor, &owner, if_unknown).await?)
            }
            Self::Usage { force } => {
                let if_unknown = force.if_unknown(&session, &owner).await?;
                print_usage(context, &keys.usage(&actor, &owner, None, if_unknown).await?)
            }
            Self::Suspend { reason, force } => {
                let if_unknown = force.if_unknown(&session, &owner).await?;
                let view = keys
                    .suspend(&actor, &owner, reason.as_deref(), if_unknown)
                    .await
                    .map_err(with_advice)?;
                session.warn_if_unannounced();
                describe::decision(context, "Suspended", &view)
            }
            Self::Resume { reason, force } => {
                let if_unknown = force.if_unknown(&session, &owner).await?;
                let view = keys
                    .resume(
                        &actor,
                        &owner,
                        reason.as_deref(),
                        &Precondition::default(),
                        if_unknown,
                    )
                    .await
                    .map_err(with_advice)?;
                session.warn_if_unannounced();
                describe::decision(context, "Resumed", &view)
            }
            Self::Set { settings, force } => {
                let if_unknown = force.if_unknown(&session, &owner).await?;
                let mut applied = keys
                    .set(&actor, &owner, &settings, &Precondition::default(), if_unknown)
                    .await
                    .map_err(with_advice)?;
                if let Update::Set(life) = settings.max_key_life {
                    applied.exceeding = Some(keys.exceeding_keys(&actor, &owner.org, life).await?);
                }
                session.warn_if_unannounced();
                describe::applied(context, &applied)
            }
        }
    }
}

impl Force {
    async fn if_unknown(self, session: &Session, owner: &Owner) -> Result<IfUnknown, CommandError> {
        if !self.force {
            return Ok(IfUnknown::Refuse);
        }
        if !session.keys.knows(&session.actor(), owner).await? {
            output::remark(format_args!("warning: {owner} has no key yet"));
        }
        Ok(IfUnknown::Accept)
    }
}

/// Drops the space that a pasted name has around it, unless a key has the name just as it was typed.
pub(super) async fn intended_owner(session: &Session, typed: Owner) -> Result<Owner, CommandError> {
    let trimmed = Owner {
        org: typed.org.trim().into(),
        agent: typed.agent.as_ref().map(|name| name.trim().into()),
    };
    if trimmed != typed && session.keys.knows(&session.actor(), &typed).await? {
        Ok(typed)
    } else {
        Ok(trimmed)
    }
}

fn with_advice(error: KeyError) -> CommandError {
    match error {
        KeyError::Unknown(_) => CommandError::Failed(format!(
            "nothing was changed: {error}. Check its spelling and case with `agents list`. If it has no key yet, pass --force"
        )),
        _ => error.into(),
    }
}

fn print_usage(context: &Context, hours: &[UsageView]) -> Outcome {
    let mut listing = output::Listing::new(context.json, ["HOUR", "ALLOWED", "REFUSED"]);
    listing.page(hours, |usage| {
        [
            usage.hour.clone(),
            usage.allowed.to_string(),
            usage.refused.to_string(),
        ]
    })?;
    listing.end("No requests in the last 30 days.")
}
