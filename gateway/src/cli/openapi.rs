//! `--openapi`: reading a service's document, and comparing it with a config.

use std::io::Read;
use std::path::Path;

use serde::Serialize;

use super::output::{self, CommandError, count};
use super::{Outcome, input};
use crate::config::Config;
use crate::openapi::{self, Finding, MAX_BYTES, Operation};
use crate::text::{printable, quoted, suggest};

/// The operations of the document at `path`, or on standard input for `-`.
pub(super) fn read(path: &Path) -> Result<Vec<Operation>, CommandError> {
    let (file, progress) = input::open(path)?;
    let mut bytes = Vec::new();
    let outcome = file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes);
    progress.finish_and_clear();
    outcome.map_err(|error| input::unreadable(path, error))?;
    openapi::read(&bytes).map_err(|cause| input::unreadable(path, cause))
}

/// How the routes to one upstream differ from its document.
#[derive(Serialize)]
pub(super) struct Comparison {
    upstream: String,
    operations: usize,
    errors: Vec<Finding>,
    warnings: Vec<Finding>,
}

impl Comparison {
    /// `upstream` may be left out if the config has just one.
    pub fn of(path: &Path, config: &Config, upstream: Option<&str>) -> Result<Self, CommandError> {
        let names: Vec<&str> = config.upstreams.keys().map(String::as_str).collect();
        let name = match (upstream, names.as_slice()) {
            (Some(name), _) | (None, &[name]) => name,
            (None, []) => {
                return Err(CommandError::Failed(
                    "the config has no upstream to compare with".into(),
                ));
            }
            (None, _) => {
                return Err(CommandError::Usage(format!(
                    "say which service the document describes, with --upstream: {}",
                    printable(&names.join(", "))
                )));
            }
        };
        let Some(settings) = config.upstreams.get(name) else {
            let advice = suggest(name, names.iter().copied());
            return Err(CommandError::Failed(format!(
                "unknown upstream {}; {advice}",
                quoted(name)
            )));
        };
        let operations = read(path)?;
        let findings = openapi::compare(&operations, &config.policy.routes, name, &settings.base_path);
        let (errors, warnings) = findings.into_iter().partition(|finding| finding.kind.is_error());
        Ok(Self {
            upstream: name.into(),
            operations: operations.len(),
            errors,
            warnings,
        })
    }

    pub fn passes(&self) -> bool {
        self.errors.is_empty()
    }

    pub fn print(&self) -> Outcome {
        for (label, findings) in [("error", &self.errors), ("warning", &self.warnings)] {
            for finding in findings {
                output::line(format_args!("{label}: {}", finding.message))?;
            }
        }
        output::line(format_args!(
            "Compared {} with the routes to {}: {}, {}",
            count(self.operations, "operation"),
            printable(&self.upstream),
            count(self.errors.len(), "error"),
            count(self.warnings.len(), "warning")
        ))
    }
}
