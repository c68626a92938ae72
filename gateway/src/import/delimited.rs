//! Rows from CSV, whatever its separator, and whatever stands before its header.

use std::io::{BufRead, Read};

use super::columns::Columns;
use super::problem::Problem;
use super::row::Sink;
use super::text::Text;
use super::tracked::Tracked;
use crate::policy::KEY_PREFIX;

const MAX_LINES_BEFORE_HEADER: usize = 30;
/// A row that is put after the last. If a field swallows it, a quote was never closed.
const END: &str = "\u{FFFF}";

/// The line that names the most columns, with the separator that makes it so. Titles come before it.
pub(super) fn find_header(start: &[u8]) -> Option<(usize, u8)> {
    let lines = start
        .split(|byte| *byte == b'\n')
        .take(MAX_LINES_BEFORE_HEADER)
        .enumerate();
    let lines =
        lines.filter(|(_, line)| !line.contains(&b'{') && !line.windows(2).any(|pair| pair == b"\":"));
    let scored = lines.flat_map(|(index, line)| {
        [b',', b';', b'\t', b'|'].map(|separator| {
            let names = line.split(|byte| *byte == separator).map(String::from_utf8_lossy);
            (
                names.filter(|name| Columns::knows(name)).count(),
                std::cmp::Reverse(index),
                separator,
            )
        })
    });
    scored
        .max()
        .filter(|(known, ..)| *known >= 2)
        .map(|(_, index, separator)| (index.0, separator))
}

pub(super) fn read_csv(
    input: Tracked<'_, &mut Text<'_>>,
    (skipped, separator): (usize, u8),
    waived: &[String],
    sink: Sink<'_>,
) -> Result<(), Problem> {
    for _ in 0..skipped {
        input
            .0
            .skip_until(b'\n')
            .map_err(|error| Problem::new(None, error))?;
    }
    let place = input.1;
    // The line end makes every record end in one, so that its first line can be counted back to.
    let ending = format!("\n{END}\n");
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(input.chain(ending.as_bytes()));
    let mut record = csv::StringRecord::new();
    let mut header = None;
    loop {
        let reached = skipped as u64 + reader.position().line();
        if !reader
            .read_record(&mut record)
            .map_err(|error| Problem::new(Some(reached), error))?
        {
            return Ok(());
        }
        place.bytes_in_row.set(0);
        let line = (skipped as u64 + reader.position().line())
            .saturating_sub(1 + record.as_slice().matches('\n').count() as u64)
            .max(reached);
        let Some((columns, names)) = &header else {
            header = Some((
                Columns::new(&record.iter().collect::<Vec<_>>(), waived)
                    .map_err(|cause| Problem::new(Some(line), cause))?,
                record.clone(),
            ));
            continue;
        };
        let is_footer =
            record.len() == 1 && record.as_slice().starts_with('(') && record.as_slice().contains(" row");
        let is_blank_or_rule = record
            .as_slice()
            .chars()
            .all(|c| c.is_whitespace() || "-+`".contains(c));
        if is_blank_or_rule || record == *names || is_footer || record.as_slice() == END {
            continue;
        }
        let is_spilling = record
            .iter()
            .skip(names.len())
            .any(|field| !field.trim().is_empty());
        let row = if record.as_slice().contains(END) || record.iter().any(has_swallowed_a_row) {
            Err("a quote is not closed, so a field runs on into the next rows".into())
        } else if is_spilling || record.len() < columns.needed_width() {
            Err(format!(
                "the row has {} fields and the header {}: is a quote missing?",
                record.len(),
                names.len()
            ))
        } else {
            Ok(columns.row(|index| record.get(index).map(str::to_owned)))
        };
        if sink(line, row).is_break() {
            return Ok(());
        }
    }
}

fn has_swallowed_a_row(field: &str) -> bool {
    let has_digest = |text: &str| {
        text.split(|c: char| !c.is_ascii_hexdigit())
            .any(|run| run.len() >= 64)
    };
    field.contains('\n') && (field.contains(KEY_PREFIX) || has_digest(field))
}
