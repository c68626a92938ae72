//! `orgs ...`.

use std::time::Duration;

use clap::{ArgGroup, Subcommand};

use super::{Action, Context, Force, Outcome, Session, SharedSettings, describe, output};
use crate::admin::{ControlsView, OwnerFields, Settings, Update, parse_key_life};
use crate::records::Owner;

#[derive(Subcommand)]
pub(in crate::cli) enum Command {
    /// List the organizations that have a key or a control
    List,
    /// Show what is set for an organization
    Show {
        /// The organization, as its keys and tokens name it
        org: String,
        #[command(flatten)]
        force: Force,
    },
    /// Refuse all of an organization's keys and people until it is resumed
    Suspend {
        /// The organization, as its keys and tokens name it
        org: String,
        /// For the audit trail, which the organization's admins can read once it is resumed
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
        #[command(flatten)]
        force: Force,
    },
    /// Lift an organization's suspension. Its agents' own suspensions stay
    Resume {
        /// The organization, as its keys and tokens name it
        org: String,
        /// Why, for the audit trail
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
        #[command(flatten)]
        force: Force,
    },
    /// Set an organization's rate, addresses, required MFA or longest key life
    #[command(group(ArgGroup::new("setting").required(true).multiple(true)))]
    Set {
        /// The organization, as its keys and tokens name it
        org: String,
        #[command(flatten)]
        shared: SharedSettings,
        /// Whether its people need a second factor
        #[arg(long, group = "setting", value_name = "true|false", value_parser = parse_switch)]
        require_mfa: Option<bool>,
        /// How long after its creation a key may expire (365d), or none. Existing keys are listed, and left
        #[arg(long, group = "setting", value_name = "TIME", value_parser = |text: &str| Update::parse(text, parse_key_life))]
        max_key_life: Option<Update<Duration>>,
        #[command(flatten)]
        force: Force,
    },
    /// Show the allowed and refused requests of all its agents for each hour of the last 30 days
    Usage {
        /// The organization, as its keys and tokens name it
        org: String,
        #[command(flatten)]
        force: Force,
    },
}

impl Command {
    pub async fn run(self, context: &Context) -> Outcome {
        let (org, action) = match self {
            Self::List => return list(context).await,
            Self::Show { org, force } => (org, Action::Show { force }),
            Self::Usage { org, force } => (org, Action::Usage { force }),
            Self::Suspend { org, reason, force } => (org, Action::Suspend { reason, force }),
            Self::Resume { org, reason, force } => (org, Action::Resume { reason, force }),
            Self::Set {
                org,
                shared,
                require_mfa,
                max_key_life,
                force,
            } => {
                let settings = Settings {
                    require_mfa,
                    max_key_life: max_key_life.unwrap_or_default(),
                    ..shared.into()
                };
                (org, Action::Set { settings, force })
            }
        };
        action.run(context, Owner::org(&org)).await
    }
}

fn parse_switch(text: &str) -> Result<bool, &'static str> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" | "none" => Ok(false),
        _ => Err("write true or false"),
    }
}

async fn list(context: &Context) -> Outcome {
    let heading = [
        "ORG",
        "STATUS",
        "RATE LIMIT",
        "REQUIRE MFA",
        "MAX KEY LIFE",
        "ALLOW FROM",
    ];
    let mut listing = output::Listing::new(context.json, heading);
    if let Some(session) = Session::open_or_warn(context).await? {
        let actor = session.actor();
        listing
            .pages(None, row, async |paging| session.keys.orgs(&actor, paging).await)
            .await?;
    }
    listing.end("No organizations.")
}

fn row(view: &ControlsView) -> [String; 6] {
    let (require_mfa, max_key_life) = match &view.owner_fields {
        OwnerFields::Org {
            require_mfa,
            max_key_life,
        } => (*require_mfa, max_key_life.clone()),
        OwnerFields::Agent { .. } => (false, None),
    };
    [
        view.org.clone(),
        describe::status(view).into(),
        describe::or_none(view.rate_limit.clone()),
        require_mfa.to_string(),
        describe::or_none(max_key_life),
        describe::networks(view),
    ]
}
