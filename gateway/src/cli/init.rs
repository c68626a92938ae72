//! `init`.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::output::{self, CommandError, count};
use super::{Context, Outcome, openapi};
use crate::auth;
use crate::config::{MAX_FILE_BYTES, MINIMAL, Purpose, SHIPPED, Source};
use crate::openapi::{Draft, Operation, compare, draft};

#[derive(Args)]
pub(super) struct Init {
    /// Write a short config for one service, without the firewall's routes
    #[arg(long)]
    minimal: bool,
    /// Draft routes for a service from its OpenAPI or Swagger document, or - for standard input
    #[arg(long, value_name = "FILE", conflicts_with = "minimal")]
    openapi: Option<PathBuf>,
}

pub(super) fn run(options: &Init, context: &Context) -> Outcome {
    if let Some(document) = &options.openapi {
        return write_draft(document, context);
    }
    let (text, sections) = if options.minimal {
        (MINIMAL, "[upstreams]")
    } else {
        (SHIPPED, "[jwt] and [upstreams]")
    };
    write_new(&context.config_path, text)?;
    let name = context.config_path.display();
    if context.json {
        return output::json(&json!({ "file": name.to_string() }));
    }
    output::line(format_args!(
        "Wrote {name}. Set its {sections}, then run `aaf-gateway check` and `aaf-gateway serve`."
    ))
}

fn write_draft(document: &Path, context: &Context) -> Outcome {
    let operations = openapi::read(document)?;
    let draft = passing_draft(&operations, &context.config_path)
        .map_err(|cause| CommandError::Failed(format!("nothing was written: {cause}")))?;
    write_new(&context.config_path, &draft.text)?;
    let name = context.config_path.display();
    if context.json {
        return output::json(&json!({
            "file": name.to_string(),
            "operations": operations.len(),
            "routes": draft.routes,
            "public_routes": draft.public_routes,
            "choices": draft.choices,
        }));
    }
    output::line(format_args!(
        "Wrote {name}: {} ({} public) for {}. Decide its {}, then run `aaf-gateway check`.",
        count(draft.routes, "route"),
        draft.public_routes,
        count(operations.len(), "operation"),
        count(draft.choices, "CHOOSE comment")
    ))
}

/// A draft that passes `check` and `check --openapi`.
fn passing_draft(operations: &[Operation], path: &Path) -> Result<Draft, String> {
    let draft = draft(operations)?;
    if draft.text.len() as u64 > MAX_FILE_BYTES {
        return Err(format!(
            "the draft is over a config's limit of {} MiB",
            MAX_FILE_BYTES >> 20
        ));
    }
    let loaded = Source::new(path, draft.text.clone())
        .load(Purpose::Inspect, auth::simulate)
        .map_err(|report| format!("the draft would fail `check`:\n{report}"))?;
    let findings = compare(operations, &loaded.config.policy.routes, "service", "");
    match findings.iter().find(|finding| finding.kind.is_error()) {
        Some(error) => Err(format!(
            "the draft would fail `check --openapi`: {}",
            error.message
        )),
        None => Ok(draft),
    }
}

fn write_new(path: &Path, text: &str) -> Outcome {
    let name = path.display();
    let cannot = |error| CommandError::Failed(format!("cannot write {name}: {error}"));
    path.parent().map_or(Ok(()), fs::create_dir_all).map_err(cannot)?;
    let mut file = File::create_new(path).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            CommandError::Failed(format!("{name} exists already, and was left as it is"))
        }
        _ => cannot(error),
    })?;
    file.write_all(text.as_bytes()).map_err(|error| {
        // Half a config would pass for a whole one, and block the next try.
        let _ = fs::remove_file(path);
        cannot(error)
    })
}
