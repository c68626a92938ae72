//! `review`.

use std::path::{Path, PathBuf};

use clap::Args;
use serde::Serialize;

use super::output::{self, count};
use super::{Context, DEFAULT_CONFIG, Outcome, logs};
use crate::policy::{ADMIN, Scopes};
use crate::replay::{self, AgentReview, KeyEdit, ReviewReport};
use crate::text::{is_unprintable, printable};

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
}

impl Review {
    pub fn run(self, context: &Context) -> Outcome {
        let config = context.config()?;
        let mut review = replay::Review::under(&config);
        logs::read(&self.log, |entry| review.add(entry))?;
        let report = review.finish();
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
            return output::json(&Printed {
                report: &report,
                commands: &commands,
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
        print_list("To take the unused scopes away, run:", commands.into_iter())
    }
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
        return vec![
            "what it needs is unknown: a skipped request was for a route that this config lacks".into(),
        ];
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
        findings.push("it makes keys, and can give them only the scopes that it keeps".into());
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
