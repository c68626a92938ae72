//! The page of fixed limits. A constant is on it if its doc comment has a paragraph such as this:
//!
//! ```text
//! /// Limit (HTTP): The headers of a request.
//! ```

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::{assert_page, project_file, table};
use crate::config::declare::unwrap_lines;

const SOURCE: &str = "gateway/src";
const MARK: &str = "\n/// Limit (";
const INTRODUCTION: &str = "\
The limits that no setting changes. [Settings](reference/settings.md#limits) has those that you can set, and
[Protocols](reference/protocols.md) has what the gateway lacks.

";

fn files(path: &Path) -> Vec<PathBuf> {
    if path.is_file() {
        return vec![path.to_owned()];
    }
    let mut entries = Vec::from_iter(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
    entries.sort();
    entries.iter().flat_map(|entry| files(entry)).collect()
}

/// A limit's area and its row. `source` is what follows the mark.
fn read(source: &str) -> (String, [String; 2]) {
    let (area, rest) = source.split_once("):").unwrap();
    let (comment, constant) = rest.split_once("const ").unwrap();
    let (comment, _visibility) = comment.rsplit_once('\n').unwrap();
    let lines = Vec::from_iter(comment.lines().map(|line| line.trim_start_matches("///")));
    let expression = constant.split(['=', ';']).nth(1).unwrap();
    (area.into(), [value(expression.trim()), unwrap_lines(&lines)])
}

/// Reads a count, or a size that is written as a shift, such as `64 << 10`.
fn value(expression: &str) -> String {
    let (digits, unit) = match expression.split_once(" << ") {
        Some((digits, "10")) => (digits, " KiB"),
        Some((digits, "20")) => (digits, " MiB"),
        _ => (expression, ""),
    };
    let number: u64 = digits
        .replace('_', "")
        .parse()
        .unwrap_or_else(|_| panic!("the limit `{expression}` is neither a number nor a shift by 10 or 20"));
    with_commas(number) + unit
}

fn with_commas(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", with_commas(number / 1000), number % 1000),
    }
}

#[test]
fn the_page_is_current() {
    let mut areas: BTreeMap<String, Vec<[String; 2]>> = BTreeMap::new();
    for file in files(&project_file(SOURCE)) {
        let source = fs::read_to_string(file).unwrap();
        for (area, row) in source.split(MARK).skip(1).map(read) {
            areas.entry(area).or_default().push(row);
        }
    }
    let mut text = INTRODUCTION.to_owned();
    for (area, rows) in areas {
        text += &format!("## {area}\n\n{}", table(["At most", "Of"], rows));
    }
    assert_page("reference/limits.md", "Limits", SOURCE, &text);
}
