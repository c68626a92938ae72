//! `check`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::openapi::Comparison;
use super::output::{self, CommandError, count};
use super::{Context, Outcome};
use crate::auth;
use crate::config::{Loaded, Purpose, Report, Source};

#[derive(Args)]
pub(super) struct Check {
    /// Also compare the routes with a service's OpenAPI or Swagger document, or - for standard input
    #[arg(long, value_name = "FILE")]
    openapi: Option<PathBuf>,
    /// The upstream that the document describes [default: the only one]
    #[arg(long, value_name = "NAME", requires = "openapi")]
    upstream: Option<String>,
}

impl Check {
    pub fn run(self, context: &Context) -> Outcome {
        let loaded =
            Source::read(&context.config_path).and_then(|source| source.load(Purpose::Serve, auth::simulate));
        let comparison = match (&self.openapi, &loaded) {
            (Some(path), Ok(loaded)) => Some(Comparison::of(path, &loaded.config, self.upstream.as_deref())?),
            _ => None,
        };
        let is_ok = loaded.is_ok() && comparison.as_ref().is_none_or(Comparison::passes);
        let printed = print(context, &loaded, comparison.as_ref(), is_ok);
        // A reader that leaves early, as `head` does, must not turn a failure into a success.
        if is_ok {
            printed
        } else {
            Err(CommandError::Reported)
        }
    }
}

fn print(
    context: &Context,
    loaded: &Result<Loaded, Report>,
    comparison: Option<&Comparison>,
    is_ok: bool,
) -> Outcome {
    let report = loaded
        .as_ref()
        .map_or_else(|report| report, |loaded| &loaded.report);
    let errors: Vec<_> = report.errors().collect();
    let warnings: Vec<_> = report.warnings().collect();
    let counts = loaded
        .as_ref()
        .ok()
        .map(|loaded| (loaded.config.policy.routes.all().len(), loaded.config.test_count));
    let name = context.config_path.display();
    if context.json {
        let (routes, tests) = counts.unzip();
        let mut result =
            json!({ "ok": is_ok, "errors": errors, "warnings": warnings, "routes": routes, "tests": tests });
        if let Some((fields, comparison)) = result.as_object_mut().zip(comparison) {
            fields.insert("openapi".into(), json!(comparison));
        }
        return output::json(&result);
    }
    if !errors.is_empty() || !warnings.is_empty() {
        output::remark(format_args!("{}\n", report.to_string().trim_end()));
    }
    let warned = count(warnings.len(), "warning");
    match counts {
        Some((routes, tests)) => output::line(format_args!(
            "{name} is valid: {}, {} passed, {warned}",
            count(routes, "route"),
            count(tests, "test")
        ))?,
        None => output::remark(format_args!(
            "{name} cannot be used: {}, {warned}",
            count(errors.len(), "error")
        )),
    }
    comparison.map_or(Ok(()), Comparison::print)
}
