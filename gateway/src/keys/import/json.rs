//! Rows from JSON or JSON Lines.

use std::ops::ControlFlow;
use std::{fmt, io};

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::Problem;
use super::formats::{Place, Sink, Tracked};
use super::row::{Columns, Row};
use super::text::Text;

pub(super) fn read_json(input: Tracked<'_, &mut Text<'_>>, sink: Sink<'_>) -> Result<(), Problem> {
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
