//! Rows from JSON or JSON Lines.

use std::ops::ControlFlow;
use std::{fmt, io};

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::columns::Columns;
use super::object::{Object, as_text};
use super::problem::Problem;
use super::row::{Row, Sink};
use super::text::Text;
use super::tracked::{Place, Tracked};
use super::wrapper;

/// Returns whether the file ends with a page that says that more follow.
pub(super) fn read_json(
    input: Tracked<'_, &mut Text<'_>>,
    waived: &[String],
    sink: Sink<'_>,
) -> Result<bool, Problem> {
    let place = input.1;
    let mut json = serde_json::Deserializer::from_reader(input);
    let mut reading = Reading {
        waived,
        last_columns: None,
        stopped: false,
        has_next_page: false,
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
            _ if reading.stopped => return Ok(false),
            // The library's message would quote the value, which may be a key.
            serde_json::error::Category::Data => "expected an object for each key".to_owned(),
            serde_json::error::Category::Io => io::Error::from(error).to_string(),
            _ => format!("not valid JSON: {error}"),
        };
        return Err(Problem::new(Some(place.newlines.get() + 1), cause));
    }
    Ok(reading.has_next_page)
}

/// The state that is kept from one object to the next.
struct Reading<'a> {
    waived: &'a [String],
    /// Most objects have the same members as the one before.
    last_columns: Option<(Vec<String>, Columns)>,
    stopped: bool,
    has_next_page: bool,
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
}

/// A key's object, a list of them, or an object around such a list.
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

    fn emit<E: de::Error>(&mut self, object: Object) -> Result<(), E> {
        let row = self.reading.row(object.names, &object.values);
        self.send(object.line, row)
    }

    fn send<E: de::Error>(&mut self, line: u64, row: Result<Row, String>) -> Result<(), E> {
        self.place.bytes_in_row.set(0);
        if (self.sink)(line, row).is_break() {
            self.reading.stopped = true;
            return Err(E::custom("stopped"));
        }
        Ok(())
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
        let mut object = Object::starting_at(self.place);
        let mut lists = Vec::new();
        while let Some(name) = members.next_key::<String>()? {
            let found = if self.is_outermost && name == wrapper::USUAL_NAME {
                members.next_value_seed(self.inner())?;
                Found::Keys
            } else if self.is_outermost && wrapper::may_hold_keys(&name, &object, self.reading.waived) {
                members.next_value_seed(Member {
                    place: self.place,
                    rows: Some(self.inner()),
                })?
            } else {
                Found::Other(members.next_value()?)
            };
            match found.into_value() {
                Some(value) => object.push(name, value),
                None => lists.push(name),
            }
        }
        if !self.is_outermost || (lists.is_empty() && object.has_a_key()) {
            return self.emit(object);
        }
        match wrapper::check(&object, &lists, self.reading.waived) {
            Ok(()) => {
                self.reading.has_next_page = wrapper::has_next_page(&object);
                self.place.bytes_in_row.set(0);
                Ok(())
            }
            Err(cause) => self.send(object.line, Err(cause)),
        }
    }
}

/// A value inside the outermost object, which may turn out to be the list of keys.
struct Member<'a, 'b> {
    place: &'a Place,
    /// Where such a list goes. `None` for a value that is only to be looked at.
    rows: Option<Rows<'a, 'b>>,
}

enum Found {
    /// A list of keys, whose rows have been handed on.
    Keys,
    Object(Object),
    Other(Value),
}

impl Found {
    fn into_value(self) -> Option<Value> {
        match self {
            Self::Keys => None,
            Self::Object(object) => Some(object.names.into_iter().zip(object.values).collect()),
            Self::Other(value) => Some(value),
        }
    }
}

impl<'de> DeserializeSeed<'de> for Member<'_, '_> {
    type Value = Found;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Found, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Member<'_, '_> {
    type Value = Found;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value")
    }

    /// The first item tells what the list is, so that a list of keys is never held in memory.
    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Found, A::Error> {
        let first = items.next_element_seed(Member {
            place: self.place,
            rows: None,
        })?;
        match (first, self.rows) {
            (Some(Found::Object(first)), Some(mut rows)) if first.looks_like_a_key() => {
                rows.emit(first)?;
                rows.visit_seq(items)?;
                Ok(Found::Keys)
            }
            (None, _) => Ok(Found::Other(Value::Array(Vec::new()))),
            (Some(first), _) => {
                let mut values = Vec::from_iter(first.into_value());
                while let Some(value) = items.next_element()? {
                    values.push(value);
                }
                Ok(Found::Other(values.into()))
            }
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Found, A::Error> {
        let mut object = Object::starting_at(self.place);
        while let Some((name, value)) = members.next_entry()? {
            object.push(name, value);
        }
        Ok(Found::Object(object))
    }

    fn visit_unit<E>(self) -> Result<Found, E> {
        Ok(Found::Other(Value::Null))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Found, E> {
        Ok(Found::Other(value.into()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Found, E> {
        Ok(Found::Other(value.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Found, E> {
        Ok(Found::Other(value.into()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Found, E> {
        Ok(Found::Other(value.into()))
    }

    fn visit_str<E>(self, value: &str) -> Result<Found, E> {
        Ok(Found::Other(value.into()))
    }
}
