//! What `diff --log` and `review` share: reading the logs, and saying how much of them was judged.

use std::cmp::Reverse;
use std::path::PathBuf;

use jiff::Timestamp;

use super::output::{self, CommandError, count};
use super::{Outcome, input};
use crate::replay::{self, Coverage, Entry};
use crate::text::printable;

/// How many routes are named for each cause of skipping.
const ROUTES_SHOWN: usize = 3;

/// Fails if none of the files holds a request, so that the wrong file cannot pass for a harmless change.
/// Returns whether any of them is cut off.
pub(super) fn read(
    files: &[PathBuf],
    mut visit: impl FnMut(Option<&Entry<'_>>),
) -> Result<bool, CommandError> {
    if files.iter().filter(|path| input::is_standard_input(path)).count() > 1 {
        return Err(CommandError::Usage("only one --log can be standard input".into()));
    }
    let mut empty = Vec::new();
    let mut is_any_cut_off = false;
    for path in files {
        let (file, progress) = input::open(path)?;
        let outcome = replay::read(file, &mut visit);
        progress.finish_and_clear();
        let summary = outcome.map_err(|error| input::unreadable(path, error))?;
        let name = input::name(path);
        if summary.is_cut_off {
            is_any_cut_off = true;
            output::remark(format_args!(
                "warning: {name} is cut off, and was read up to its last whole line"
            ));
        }
        if summary.requests == 0 {
            empty.push(name);
        }
    }
    let message = format!("there is no request in {}", empty.join(" or "));
    if empty.len() == files.len() {
        return Err(CommandError::Failed(format!(
            "{message}. The access log is what `serve` writes to standard output: one line of JSON for each request, neither pretty-printed nor rewritten"
        )));
    }
    if !empty.is_empty() {
        output::remark(format_args!("warning: {message}"));
    }
    Ok(is_any_cut_off)
}

pub(super) fn print_period(coverage: &Coverage) -> Outcome {
    if coverage.from.is_none() {
        return output::line(format_args!(
            "The log has {}, with no times.",
            count(coverage.requests, "request")
        ));
    }
    output::line(format_args!(
        "The log runs from {} to {} and has {}.",
        time(coverage.from),
        time(coverage.to),
        count(coverage.requests, "request")
    ))
}

pub(super) fn print_skips(coverage: &Coverage) -> Outcome {
    if coverage.skipped == 0 {
        return Ok(());
    }
    output::line(format_args!(
        "\n{} skipped, and not judged:",
        count(coverage.skipped, "request")
    ))?;
    let mut skips = Vec::from_iter(&coverage.skips);
    skips.sort_by_key(|(_, skipped)| Reverse(skipped.count));
    for (cause, skipped) in skips {
        let mut routes = Vec::from_iter(&skipped.routes);
        routes.sort_by_key(|(_, count)| Reverse(**count));
        let shown = routes
            .iter()
            .take(ROUTES_SHOWN)
            .map(|(route, count)| format!("; {count} on {}", printable(route)));
        output::line(format_args!(
            "  {}: {}{}",
            skipped.count,
            cause.in_words(),
            String::from_iter(shown)
        ))?;
    }
    Ok(())
}

/// To the second.
pub(super) fn time(time: Option<Timestamp>) -> String {
    time.map(|time| format!("{time:.0}")).unwrap_or_default()
}
