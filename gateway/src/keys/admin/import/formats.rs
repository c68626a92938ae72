//! Splits CSV, JSON or JSON Lines into rows, one at a time. The content tells which it is.

use std::cell::Cell;
use std::io::{self, BufRead, Read};
use std::ops::ControlFlow;

use super::Problem;
use super::delimited::{find_header, read_csv};
use super::json::read_json;
use super::row::Row;
use super::text::Text;

const MAX_ROW_BYTES: usize = 1 << 20;

/// Takes each row with its line, and says whether to go on.
pub(super) type Sink<'a> = &'a mut dyn FnMut(u64, Result<Row, String>) -> ControlFlow<()>;

/// Where the reading stands.
#[derive(Default)]
pub(super) struct Place {
    pub newlines: Cell<u64>,
    pub bytes_in_row: Cell<usize>,
}

/// Counts lines, and stops a row that never ends before it fills the memory.
pub(super) struct Tracked<'a, R>(pub R, pub &'a Place);

/// `waived` holds the values of `--ignore-column`.
pub(super) fn read_rows(text: &mut Text<'_>, waived: &[String], sink: Sink<'_>) -> Result<(), Problem> {
    let start = text.fill_buf().map_err(|error| Problem::new(None, error))?;
    let header = find_header(start);
    let is_json = matches!(start.trim_ascii_start().first(), Some(b'[' | b'{'));
    let place = Place::default();
    match header {
        Some(header) => read_csv(Tracked(text, &place), header, waived, sink),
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

impl<R: Read> Read for Tracked<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Place {
            newlines,
            bytes_in_row,
        } = self.1;
        if bytes_in_row.get() > MAX_ROW_BYTES {
            return Err(io::Error::other(
                "a row is over the limit of 1 MiB: is a closing quote missing?",
            ));
        }
        let count = self.0.read(buffer)?;
        bytes_in_row.set(bytes_in_row.get() + count);
        newlines
            .set(newlines.get() + buffer.iter().take(count).filter(|byte| **byte == b'\n').count() as u64);
        Ok(count)
    }
}
