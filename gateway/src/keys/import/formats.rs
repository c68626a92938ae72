//! Splits CSV, JSON or JSON Lines into rows, one at a time. The content tells which it is.

use std::cell::Cell;
use std::fmt;
use std::io::{self, BufRead, Read};
use std::ops::ControlFlow;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::Problem;
use super::row::{Columns, Row};
use super::text::Text;

const MAX_ROW_BYTES: usize = 1 << 20;
const MAX_LINES_BEFORE_HEADER: usize = 30;
/// A row that is put after the last. If a field swallows it, a quote was never closed.
const END: &str = "\u{FFFF}";

/// Takes each row with its line, and says whether to go on.
pub(super) type Sink<'a> = &'a mut dyn FnMut(u64, Result<Row, String>) -> ControlFlow<()>;

/// Where the reading stands.
#[derive(Default)]
struct Place {
    newlines: Cell<u64>,
    bytes_in_row: Cell<usize>,
}

/// Counts lines, and stops a row that never ends before it fills the memory.
struct Tracked<'a, R>(R, &'a Place);

pub(super) fn read_rows(text: &mut Text<'_>, sink: Sink<'_>) -> Result<(), Problem> {
    let start = text.fill_buf().map_err(|error| Problem::new(None, error))?;
    let header = find_header(start);
    let is_json = matches!(start.trim_ascii_start().first(), Some(b'[' | b'{'));
    let place = Place::default();
    match header {
        Some(header) => read_csv(Tracked(text, &place), header, sink),
        None if is_json => read_json(Tracked(text, &place), sink),
        None if start.trim_ascii().is_empty() => Err(Problem::new(None, "the file is empty")),
        None => Err(Problem::new(
            None,
            "no header row found: CSV needs the columns key or sha256, org, name and type, and JSON must start with [ or {",
        )),
    }
}

/// The line that names the most columns, with the separator that makes it so. Titles come before it.
fn find_header(start: &[u8]) -> Option<(usize, u8)> {
    let lines = start.split(|byte| *byte == b'\n').take(MAX_LINES_BEFORE_HEADER).enumerate();
    let lines =
        lines.filter(|(_, line)| !line.contains(&b'{') && !line.windows(2).any(|pair| pair == b"\":"));
    let scored = lines.flat_map(|(index, line)| {
        [b',', b';', b'\t', b'|'].map(|separator| {
            let names = line.split(|byte| *byte == separator).map(String::from_utf8_lossy);
            (names.filter(|name| Columns::knows(name)).count(), std::cmp::Reverse(index), separator)
        })
    });
    scored.max().filter(|(known, ..)| *known >= 2).map(|(_, index, separator)| (index.0, separator))
}

fn read_csv(
    input: Tracked<'_, &mut Text<'_>>,
    (skipped, separator): (usize, u8),
    sink: Sink<'_>,
) -> Result<(), Problem> {
    for _ in 0..skipped {
        input.0.skip_until(b'\n').map_err(|error| Problem::new(None, error))?;
    }
    let place = input.1;
    // The line end makes every record end in one, so that its first line can be counted back to.
    let ending = format!("\n{END}\n");
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(input.chain(ending.as_bytes()));
    let (mut record, mut header) = (csv::StringRecord::new(), None);
    loop {
        let reached = skipped as u64 + reader.position().line();
        if !reader.read_record(&mut record).map_err(|error| Problem::new(Some(reached), error))? {
            return Ok(());
        }
        place.bytes_in_row.set(0);
        let line = (skipped as u64 + reader.position().line())
            .saturating_sub(1 + record.as_slice().matches('\n').count() as u64)
            .max(reached);
        let Some((columns, names)) = &header else {
            header = Some((
                Columns::new(record.iter()).map_err(|cause| Problem::new(Some(line), cause))?,
                record.clone(),
            ));
            continue;
        };
        let is_footer =
            record.len() == 1 && record.as_slice().starts_with('(') && record.as_slice().contains(" row");
        let is_blank_or_rule = record.as_slice().chars().all(|c| c.is_whitespace() || "-+".contains(c));
        if is_blank_or_rule || record == *names || is_footer || record.as_slice() == END {
            continue;
        }
        let is_spilling = record.iter().skip(names.len()).any(|field| !field.trim().is_empty());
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
    let has_digest = |text: &str| text.split(|c: char| !c.is_ascii_hexdigit()).any(|run| run.len() >= 64);
    field.contains('\n') && (field.contains("aaf_") || has_digest(field))
}

fn read_json(input: Tracked<'_, &mut Text<'_>>, sink: Sink<'_>) -> Result<(), Problem> {
    let place = input.1;
    let (mut json, mut stopped) = (serde_json::Deserializer::from_reader(input), false);
    // `end` fails while there is more to read, and consumes none of it.
    while json.end().is_err() {
        let Err(error) = (Rows { place, sink: &mut *sink, stopped: &mut stopped, is_outermost: true })
            .deserialize(&mut json)
        else {
            continue;
        };
        let cause = match error.classify() {
            _ if stopped => return Ok(()),
            // The library's message would quote the value, which may be a key.
            serde_json::error::Category::Data => "expected an object for each key".to_owned(),
            serde_json::error::Category::Io => io::Error::from(error).to_string(),
            _ => format!("not valid JSON: {error}"),
        };
        return Err(Problem::new(Some(place.newlines.get() + 1), cause));
    }
    Ok(())
}

/// A key's object, a list of them, or `{"keys": [...]}`.
struct Rows<'a, 'b> {
    place: &'a Place,
    sink: &'a mut (dyn FnMut(u64, Result<Row, String>) -> ControlFlow<()> + 'b),
    stopped: &'a mut bool,
    is_outermost: bool,
}

impl<'b> Rows<'_, 'b> {
    fn inner(&mut self) -> Rows<'_, 'b> {
        Rows { place: self.place, sink: self.sink, stopped: self.stopped, is_outermost: false }
    }
}

impl<'de> DeserializeSeed<'de> for Rows<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Rows<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(self.inner())?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<(), A::Error> {
        let line = self.place.newlines.get() + 1;
        let (mut names, mut values, mut is_wrapper) = (Vec::new(), Vec::new(), false);
        while let Some(name) = members.next_key::<String>()? {
            if self.is_outermost && name == "keys" {
                is_wrapper = true;
                members.next_value_seed(self.inner())?;
            } else {
                names.push(name);
                values.push(members.next_value::<Value>()?);
            }
        }
        self.place.bytes_in_row.set(0);
        let row = Columns::new(names.iter().map(String::as_str))
            .map(|columns| columns.row(|index| values.get(index).map(as_text)));
        if !is_wrapper && (self.sink)(line, row).is_break() {
            *self.stopped = true;
            return Err(de::Error::custom("stopped"));
        }
        Ok(())
    }
}

fn as_text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

impl<R: Read> Read for Tracked<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Place { newlines, bytes_in_row } = self.1;
        if bytes_in_row.get() > MAX_ROW_BYTES {
            return Err(io::Error::other("a row is over the limit of 1 MiB: is a closing quote missing?"));
        }
        let count = self.0.read(buffer)?;
        bytes_in_row.set(bytes_in_row.get() + count);
        newlines
            .set(newlines.get() + buffer.iter().take(count).filter(|byte| **byte == b'\n').count() as u64);
        Ok(count)
    }
}
