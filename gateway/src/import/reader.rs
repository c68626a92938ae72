//! From a file to checked keys, without the store.

use std::collections::HashSet;
use std::io::Read;
use std::ops::ControlFlow;

use serde::Serialize;

use super::formats;
use super::options::Options;
use super::problem::Problem;
use super::row::ImportedKey;
use super::text::Text;
use super::unknown::Names;
use crate::clock;
use crate::records::Actor;

/// Reading stops after this many problems.
pub(super) const MAX_PROBLEMS: usize = 20;

/// What an operator should know about how a file was read.
#[derive(Debug, Default, PartialEq, Serialize)]
pub struct FileReport {
    pub read_as_windows_1252: bool,
    pub ignored_columns: Vec<String>,
    /// The summary has this among its warnings.
    #[serde(skip)]
    pub has_next_page: bool,
}

/// Parses and checks a file, and hands each good row to `keep`.
pub fn read(
    input: impl Read,
    actor: &Actor<'_>,
    options: &Options,
    mut keep: impl FnMut(u64, ImportedKey) -> ControlFlow<()>,
) -> Result<FileReport, Vec<Problem>> {
    let mut text = Text::new(input, options.encoding).map_err(|error| vec![Problem::new(None, error)])?;
    let now = clock::unix_now();
    let waived = &options.ignored_columns;
    let mut problems = Vec::new();
    let mut ignored = Names::default();
    let mut doubted = Names::default();
    let mut with_zero_dates = HashSet::new();
    let ending = formats::read_rows(&mut text, waived, &mut |line, mut row| {
        let zero_dates = row
            .as_mut()
            .map(|row| row.replace_zero_dates(&options.zero_dates))
            .unwrap_or_default();
        match row.and_then(|row| Ok((row.key(actor, options, now)?, row))) {
            _ if !zero_dates.is_empty() => {
                let new = zero_dates
                    .iter()
                    .filter(|zero| with_zero_dates.insert(zero.column.clone()));
                problems.extend(new.map(|zero| Problem::new(Some(line), zero.cause())));
            }
            Ok((key, row)) => {
                for name in row.unknown_columns() {
                    ignored.insert(name);
                }
                // Unknown columns do not matter for a key that has ended already.
                if key.record.works(now) {
                    for doubt in row.doubts(waived) {
                        // One line is enough to name a column, and leaves room for the others.
                        if doubted.insert(&doubt.column) {
                            problems.push(Problem::new(Some(line), doubt.cause()));
                        }
                    }
                }
                if problems.is_empty() {
                    return keep(line, key);
                }
            }
            Err(cause) => problems.push(Problem::new(Some(line), cause)),
        }
        if problems.len() < MAX_PROBLEMS {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    });
    let has_next_page = ending == Ok(true);
    problems.extend(text.failure.or(ending.err()));
    if !problems.is_empty() {
        return Err(problems);
    }
    Ok(FileReport {
        read_as_windows_1252: text.used_windows_1252,
        ignored_columns: ignored.into_sorted(),
        has_next_page,
    })
}
