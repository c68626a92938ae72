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
use crate::config::{Config, Purpose, Roster, Source, StoreLocation};
use crate::policy::KnownScopes;
use crate::records::Actor;
use crate::text::may_hold_credential;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Make a key, and show it this once
    ///
    /// Neither the organization nor the name has to be registered first. If the name already has a working key, the
    /// command says so: the two keys are one agent, and share its controls. Without --scopes, it warns if the default
    /// scopes open none of your routes.
    ///
    /// A name is any text of up to 200 characters. So that one agent cannot pass for another, a new name or
    /// organization may have no invisible character, such as a control character, a zero-width space, a soft hyphen or
    /// a direction mark. Joiners and variation selectors may follow an emoji, or a letter of a script with no capitals,
    /// such as Persian.
    ///
    /// A lookalike, such as `bot1` beside `botl` or a name with a Cyrillic letter, is made with a warning, which the
    /// JSON has in `warnings`. Up to 20,000 new names are compared with up to 20,000 stored ones of the same
    /// organizations, for at most 20 warnings. A name that the store has already is exempt from both rules. `keys
    /// import` and the key API follow the same rules.
    Create(create::Create),
    /// List keys with their status, age, expiry and last use
    ///
    /// An active key works and has no successor. A rotated key has a successor, and works until the overlap ends.
    /// --expiring leaves out rotated keys, unless you add `--status working`. Last use is exact to a minute.
    List(list::List),
    /// Show one key
    Show(show::Show),
    /// Change a key's scopes or expiry
    ///
    /// The key keeps its secret. The scopes must be ones that its type may hold. A child key can be neither edited nor
    /// rotated: mint another.
    ///
    /// An edit cannot revive a key. If a key is revoked, expired or rotated, you can only shorten its life or remove
    /// scopes. An expiry that a rotation has set stays, even after the successor is revoked: rotate the key again.
    Edit(edit::Edit),
    /// Make a successor, and end the old key after an overlap
    ///
    /// The successor has the same name, type and scopes. It goes without any scope that the config does not let it
    /// hold, and the command names those. Once `keys show` says that the old key is out of use, you can revoke it
    /// early.
    ///
    /// A key has only one successor. To rotate the same key again, first revoke that successor.
    Rotate(rotate::Rotate),
    /// End a key now, or all the keys of an organization, an agent or a maker
    ///
    /// A revocation is final, and also ends the key's child keys and open streams.
    ///
    /// A bulk revocation prints the keys that it revokes, as an array with --json. It fails if nothing matches, and a
    /// key that is already revoked counts as a match. It works in batches of 200. After an error, the keys already
    /// printed stay revoked: run it again for the rest.
    Revoke(revoke::Revoke),
    /// Bring in existing keys or their digests from CSV, JSON or JSON Lines: all of the file or nothing
    ///
    /// If any row is bad, nothing is imported, and up to twenty bad rows are listed by line number. A key that is
    /// already in the store is never changed, so repeating an import is safe. A row that would end a working key, or
    /// bring its expiry forward, is refused: use `keys revoke` or `keys edit`. A digest is taken on trust, with a
    /// warning. It must be the plain SHA-256 of a whole key that starts with `aaf_`. On SQLite, even a revocation waits
    /// until an import or its dry run ends.
    ///
    /// Exports from Postgres or a spreadsheet work as they are. The delimiter may be a comma, a semicolon or a tab. The
    /// file may have a title line and blank rows, and its headers may be in any case and order. The names `key_hash`,
    /// `organization_id`, `key_type`, `permissions` and `created_at` are understood too. A time with no zone is UTC.
    ///
    /// A page from an API works too, such as `{"data": [...]}`. Its one list of keys needs a usual name, such as
    /// `keys`, `data`, `items`, `results` or `active_keys`. A list that is nested deeper is not found: take it out
    /// first, as with `jq .data`. The import stops at a second list, and at a member that may say that keys have ended,
    /// such as `"status": "revoked"`, `"active": false` or a list of digests. A page that says that more follow, as
    /// with `"has_more": true`, draws a warning.
    ///
    /// A key is imported as revoked if a column such as `revoked_at`, `is_deleted`, `is_active` or `status` says that
    /// it has ended. An unclear value there is refused, and so is a revocation more than a day in the future. A time in
    /// `expired_at` is read as an expiry, whether past or future.
    ///
    /// Unknown columns are listed, and the import stops if one might mean that a working key has ended or will end. It
    /// goes on past plain text, ids, counts and the times of other events, such as `updated_at`. It stops at any other
    /// date or boolean, and at a word such as `retired`. It stops at any value but a false one if the column's name
    /// suggests revocation or expiry, such as `revoked_by`, and at any value if the name suggests remaining time or
    /// uses, such as `ttl`. Values nested in JSON are checked too. Rename such a column to `expires_at` or
    /// `revoked_at`, or pass --ignore-column. Only English words are known, so read the list of ignored columns in a
    /// dry run.
    ///
    /// The organization's longest key life counts from each row's `created_at`, so an old key with no expiry given may
    /// be imported already expired. An expiry past that life, or an empty one, refuses the whole import. Keys that have
    /// ended or are already in the store are exempt.
    Import(import::Import),
    /// Show who changed which key or control, newest first, or follow the trail from a cursor
    ///
    /// A command's actor is `cli:NAME`, for the user who logged in, even after `sudo` or `su`. With no login, as in a
    /// container or under `systemd-run`, it is the process's user. `USER` and `SUDO_USER` have no effect.
    Audit(audit::Audit),
}

/// The store, opened for one command.
pub(super) struct Session {
    pub keys: KeyAdmin,
    known_scopes: KnownScopes,
    pub roster: Roster,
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
            roster: config.roster,
            json: context.json,
            _app: app,
        }
    }

    /// The operator, under the name that the operating system gives. Anyone who can write to the store can forge it.
    pub fn actor(&self) -> Actor<'_> {
        Actor::Operator {
            login: operator::name(),
            known_scopes: &self.known_scopes,
            roster: &self.roster,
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
