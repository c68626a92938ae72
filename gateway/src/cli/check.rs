//! `check`.

use clap::Args;
use serde_json::json;

use super::output::{self, CommandError, count};
use super::{Context, Outcome};
use crate::auth;
use crate::config::{Purpose, Source};

#[derive(Args)]
pub(super) struct Check {}

impl Check {
    pub fn run(self, context: &Context) -> Outcome {
        let loaded =
            Source::read(&context.config_path).and_then(|source| source.load(Purpose::Serve, auth::simulate));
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
            output::json(
                &json!({ "ok": loaded.is_ok(), "errors": errors, "warnings": warnings, "routes": routes, "tests": tests }),
            )?;
        } else {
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
        }
        if loaded.is_ok() {
            Ok(())
        } else {
            Err(CommandError::Reported)
        }
    }
}
