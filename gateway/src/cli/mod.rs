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
struct Arguments {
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
    Init(init::Init),
    /// Run the gateway. SIGHUP reloads, SIGUSR2 upgrades the binary, SIGTERM drains and stops
    Serve,
    /// Report every error in the config and run its [[tests]], with no network or store
    Check(check::Check),
    /// Show how a request would be answered, and why
    Explain(explain::Explain),
    /// Print who may do what
    Routes,
    /// Say who gains and who loses access between two configs
    Diff(diff::Diff),
    /// List the scopes, routes and tools that an access log shows to be unused
    Review(review::Review),
    /// Create, list, edit, rotate, revoke and import API keys
    #[command(subcommand)]
    Keys(keys::Command),
    /// Suspend, limit and restrict agents
    #[command(subcommand)]
    Agents(controls::agents::Command),
    /// Suspend, limit and restrict organizations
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
            Self::Review(command) => command.run(context),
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
