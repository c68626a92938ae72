//! Splits CSV, JSON or JSON Lines into rows, one at a time. The content tells which it is.

use std::io::BufRead;

use super::delimited::{find_header, read_csv};
use super::json::read_json;
use super::problem::Problem;
use super::row::Sink;
use super::text::Text;
use super::tracked::{Place, Tracked};

/// `waived` holds the values of `--ignore-column`. Returns whether the file says that it goes on in another page.
pub(super) fn read_rows(text: &mut Text<'_>, waived: &[String], sink: Sink<'_>) -> Result<bool, Problem> {
    let start = text.fill_buf().map_err(|error| Problem::new(None, error))?;
    let header = find_header(start);
    let is_json = matches!(start.trim_ascii_start().first(), Some(b'[' | b'{'));
    let place = Place::default();
    match header {
        Some(header) => read_csv(Tracked(text, &place), header, waived, sink).map(|()| false),
        None if is_json => read_json(Tracked(text, &place), waived, sink),
        None if start.trim_ascii().is_empty() => Err(Problem::new(None, "the file is empty")),
        None if has_json_after_a_remark(start) => Err(Problem::new(
            None,
            "a comment or a ``` line stands before the JSON: remove all that is not JSON",
        )),
        None => Err(Problem::new(
            None,
            "no header row found: CSV needs the columns key or sha256, org, name and type, and JSON must start with [ or {",
        )),
    }
}

fn has_json_after_a_remark(start: &[u8]) -> bool {
    let is_remark = |line: &&[u8]| matches!(line, [] | [b'#' | b'/' | b'`', ..]);
    let mut lines = start
        .split(|byte| *byte == b'\n')
        .map(<[u8]>::trim_ascii)
        .skip_while(is_remark);
    matches!(lines.next(), Some([b'[' | b'{', ..]))
}
