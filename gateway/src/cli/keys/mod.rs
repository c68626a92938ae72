//! `keys ...`.

mod audit;
mod create;
mod edit;
mod import;
mod list;
mod revoke;
mod rotate;
mod show;

use clap::Subcommand;

use super::output::{self, CommandError};
use super::{Context, Outcome, operator};
use crate::admin::{Issued, KeyAdmin};
use crate::app::CommandApp;
use crate::auth;
use crate::config::{Config, Purpose, Source, StoreLocation};
use crate::policy::KnownScopes;
use crate::records::Actor;
use crate::text::may_hold_credential;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Make a key, and show it this once
    Create(create::Create),
    /// List keys with their status, age, expiry and last use
    List(list::List),
    /// Show one key
    Show(show::Show),
    /// Change a key's scopes or expiry
    Edit(edit::Edit),
    /// Make a successor, and end the old key after an overlap
    Rotate(rotate::Rotate),
    /// End a key now, or all the keys of an organization, an agent or a maker
    Revoke(revoke::Revoke),
    /// Bring in existing keys or their digests from CSV, JSON or JSON Lines: all of the file or nothing
    Import(import::Import),
    /// Show who changed which key or control, newest first, or follow the trail from a cursor
    Audit(audit::Audit),
}

/// The store, opened for one command.
pub(super) struct Session {
    pub keys: KeyAdmin,
    known_scopes: KnownScopes,
    json: bool,
    _app: CommandApp,
}

impl Command {
    pub async fn run(self, context: &Context) -> Outcome {
        match self {
            Self::Create(command) => command.run(&Session::open_or_make(context).await?, context).await,
            Self::Import(command) => command.run(&Session::open_or_make(context).await?).await,
            Self::Show(command) => command.run(&Session::open(context).await?).await,
            Self::Edit(command) => command.run(&Session::open(context).await?).await,
            Self::Rotate(command) => command.run(&Session::open(context).await?).await,
            Self::Revoke(command) => command.run(&Session::open(context).await?).await,
            Self::List(command) => command.run(context).await,
            Self::Audit(command) => command.run(context).await,
        }
    }
}

impl Session {
    /// Fails if there is no store. Most often the command was given another config than the gateway has.
    pub async fn open(context: &Context) -> Result<Self, CommandError> {
        let config = key_config(context)?;
        match CommandApp::open_existing(&config).await? {
            Some(app) => Ok(Self::new(app, config, context)),
            None => Err(CommandError::Failed(no_store(&config))),
        }
    }

    async fn open_or_make(context: &Context) -> Result<Self, CommandError> {
        let config = key_config(context)?;
        Ok(Self::new(CommandApp::open(&config).await?, config, context))
    }

    /// For a listing, which is empty if there is no store.
    pub async fn open_or_warn(context: &Context) -> Result<Option<Self>, CommandError> {
        let config = key_config(context)?;
        let app = CommandApp::open_existing(&config).await?;
        if app.is_none() {
            output::remark(format_args!("warning: {}", no_store(&config)));
        }
        Ok(app.map(|app| Self::new(app, config, context)))
    }

    fn new(app: CommandApp, config: Config, context: &Context) -> Self {
        Self {
            keys: app.keys.clone(),
            known_scopes: config.policy.scopes,
            json: context.json,
            _app: app,
        }
    }

    /// The operator, under the name that the operating system gives. Anyone who can write to the store can forge it.
    pub fn actor(&self) -> Actor<'_> {
        Actor::Operator {
            login: operator::name(),
            known_scopes: &self.known_scopes,
        }
    }

    pub fn warn_if_unannounced(&self) {
        if self.keys.redis.as_ref().is_some_and(|redis| !redis.is_up()) {
            output::remark(
                "warning: Redis did not answer. The change is stored, and every gateway has it within 2 s.",
            );
        }
    }

    /// Losing this output loses the key, so even a closed pipe is a failure here.
    fn show_once(&self, issued: &Issued) -> Outcome {
        self.warn_if_unannounced();
        let printed = if self.json {
            output::json(issued)
        } else {
            let key = ["Key".to_owned(), issued.key.expose().to_owned()];
            output::table(std::iter::once(key).chain(show::terms(&issued.view))).and_then(|()| {
                output::line("\nCopy the key now: it is not stored, and cannot be shown again.")
            })
        };
        printed.map_err(|_| {
            CommandError::Failed(format!(
                "the key was made but could not be printed: revoke {}",
                issued.view.id
            ))
        })
    }
}

fn key_config(context: &Context) -> Result<Config, CommandError> {
    Ok(Source::read(&context.config_path)?
        .load(Purpose::ManageKeys, auth::simulate)?
        .config)
}

fn no_store(config: &Config) -> String {
    let place = match &config.store.location {
        StoreLocation::Sqlite(path) => {
            format!(
                "at {}",
                std::path::absolute(path).as_ref().unwrap_or(path).display()
            )
        }
        StoreLocation::Postgres { schema, .. } => format!("in the schema {schema}"),
    };
    format!(
        "the key store does not exist {place}. Is this the config that the gateway runs with? Only `serve`, \
         `keys create` and `keys import` make a store"
    )
}

fn key_id(text: &str) -> Result<String, &'static str> {
    if may_hold_credential(text) {
        Err("that is a key, not its id")
    } else {
        Ok(text.trim().to_owned())
    }
}
