//! Rows from JSON or JSON Lines.

use std::ops::ControlFlow;
use std::{fmt, io};

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::columns::Columns;
use super::problem::Problem;
use super::row::{Row, Sink};
use super::text::Text;
use super::tracked::{Place, Tracked};
use super::unknown::UnknownColumn;

pub(super) fn read_json(
    input: Tracked<'_, &mut Text<'_>>,
    waived: &[String],
    sink: Sink<'_>,
) -> Result<(), Problem> {
    let place = input.1;
    let mut json = serde_json::Deserializer::from_reader(input);
    let mut reading = Reading {
        waived,
        last_columns: None,
        stopped: false,
    };
    // `end` fails while there is more to read, and consumes none of it.
    while json.end().is_err() {
        let Err(error) = (Rows {
            place,
            sink: &mut *sink,
            reading: &mut reading,
            is_outermost: true,
        })
        .deserialize(&mut json) else {
            continue;
        };
        let cause = match error.classify() {
            _ if reading.stopped => return Ok(()),
            // The library's message would quote the value, which may be a key.
            serde_json::error::Category::Data => "expected an object for each key".to_owned(),
            serde_json::error::Category::Io => io::Error::from(error).to_string(),
            _ => format!("not valid JSON: {error}"),
        };
        return Err(Problem::new(Some(place.newlines.get() + 1), cause));
    }
    Ok(())
}

/// What lasts from one object to the next.
struct Reading<'a> {
    waived: &'a [String],
    /// Most objects have the same members as the one before.
    last_columns: Option<(Vec<String>, Columns)>,
    stopped: bool,
}

impl Reading<'_> {
    fn row(&mut self, names: Vec<String>, values: &[Value]) -> Result<Row, String> {
        let columns = match self.last_columns.take() {
            Some((last_names, columns)) if last_names == names => columns,
            _ => Columns::new(&names.iter().map(String::as_str).collect::<Vec<_>>(), self.waived)?,
        };
        let row = columns.row(|index| values.get(index).map(as_text));
        self.last_columns = Some((names, columns));
        Ok(row)
    }

    /// Beside `keys` stand counts and cursors, which do no harm, but perhaps also a list of revoked keys.
    fn check_wrapper(&self, names: &[String], values: &[Value]) -> Result<(), String> {
        for (name, value) in names.iter().zip(values) {
            let column = UnknownColumn::new(name, self.waived);
            if column.is_named_for_an_end()
                && let Some(doubt) = column.doubt(&as_text(value), self.waived)
            {
                return Err(doubt.cause());
            }
        }
        Ok(())
    }
}

/// A key's object, a list of them, or `{"keys": [...]}`.
struct Rows<'a, 'b> {
    place: &'a Place,
    sink: &'a mut (dyn FnMut(u64, Result<Row, String>) -> ControlFlow<()> + 'b),
    reading: &'a mut Reading<'b>,
    is_outermost: bool,
}

impl<'b> Rows<'_, 'b> {
    fn inner(&mut self) -> Rows<'_, 'b> {
        Rows {
            place: self.place,
            sink: self.sink,
            reading: self.reading,
            is_outermost: false,
        }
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
        let mut names = Vec::new();
        let mut values = Vec::new();
        let mut is_wrapper = false;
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
        let row = if is_wrapper {
            let Err(cause) = self.reading.check_wrapper(&names, &values) else {
                return Ok(());
            };
            Err(cause)
        } else {
            self.reading.row(names, &values)
        };
        if (self.sink)(line, row).is_break() {
            self.reading.stopped = true;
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
