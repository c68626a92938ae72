//! `init`.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::output::{self, CommandError, count};
use super::{Context, Outcome, openapi};
use crate::config::{MINIMAL, SHIPPED};
use crate::openapi::draft;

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
    let draft = draft(&operations);
    if draft.routes == 0 {
        return Err(CommandError::Failed(
            "nothing was written: the gateway refuses every path of the document".into(),
        ));
    }
    write_new(&context.config_path, &draft.text)?;
    if draft.left_out > 0 {
        let left_out = count(draft.left_out, "operation");
        output::remark(format_args!(
            "warning: no route can take {left_out}; the draft's comments say why"
        ));
    }
    let name = context.config_path.display();
    if context.json {
        return output::json(&json!({
            "file": name.to_string(),
            "operations": operations.len(),
            "routes": draft.routes,
            "public_routes": draft.public_routes,
            "left_out": draft.left_out,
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
