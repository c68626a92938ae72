//! `agents ...`.

use clap::{ArgGroup, Args, Subcommand};

use super::{Action, Context, Force, Outcome, Session, SharedSettings, describe, output};
use crate::admin::ControlsView;
use crate::records::Owner;

#[derive(Subcommand)]
pub(in crate::cli) enum Command {
    /// List the agents that have a key, a control or an agent rule
    List {
        /// Only this organization's agents
        #[arg(long)]
        org: Option<String>,
    },
    /// Show what is set for an agent
    Show {
        #[command(flatten)]
        agent: Agent,
        #[command(flatten)]
        force: Force,
    },
    /// Refuse all of an agent's keys and tokens, those made later too, until it is resumed
    ///
    /// The reason may have up to 200 characters. To change it, suspend again.
    Suspend {
        #[command(flatten)]
        agent: Agent,
        /// For the audit trail, which the organization's admins can read
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
        #[command(flatten)]
        force: Force,
    },
    /// Lift an agent's suspension
    ///
    /// A resume is recorded even if the store shows no suspension, so that the nodes do not write back one that a
    /// failover has lost.
    Resume {
        #[command(flatten)]
        agent: Agent,
        /// Why, for the audit trail
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
        #[command(flatten)]
        force: Force,
    },
    /// Set an agent's rate, or the addresses that it may call from in place of its organization's
    ///
    /// An agent's own address list does not confine a key that can reach the key API: that key can change the list,
    /// or make a key of another name.
    #[command(group(ArgGroup::new("setting").required(true).multiple(true)))]
    Set {
        #[command(flatten)]
        agent: Agent,
        #[command(flatten)]
        settings: SharedSettings,
        #[command(flatten)]
        force: Force,
    },
    /// Show an agent's allowed and refused requests for each hour of the last 30 days
    ///
    /// Hours are in UTC, oldest first, and hours with no requests are left out. A request is allowed if it passed every
    /// check, whatever the upstream answered. It is refused if it failed a check, or used a revoked or expired key. A
    /// child key's use counts as its parent's. People's requests are not counted, nor those refused before the key was
    /// looked up, nor those that the gateway answers itself, such as the console's.
    ///
    /// Each node writes its counts a minute after their first request, and at shutdown, when it waits up to 2 s for the
    /// store. Past 2,000 busy agents that minute grows, to five at 10,000. The figures lag by that much, and a node
    /// that is killed loses it. A batch counts twice if the store's acknowledgement was lost. Nothing is counted before
    /// `store upgrade`, or with `store.query`.
    Usage {
        #[command(flatten)]
        agent: Agent,
        #[command(flatten)]
        force: Force,
    },
}

#[derive(Args)]
pub(in crate::cli) struct Agent {
    /// The name that the agent's keys or its rule have
    name: String,
    /// The agent's organization
    #[arg(long)]
    org: String,
}

impl Command {
    pub async fn run(self, context: &Context) -> Outcome {
        let (agent, action) = match self {
            Self::List { org } => return list(context, org.as_deref()).await,
            Self::Show { agent, force } => (agent, Action::Show { force }),
            Self::Usage { agent, force } => (agent, Action::Usage { force }),
            Self::Suspend { agent, reason, force } => (agent, Action::Suspend { reason, force }),
            Self::Resume { agent, reason, force } => (agent, Action::Resume { reason, force }),
            Self::Set {
                agent,
                settings,
                force,
            } => {
                let settings = settings.into();
                (agent, Action::Set { settings, force })
            }
        };
        action.run(context, Owner::agent(&agent.org, &agent.name)).await
    }
}

async fn list(context: &Context, org: Option<&str>) -> Outcome {
    let mut listing = output::Listing::new(
        context.json,
        ["ORG", "NAME", "STATUS", "RATE LIMIT", "ALLOW FROM", "ISSUER"],
    );
    if let Some(session) = Session::open_or_warn(context).await? {
        let actor = session.actor();
        listing
            .pages(None, row, async |paging| {
                session.keys.agents(&actor, org, paging).await
            })
            .await?;
    }
    listing.end("No agents.")
}

fn row(view: &ControlsView) -> [String; 6] {
    [
        view.org.clone(),
        view.owner().agent.unwrap_or_default(),
        describe::status(view).into(),
        describe::or_none(view.rate_limit.clone()),
        describe::networks(view),
        view.issuers().join(", "),
    ]
}
