//! `review`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use serde::Serialize;
use tokio::time::timeout;

use super::output::{self, count};
use super::{Context, DEFAULT_CONFIG, Outcome, logs};
use crate::clock::unix_now;
use crate::config::StoreSettings;
use crate::policy::{ADMIN, Scopes};
use crate::replay::{self, AgentReview, KeyEdit, ReviewReport};
use crate::store::{Store, StoreError};
use crate::text::{is_unprintable, printable};

/// For each answer of the store.
const STORE_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Args)]
pub(super) struct Review {
    /// An access log, which may be gzipped; - for standard input. May be repeated
    #[arg(long, value_name = "FILE", required = true)]
    log: Vec<PathBuf>,
}

#[derive(Serialize)]
struct Printed<'a> {
    #[serde(flatten)]
    report: &'a ReviewReport,
    commands: &'a [String],
    /// Why the commands may be wrong.
    warnings: &'a [String],
}

impl Review {
    pub async fn run(self, context: &Context) -> Outcome {
        let config = context.config()?;
        let mut review = replay::Review::under(&config);
        let is_cut_off = logs::read(&self.log, |entry| review.add(entry))?;
        let mut report = review.finish();
        if report.unlike_log > 0 {
            output::remark(format_args!(
                "warning: the config decides {} otherwise than the log says: give the config that wrote the log",
                count(report.unlike_log, "request")
            ));
        }
        let mut warnings = Vec::new();
        if has_edits(&report)
            && let Err(cause) = go_by_store(&mut report, &config.store).await
        {
            warnings.push(format!(
                "the commands assume the scopes at the end of the log, and may give back one that was taken away since, because {cause}"
            ));
        }
        let damaged = report.coverage.damaged();
        if has_edits(&report) && damaged > 0 {
            warnings.push(format!(
                "the commands may take away a scope that is in use, because {} could not be read",
                count(damaged, "damaged line")
            ));
        }
        if has_edits(&report) && is_cut_off {
            output::remark(format_args!(
                "warning: the commands may take away a scope that the lost lines needed"
            ));
        }
        // The keys of an external table are another program's to edit.
        let edits = report
            .agents
            .iter()
            .flat_map(|agent| &agent.edits)
            .filter(|_| config.store.external.is_none());
        let commands: Vec<String> = edits
            .filter_map(|edit| command(edit, &context.config_path))
            .collect();
        if context.json {
            for warning in &warnings {
                output::remark(format_args!("warning: {warning}"));
            }
            return output::json(&Printed {
                report: &report,
                commands: &commands,
                warnings: &warnings,
            });
        }

        logs::print_period(&report.coverage)?;
        output::line("What was not used in that time may still be needed, as by a monthly job.")?;
        report.agents.iter().try_for_each(print_agent)?;
        let routes = report
            .unused_routes
            .iter()
            .map(|unused| format!("{} {}", unused.methods, unused.route));
        print_list("Routes that nobody called:", routes)?;
        let tools = report
            .unused_tools
            .iter()
            .map(|unused| format!("{} on {}", unused.tool, unused.route));
        print_list("Tools that nobody called:", tools)?;
        logs::print_skips(&report.coverage)?;
        // As comments, the warnings stay with the commands when those are copied.
        let comments = warnings
            .iter()
            .filter(|_| !commands.is_empty())
            .map(|warning| format!("# warning: {warning}"));
        print_list(
            "To take the unused scopes away, run:",
            comments.chain(commands.iter().cloned()),
        )
    }
}

fn has_edits(report: &ReviewReport) -> bool {
    report.agents.iter().any(|agent| !agent.edits.is_empty())
}

/// Fits each edit to what its key holds now, and drops those of keys that no longer work.
async fn go_by_store(report: &mut ReviewReport, settings: &StoreSettings) -> Result<(), String> {
    if settings.external.is_some() {
        return Ok(());
    }
    let store = in_time(Store::open_existing(settings))
        .await?
        .ok_or("there is no store")?;
    for agent in &mut report.agents {
        let mut edits = Vec::new();
        for edit in &agent.edits {
            let key = in_time(store.key(&edit.key_id)).await?;
            let working = key.filter(|key| key.works(unix_now()));
            edits.extend(working.and_then(|key| edit.clone().for_present(&key.scopes)));
        }
        agent.edits = edits;
    }
    Ok(())
}

async fn in_time<T>(reading: impl Future<Output = Result<T, StoreError>>) -> Result<T, String> {
    let answer = timeout(STORE_TIMEOUT, reading)
        .await
        .map_err(|_| "the store did not answer in time")?;
    answer.map_err(|error| format!("the store cannot be read: {error}"))
}

/// Names are quoted as in the commands, in case the whole report is pasted into a shell.
fn print_agent(agent: &AgentReview) -> Outcome {
    let skipped = match agent.skipped {
        0 => String::new(),
        skipped => format!(", {skipped} of them skipped"),
    };
    output::line(format_args!(
        "\nAgent {} of {}: {}{skipped}",
        shell_word(&agent.name),
        shell_word(&agent.org),
        count(agent.requests, "request")
    ))?;
    findings(agent)
        .iter()
        .try_for_each(|finding| output::line(format_args!("  {finding}")))
}

fn findings(agent: &AgentReview) -> Vec<String> {
    let Some(needed) = &agent.needed_scopes else {
        return vec!["what it needs is unknown: this config does not account for one of its requests".into()];
    };
    if agent.held_scopes.is_none() {
        return vec![format!(
            "needed: {}. The log does not say what it holds",
            list(needed)
        )];
    }
    if agent.unused_scopes.is_empty() {
        return vec!["no unused scope".into()];
    }
    let mut findings = vec![format!("never needed: {}", list(&agent.unused_scopes))];
    if needed.is_empty() && agent.issuers.is_empty() {
        findings.push("it needed no scope at all, but a key must keep one".into());
    } else if agent.unused_scopes.contains(ADMIN) {
        findings.push(format!("would have been enough: {}", list(needed)));
    }
    let in_config =
        |issuer| format!("as a workload, it has its scopes from [[issuers.{issuer}.agents]] in the config");
    findings.extend(agent.issuers.iter().map(in_config));
    if agent.makes_keys {
        findings.push("no command: it makes keys, and the log does not say which scopes it gave them".into());
    }
    findings
}

fn list(scopes: &Scopes) -> String {
    let word = |scope: &str| {
        if scope == ADMIN {
            scope.into()
        } else {
            shell_word(scope)
        }
    };
    match Vec::from_iter(scopes.iter().map(word)) {
        words if words.is_empty() => "no scope".into(),
        words => words.join(", "),
    }
}

fn print_list(heading: &str, items: impl Iterator<Item = String>) -> Outcome {
    for (index, item) in items.enumerate() {
        if index == 0 {
            output::line(format_args!("\n{heading}"))?;
        }
        output::line(format_args!("  {}", printable(&item)))?;
    }
    Ok(())
}

/// `None` for an id that the gateway cannot have made, and that could not be typed or would pass for an option.
fn command(edit: &KeyEdit, config: &Path) -> Option<String> {
    if edit.key_id.starts_with('-') || edit.key_id.contains(is_unprintable) {
        return None;
    }
    let scopes = Vec::from_iter(edit.scopes.iter()).join(",");
    let mut command = format!("aaf-gateway keys edit {}", shell_word(&edit.key_id));
    command += &option("scopes", &scopes);
    if config != Path::new(DEFAULT_CONFIG) {
        command += &option("config", &config.to_string_lossy());
    }
    Some(command)
}

fn option(name: &str, value: &str) -> String {
    let joint = if value.starts_with('-') { '=' } else { ' ' };
    format!(" --{name}{joint}{}", shell_word(value))
}

/// Text that a POSIX shell takes for one word, and in which it expands nothing.
fn shell_word(text: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.,:/".contains(&byte);
    if !text.is_empty() && text.bytes().all(is_plain) {
        return text.into();
    }
    format!("'{}'", printable(text).replace('\'', r"'\''"))
}
