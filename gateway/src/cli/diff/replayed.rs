//! `diff --log`: what the change would do to the requests of an access log.

use std::path::PathBuf;

use crate::cli::output::{self, CommandError, count};
use crate::cli::{Outcome, logs};
use crate::config::Loaded;
use crate::replay::{Change, Changes, ChangesReport, Direction, Who};

pub(super) fn replay(files: &[PathBuf], old: &Loaded, new: &Loaded) -> Result<ChangesReport, CommandError> {
    let mut changes = Changes::between(&old.config, &new.config);
    logs::read(files, |entry| changes.add(entry))?;
    let mut report = changes.finish();
    let hide = |text: &str| new.file_values.hide_in(&old.file_values.hide_in(text));
    for change in &mut report.callers {
        change.route = hide(&change.route);
        change.message = hide(&change.message);
    }
    for skipped in report.coverage.skips.values_mut() {
        skipped.routes = skipped
            .routes
            .iter()
            .map(|(route, count)| (hide(route), *count))
            .collect();
    }
    if report.unlike_log > 0 {
        output::remark(format_args!(
            "warning: the old config decides {} otherwise than the log says: another config may have written it",
            count(report.unlike_log, "request")
        ));
    }
    Ok(report)
}

pub(super) fn print(report: &ChangesReport) -> Outcome {
    let coverage = &report.coverage;
    output::line("")?;
    logs::print_period(coverage)?;
    match coverage.requests - coverage.skipped {
        0 => output::line("None of them could be judged.")?,
        judged => output::line(format_args!(
            "Of the {judged} judged, {} would be newly refused and {} newly let in. Limits and controls are left aside.",
            report.newly_refused, report.newly_allowed
        ))?,
    }
    if !report.callers.is_empty() {
        output::line("")?;
        let heading = ["COUNT", "NEWLY", "CALLER", "REQUEST", "LAST", "REASON"].map(String::from);
        output::table(std::iter::once(heading).chain(report.callers.iter().map(row)))?;
    }
    logs::print_skips(coverage)
}

fn row(change: &Change) -> [String; 6] {
    let (direction, tense) = match change.change {
        Direction::NewlyRefused => ("refused", ""),
        Direction::NewlyAllowed => ("let in", "was "),
    };
    let method = change.method.as_deref().unwrap_or("any");
    let message = super::message_in_words(change.tool.as_deref(), change.mcp_method.as_deref());
    [
        change.count.to_string(),
        direction.into(),
        caller(&change.who),
        format!("{method} {}{message}", change.route),
        logs::time(change.last),
        format!("{tense}{} ({})", change.reason, change.message),
    ]
}

fn caller(who: &Who) -> String {
    let mut text = match (&who.agent, &who.subject) {
        (Some(agent), _) => format!("agent {agent}"),
        (None, Some(subject)) => format!("person {subject}"),
        (None, None) => "anyone".into(),
    };
    text.extend(who.org.iter().map(|org| format!(" of {org}")));
    text.extend(who.client_id.iter().map(|id| format!(" through {id}")));
    text
}
