//! Reads a client's JSON, and refuses whatever another parser could read differently.
//!
//! Only the few members that a decision needs are kept. `params.arguments` is skipped, since it is the service's.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;

use serde::de::{self, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

/// Bounds the memory that comparing members' names takes.
///
/// Limit (MCP): Members of an object and of those around it. Nesting is limited to 127 levels. Neither limit applies
/// inside `params.arguments`.
const MAX_MEMBERS: usize = 10_000;

const NOT_JSON: &str = "The body is not one JSON value";

/// As much of a JSON value as a decision can need.
pub(super) enum Value<'a> {
    Text(Cow<'a, str>),
    Object(Members<'a>),
    /// A message's `id`, as it was written.
    Raw(&'a str),
    /// `null`, `false` or an empty list.
    Nothing,
    Other,
}

/// An object's members. No two have names that a lenient parser would take for one.
#[derive(Default)]
pub(super) struct Members<'a>(Vec<(Cow<'a, str>, Value<'a>)>);

/// Where in a message a value stands.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Message,
    Params,
    /// `params.ref` or `params.notifications`.
    Subject,
    /// It is checked, and not kept.
    Elsewhere,
}

#[derive(Clone, Copy)]
struct Reader<'c> {
    place: Place,
    /// The members that have been read of the objects around the value.
    outer_members: usize,
    /// Why the text was refused. Serde's own message may quote the text, so it is not passed on.
    cause: &'c Cell<&'static str>,
}

pub(super) fn read(text: &str) -> Result<Value<'_>, &'static str> {
    let cause = Cell::new(NOT_JSON);
    let reader = Reader {
        place: Place::Message,
        outer_members: 0,
        cause: &cause,
    };
    let mut parser = serde_json::Deserializer::from_str(text);
    let value = reader.deserialize(&mut parser);
    value
        .and_then(|value| parser.end().map(|()| value))
        .map_err(|_| cause.get())
}

impl<'a> Members<'a> {
    /// The member of this name. Another spelling of the name is an error, since a lenient parser would use it.
    pub fn get(&self, name: &str) -> Result<Option<&Value<'a>>, &'static str> {
        match self.0.iter().find(|(key, _)| is_spelling_of(key, name)) {
            Some((key, _)) if key != name => Err("The message has a protocol's key in another spelling"),
            found => Ok(found.map(|(_, value)| value)),
        }
    }

    pub fn text(&self, name: &str) -> Result<Option<&str>, &'static str> {
        Ok(match self.get(name)? {
            Some(Value::Text(text)) => Some(text),
            _ => None,
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value<'a>)> {
        self.0.iter().map(|(key, value)| (&**key, value))
    }

    fn has_rival_names(&self) -> bool {
        if self.0.len() < 2 {
            return false;
        }
        let mut names: Vec<Cow<'_, str>> = self.0.iter().map(|(key, _)| folded(key)).collect();
        names.sort_unstable();
        names.array_windows().any(|[one, other]| one == other)
    }
}

fn is_spelling_of(key: &str, name: &str) -> bool {
    if key.is_ascii() {
        key.eq_ignore_ascii_case(name)
    } else {
        folded(key).eq_ignore_ascii_case(name)
    }
}

/// A name without its letter case. Go's parser also takes the Kelvin sign for `k`, and the long s for `s`.
fn folded(name: &str) -> Cow<'_, str> {
    if !name.is_ascii() {
        name.to_uppercase().to_lowercase().into()
    } else if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
        name.to_ascii_lowercase().into()
    } else {
        name.into()
    }
}

impl Reader<'_> {
    fn at(self, place: Place) -> Self {
        Self { place, ..self }
    }

    fn refuse<T, E: de::Error>(self, cause: &'static str) -> Result<T, E> {
        self.cause.set(cause);
        Err(E::custom(cause))
    }

    fn member<'de, A: MapAccess<'de>>(self, key: &str, map: &mut A) -> Result<Value<'de>, A::Error> {
        let place = match (self.place, key) {
            (Place::Message, "id") => return map.next_value().map(|raw: &RawValue| Value::Raw(raw.get())),
            (Place::Params, "arguments") => return map.next_value().map(|IgnoredAny| Value::Other),
            (Place::Message, "params") => Place::Params,
            (Place::Params, "ref" | "notifications") => Place::Subject,
            _ => Place::Elsewhere,
        };
        map.next_value_seed(self.at(place))
    }
}

impl<'de> DeserializeSeed<'de> for Reader<'_> {
    type Value = Value<'de>;

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<Value<'de>, D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Reader<'_> {
    type Value = Value<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value<'de>, A::Error> {
        let mut members = Members::default();
        while let Some(Value::Text(key)) = map.next_key_seed(self)? {
            // A parser in C ends a name there.
            if key.contains('\0') {
                return self.refuse("The message has a key with a NUL in it");
            }
            let outer_members = self.outer_members + members.0.len();
            if outer_members >= MAX_MEMBERS {
                return self.refuse("The message has an object with too many keys");
            }
            let value = Self {
                outer_members,
                ..self
            }
            .member(&key, &mut map)?;
            members.0.push((key, value));
        }
        if members.has_rival_names() {
            return self.refuse("The message has a key twice, or keys that differ only in letter case");
        }
        Ok(match self.place {
            Place::Elsewhere => Value::Other,
            _ => Value::Object(members),
        })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Value<'de>, A::Error> {
        if self.place == Place::Message {
            return self.refuse("The body is a batch: send one message in each request");
        }
        let mut value = Value::Nothing;
        while list.next_element_seed(self.at(Place::Elsewhere))?.is_some() {
            value = Value::Other;
        }
        Ok(value)
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Value<'de>, E> {
        Ok(Value::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value<'de>, E> {
        Ok(Value::Text(text.to_owned().into()))
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value<'de>, E> {
        Ok(if flag { Value::Other } else { Value::Nothing })
    }

    fn visit_unit<E>(self) -> Result<Value<'de>, E> {
        Ok(Value::Nothing)
    }

    fn visit_i64<E>(self, _: i64) -> Result<Value<'de>, E> {
        Ok(Value::Other)
    }

    fn visit_u64<E>(self, _: u64) -> Result<Value<'de>, E> {
        Ok(Value::Other)
    }

    fn visit_f64<E>(self, _: f64) -> Result<Value<'de>, E> {
        Ok(Value::Other)
    }
}
