//! `diff`.

mod issuers;
mod replayed;
mod settings;

use std::path::{self, Path, PathBuf};

use clap::Args;
use serde_json::json;

use self::settings::Notes;
use super::output::{self, CommandError};
use super::{Context, Outcome, warn_of_failed_tests};
use crate::auth;
use crate::auth::{AccessChange, access_changes};
use crate::config::{FileValues, Loaded, Purpose, Source};
use crate::text::printable;

#[derive(Args)]
pub(super) struct Diff {
    /// The config in use
    old: PathBuf,
    /// The config that is to replace it
    new: PathBuf,
    /// Replay this access log, and exit with 1 if a request in it is newly refused. It may be gzipped; - for standard
    /// input. May be repeated
    #[arg(long, value_name = "FILE")]
    log: Vec<PathBuf>,
}

impl Diff {
    pub fn run(self, context: &Context) -> Outcome {
        let (old, new) = self.load_both(context)?;
        let file_values = [&old.file_values, &new.file_values];
        let mut changes = access_changes(&old.config, &new.config);
        for change in &mut changes {
            file_values.iter().for_each(|values| hide(change, values));
        }
        let is_from_file = |setting: &str| file_values.iter().any(|values| values.fills(setting));
        let notes = Notes::between(&old.config, &new.config, &is_from_file);
        let replay = match self.log.as_slice() {
            [] => None,
            files => Some(replayed::replay(files, &old, &new)?),
        };
        let printed = if context.json {
            let mut report = json!({ "changes": changes, "notes": notes.lines });
            if let (Some(fields), Some(replay)) = (report.as_object_mut(), &replay) {
                fields.insert("replay".into(), json!(replay));
            }
            output::json(&report)
        } else {
            print_changes(&changes, &notes).and_then(|()| replay.iter().try_for_each(replayed::print))
        };
        let refuses_anyone = replay.is_some_and(|replay| replay.newly_refused > 0);
        // The verdict stands even if the reader has closed the output.
        match printed {
            Ok(()) | Err(CommandError::OutputClosed) if refuses_anyone => Err(CommandError::Reported),
            printed => printed,
        }
    }

    /// The new file is to take the old one's place, so a relative path means the same in both. Either may be
    /// a pipe or a copy, and so their place is the first folder that has the files which both of them name.
    fn load_both(&self, context: &Context) -> Result<(Loaded, Loaded), CommandError> {
        let old = Source::read(&self.old)?;
        let new = Source::read(&self.new)?;
        let files = [&self.old, &self.new].into_iter().filter(|path| path.is_file());
        for file in files.chain([&context.config_path]) {
            let file = path::absolute(file)?;
            let folder = file.parent().unwrap_or(Path::new("/"));
            if let Ok(old) = old.placed_in(folder).load(Purpose::Inspect, auth::simulate)
                && let Ok(new) = new.placed_in(folder).load(Purpose::Inspect, auth::simulate)
            {
                return Ok((warn_of_failed_tests(old), warn_of_failed_tests(new)));
            }
        }
        let old = old.load(Purpose::Inspect, auth::simulate)?;
        let new = new.load(Purpose::Inspect, auth::simulate)?;
        Ok((warn_of_failed_tests(old), warn_of_failed_tests(new)))
    }
}

fn hide(change: &mut AccessChange, values: &FileValues) {
    let texts = [&mut change.path, &mut change.before, &mut change.after];
    for text in texts
        .into_iter()
        .chain(&mut change.host)
        .chain(&mut change.mcp_method)
        .chain(&mut change.tool)
        .chain(&mut change.gains)
        .chain(&mut change.loses)
    {
        *text = values.hide_in(text);
    }
}

fn print_changes(changes: &[AccessChange], notes: &Notes<'_>) -> Outcome {
    changes.iter().try_for_each(print)?;
    notes
        .lines
        .iter()
        .try_for_each(|note| output::line(printable(note)))?;
    if changes
        .iter()
        .any(|change| !change.gains.is_empty() || !change.loses.is_empty())
    {
        return Ok(());
    }
    output::line(
        if notes.change_access || changes.iter().any(|change| change.alters_terms) {
            "No kind of caller gains or loses a route, but the changes above bear on which requests get in."
        } else {
            "By the routes and roles, nobody gains or loses access."
        },
    )
}

/// What follows a path, for a change of one tool or one MCP method.
fn message_in_words(tool: Option<&str>, mcp_method: Option<&str>) -> String {
    match (tool, mcp_method) {
        (Some(tool), _) => format!(", tool {tool}"),
        (None, Some(method)) => format!(", method {method}"),
        (None, None) => String::new(),
    }
}

fn print(change: &AccessChange) -> Outcome {
    let AccessChange {
        methods,
        host,
        path,
        mcp_method,
        tool,
        before,
        after,
        gains,
        loses,
        ..
    } = change;
    let message = message_in_words(tool.as_deref(), mcp_method.as_deref());
    let mut lines = vec![format!(
        "{} {}{path}{message}",
        methods.join(", ").replace("OTHER", "any other method"),
        host.as_deref().unwrap_or_default()
    )];
    if before != after {
        lines.extend([format!("  was: {before}"), format!("  now: {after}")]);
    }
    lines.extend(gains.iter().map(|who| format!("  + gains access: {who}")));
    lines.extend(loses.iter().map(|who| format!("  - loses access: {who}")));
    lines
        .iter()
        .chain([&String::new()])
        .try_for_each(|line| output::line(printable(line)))
}
