//! The commands, one file for each.

mod check;
mod completions;
mod controls;
mod diff;
mod explain;
mod init;
mod input;
mod keys;
mod logs;
mod openapi;
mod operator;
mod output;
mod review;
mod routes;
mod store;
mod users;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::output::CommandError;
use crate::auth;
use crate::config::{Config, Loaded, Purpose, Source};
use crate::text::may_hold_credential;

const DEFAULT_CONFIG: &str = "gateway.toml";

/// The authentication edge of the Agent Action Firewall.
#[derive(Parser)]
#[command(
    name = "aaf-gateway",
    version,
    after_help = "Exit status: 0 for success, 1 for failure, 2 for wrong usage."
)]
pub(crate) struct Arguments {
    /// The config file
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        env = "AAF_GATEWAY_CONFIG",
        default_value = DEFAULT_CONFIG,
        hide_env_values = true
    )]
    config: PathBuf,
    /// Print JSON, for programs
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write the shipped gateway.toml; never overwrites
    ///
    /// The shipped file has the routes and roles of the Agent Action Firewall. For any other service, start from
    /// --minimal, in which any valid key opens every path.
    Init(init::Init),
    /// Run the gateway. SIGHUP reloads, SIGUSR2 upgrades the binary, SIGTERM drains and stops
    Serve,
    /// Report every error in the config and run its [[tests]], with no network or store
    Check(check::Check),
    /// Show how a request would be answered, and why
    ///
    /// The request goes through each check, and stops at the first that fails. For a refused token the cause is given,
    /// and for a wrong issuer or audience both the token's value and the config's. The controls apply to a real
    /// credential, and to a described caller that has --org. Nothing is changed, and Redis is not used.
    ///
    /// In the JSON, status 403 also stands for the refusal of an MCP tool.
    Explain(explain::Explain),
    /// Print who may do what
    Routes,
    /// Say who gains and who loses access between two configs
    ///
    /// It tries keys, each role with and without MFA, each OAuth client, and people whose organization requires MFA.
    /// Where a route has `require`, it tries each caller that the route names, and one that it does not. It then names
    /// each other setting that bears on who gets in, such as a limit, a trusted proxy, the issuer or `agent_scopes`. A
    /// `*` in a path stands for any segment.
    ///
    /// Either file may be a copy or a pipe, such as `<(git show HEAD:gateway.toml)`. The relative paths of both are
    /// resolved against the first folder in which both load: the old file's, the new file's, or that of --config.
    ///
    /// With --log, it also decides each logged request under both configs, leaving rates, sizes and controls aside. The
    /// JSON gains `replay`, with the counts `requests`, `newly_refused`, `newly_allowed` and `skipped`, the changes in
    /// `callers`, and the causes of skipping in `skips`. `unlike_log` counts the requests that OLD decides otherwise
    /// than the log says.
    Diff(diff::Diff),
    /// List the scopes, routes and tools that an access log shows to be unused
    ///
    /// It prints the `keys edit` commands that would take the unused scopes away, and runs none. A scope is needed if
    /// any key, child key or workload of the agent was let in on a route or tool that names it, in `shadow_scopes` too.
    /// A skipped request needs all that its logged route might. A key that is not in the log is not reviewed.
    /// The commands go by the store, if it can be read. An agent that makes keys gets none.
    ///
    /// The JSON has `agents`, each with `org`, `name`, `requests`, `needed_scopes` and `unused_scopes`, and also `from`,
    /// `to`, `skipped`, `unused_routes`, `unused_tools`, `commands` and `warnings`.
    Review(review::Review),
    /// Create, list, edit, rotate, revoke and import API keys
    ///
    /// The commands `keys`, `users`, `agents`, `orgs` and `store` work directly on the store, so one run covers a whole
    /// fleet. With SQLite, run them as the user who runs the gateway, since the file is private to its owner. With
    /// `store.query` they do not work.
    ///
    /// They need only `[store]`, `[redis]`, `scopes` and `agent_scopes` to be valid, with the variables and files that
    /// those name, so a broken route never holds up a revocation. The file must still be valid TOML. An unknown name at
    /// its top level is an error, because it could be a misspelt `[store]`.
    ///
    /// Only `serve`, `keys create` and `keys import`, even in a dry run, create a store. A missing store usually means
    /// the wrong config, so the `list` commands and `keys audit` warn, and the others fail.
    ///
    /// A command that ends access exits with 0 only if the access has ended. Revoking something twice is a success.
    #[command(subcommand)]
    Keys(keys::Command),
    /// Suspend, limit and restrict agents
    ///
    /// Names must match exactly, in letter case too. A name that has neither a key nor a control is probably a typo,
    /// and needs --force. The same holds for `orgs`.
    ///
    /// `set` changes only the settings that you name, and `none` clears one. An empty value is refused, so that an
    /// unset shell variable clears nothing. A `set` that changes nothing leaves no audit entry.
    ///
    /// With --json, `list` prints an array of agents, `usage` an array with `hour`, `allowed` and `refused`, and the
    /// others one agent. An agent has `org`, `name`, `suspended`, `org_suspended`, `suspension`, `rate_limit` and
    /// `allow_from`. The last two are null if it has none of its own. `suspension` is null, or has `by` (`operator` or
    /// `organization`), `actor`, `at` and `reason`.
    #[command(subcommand)]
    Agents(controls::agents::Command),
    /// Suspend, limit and restrict organizations
    ///
    /// The JSON is like that of `agents`. An organization has `require_mfa` and `max_key_life` in place of `name` and
    /// `org_suspended`. `set --max-key-life` adds up to 1,000 `exceeding_keys`, and `more_exceeding_keys` if there are
    /// more. `keys list --status working --life-over 365d` lists them all.
    #[command(subcommand)]
    Orgs(controls::orgs::Command),
    /// Upgrade the key store
    #[command(subcommand)]
    Store(store::Command),
    /// Revoke people's tokens
    #[command(subcommand)]
    Users(users::Command),
    /// Print the JSON Schema of gateway.toml, for editors
    Schema,
    /// Print a completion script for a shell
    ///
    /// For bash, save it as `~/.local/share/bash-completion/completions/aaf-gateway`.
    Completions(completions::Completions),
}

/// What every command is given.
struct Context {
    config_path: PathBuf,
    json: bool,
}

type Outcome = Result<(), CommandError>;

pub fn run() -> ExitCode {
    // Dependencies enable two providers, and then rustls will not choose.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let outcome = match Arguments::try_parse() {
        Ok(Arguments {
            config,
            json,
            command,
        }) => command.run(&Context {
            config_path: config,
            json,
        }),
        // clap would repeat the word, and this one is a credential.
        Err(error) if error.use_stderr() && may_hold_credential(&error.to_string()) => {
            Err(CommandError::Usage(
                "a key or token does not go on the command line: give it on standard input, with --stdin"
                    .into(),
            ))
        }
        Err(error) => error.exit(),
    };
    let (status, message) = match outcome {
        Ok(()) | Err(CommandError::OutputClosed) => return ExitCode::SUCCESS,
        Err(CommandError::Reported) => return ExitCode::FAILURE,
        Err(CommandError::Failed(message)) => (1, message),
        Err(CommandError::Usage(message)) => (2, message),
    };
    let is_labelled = message.starts_with("error:") || message.starts_with("warning:");
    let _ = writeln!(
        io::stderr(),
        "{}{}",
        if is_labelled { "" } else { "error: " },
        message.trim_end()
    );
    ExitCode::from(status)
}

impl Command {
    fn run(self, context: &Context) -> Outcome {
        match self {
            Self::Init(options) => init::run(&options, context),
            Self::Serve => crate::server::run(&context.config_path).map_err(CommandError::Failed),
            Self::Check(command) => command.run(context),
            Self::Explain(command) => block_on(command.run(context)),
            Self::Routes => routes::run(context),
            Self::Diff(command) => command.run(context),
            Self::Review(command) => block_on(command.run(context)),
            Self::Keys(command) => block_on(command.run(context)),
            Self::Agents(command) => block_on(command.run(context)),
            Self::Orgs(command) => block_on(command.run(context)),
            Self::Store(command) => block_on(command.run(context)),
            Self::Users(command) => block_on(command.run(context)),
            Self::Schema => output::json(&crate::config::schema()),
            Self::Completions(command) => command.run(),
        }
    }
}

impl Context {
    fn config(&self) -> Result<Config, CommandError> {
        load(&self.config_path)
    }
}

fn load(path: &Path) -> Result<Config, CommandError> {
    let loaded = Source::read(path)?.load(Purpose::Inspect, auth::simulate)?;
    Ok(warn_of_failed_tests(loaded).config)
}

fn warn_of_failed_tests(loaded: Loaded) -> Loaded {
    for failed in loaded.report.failed_tests() {
        output::remark(format_args!("warning: {failed}"));
    }
    loaded
}

fn block_on(command: impl Future<Output = Outcome>) -> Outcome {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(command);
    // Lets SQLite close its files, without waiting on a thread that is stuck reading a pipe.
    runtime.shutdown_timeout(std::time::Duration::from_secs(2));
    outcome
}
