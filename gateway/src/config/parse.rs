//! Text to [`File`], collecting every error on the way.
//!
//! Serde stops at its first error. So each error is recorded, its cause is mended or cut out of the
//! tree, and the tree is read again.

use std::ops::Range;

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeArray, DeTable, DeValue, ValueDeserializer};

use super::file::File;
use super::report::{MAX_PROBLEMS, Report};
use super::substitute::Substitution;
use super::values::OUT_OF_RANGE;
use super::{Purpose, Roster, groups};
use crate::text::{closest, suggest};

/// A config as it was read, before its settings are checked.
pub(super) struct Parsed {
    pub file: File,
    pub roster: Roster,
    /// Something was cut out, so a complaint that something is missing could be wrong.
    pub is_partial: bool,
}

pub(super) fn parse(
    source: &str,
    substitution: &mut Substitution<'_>,
    purpose: Purpose,
    report: &mut Report,
) -> Option<Parsed> {
    let (table, syntax_errors) = DeTable::parse_recoverable(source);
    if !syntax_errors.is_empty() {
        let mut lines = Vec::new();
        for error in syntax_errors.iter().take(MAX_PROBLEMS) {
            let line = error.span().map(|span| report.line_of(span.start));
            if !lines.contains(&line) {
                lines.push(line);
                let text = line
                    .and_then(|line| source.lines().nth(line - 1))
                    .unwrap_or_default();
                let hint = likely_cause(text)
                    .map(|cause| format!("; {cause}"))
                    .unwrap_or_default();
                report.error(error.span(), format!("not valid TOML: {}{hint}", error.message()));
            }
        }
        return None;
    }
    let roster = Roster::read(table.get_ref(), substitution);
    let span = table.span();
    let needed = table
        .into_inner()
        .into_iter()
        .filter(|(section, _)| !purpose.ignores(section.get_ref()));
    let mut root = Spanned::new(span, DeValue::Table(needed.collect()));
    substitution.apply(&mut root, report);
    groups::expand(root.get_mut(), report);

    let mut removed: Vec<String> = Vec::new();
    for _ in 0..MAX_PROBLEMS {
        let error = match File::deserialize(ValueDeserializer::from(root.clone())) {
            Ok(file) => {
                return Some(Parsed {
                    file,
                    roster,
                    is_partial: !removed.is_empty(),
                });
            }
            Err(error) => error,
        };
        let Some(span) = error.span() else {
            report.error(None, error.message());
            return None;
        };
        let new_name = record(error.message(), span.clone(), &removed, report);
        if !mend(root.get_mut(), &span, new_name.as_deref(), &mut removed) {
            return None;
        }
        // Its default stands in for such a size, so nothing is missing.
        if error.message().starts_with(OUT_OF_RANGE) {
            removed.pop();
        }
    }
    None
}

/// What a paste from a page or a chat may have left in a line that is not TOML.
fn likely_cause(line: &str) -> Option<&'static str> {
    if line.trim_start().starts_with("```") {
        Some("the line is a Markdown code fence: remove it")
    } else if line.contains(['\u{A0}', '\u{200B}', '\u{202F}', '‘', '’', '“', '”']) {
        Some("the line has a no-break space, a zero-width space or a curly quote")
    } else {
        None
    }
}

/// Reports one of serde's errors, and returns the field that a misspelt one most likely means.
/// Serde's messages are its only account of what it expected. Values are quoted from the masked file,
/// so that a variable's value is never repeated.
fn record(message: &str, span: Range<usize>, removed: &[String], report: &mut Report) -> Option<String> {
    let (found, expected) = message.rsplit_once(", expected ").unwrap_or((message, ""));
    let names = expected.split('`').skip(1).step_by(2);
    let written = report.written_at(span.clone());
    if found.starts_with("unknown field") {
        report.error_with_help(
            span,
            format!("unknown field `{written}`"),
            suggest(&written, names.clone()),
        );
        return closest(&written, names).map(str::to_owned);
    }
    if found.starts_with("unknown variant") {
        report.error_with_help(
            span,
            format!("unknown value `{written}`"),
            suggest(&written, names),
        );
    } else if found.starts_with("invalid ") {
        report.error(span, format!("expected {} here", in_plain_words(expected)));
    } else if !removed
        .iter()
        .any(|name| message == format!("missing field `{name}`"))
    {
        report.error(span, message);
    }
    None
}

fn in_plain_words(expected: &str) -> &str {
    match expected {
        "a sequence" => "a list in brackets",
        "a boolean" => "true or false, without quotes,",
        "a string" => "a string in quotes",
        "a nonzero u16" => "a whole number from 1 to 65535, without quotes,",
        "a nonzero u32" => "a whole number above zero, without quotes,",
        "f64" => "a number, without quotes,",
        "u16" => "a whole number, without quotes,",
        _ if expected == "a map" || expected.starts_with("struct ") => "a table",
        _ => expected,
    }
}

/// Renames or removes the entry at `span`. Returns whether it was found.
fn mend(
    value: &mut DeValue<'_>,
    span: &Range<usize>,
    new_name: Option<&str>,
    removed: &mut Vec<String>,
) -> bool {
    match value {
        DeValue::Array(items) => {
            // A group's field stands in each of its routes, so every item is looked at.
            let mended = items
                .iter_mut()
                .map(|item| mend(item.get_mut(), span, new_name, removed));
            if mended.filter(|was_found| *was_found).count() > 0 {
                return true;
            }
            let Some(bad) = items.iter().position(|item| item.span() == *span) else {
                return false;
            };
            let all = std::mem::replace(items, DeArray::new()).into_iter().enumerate();
            all.filter(|(index, _)| *index != bad)
                .for_each(|(_, item)| items.push(item));
            removed.push(String::new());
            true
        }
        DeValue::Table(table) => {
            if table
                .iter_mut()
                .any(|(_, item)| mend(item.get_mut(), span, new_name, removed))
            {
                return true;
            }
            let bad = table
                .iter()
                .find(|(key, item)| key.span() == *span || item.span() == *span);
            let Some(key) = bad.map(|(key, _)| key.clone()) else {
                return false;
            };
            let item = table.remove(&key);
            match (new_name.filter(|name| !table.contains_key(*name)), item) {
                (Some(name), Some(item)) => {
                    drop(table.insert(Spanned::new(key.span(), name.to_owned().into()), item))
                }
                _ => removed.push(key.get_ref().to_string()),
            }
            true
        }
        _ => false,
    }
}
