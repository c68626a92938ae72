//! From the bytes of a JSON or YAML file to a tree of values, within limits.

use std::cell::Cell;
use std::fmt;

use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};
use serde_saphyr::options::NonFiniteFloatPolicy;

use super::shown;
use crate::text::decode_file;

pub const MAX_BYTES: usize = 16 << 20;
const MAX_DEPTH: usize = 64;
const MAX_VALUES: usize = 2_000_000;
/// How many values YAML's aliases may repeat.
const MAX_REPEATED: usize = 250_000;

pub(super) fn parse(bytes: &[u8]) -> Result<Value, String> {
    if bytes.len() > MAX_BYTES {
        return Err(format!("it is over the limit of {} MiB", MAX_BYTES >> 20));
    }
    let text = decode_file(bytes)?;
    let tree = if is_json(&text) {
        serde_json::from_str(&text).map_err(|error| format!("in its JSON: {error}"))
    } else {
        from_yaml(&text)
    };
    tree.map(|Tree(root)| root).map_err(|cause| shown(&cause))
}

/// Broken JSON is never tried as YAML, which would read a `//` comment as part of the next key. YAML in braces is told by
/// its first key.
fn is_json(text: &str) -> bool {
    let inside = text.trim_start().strip_prefix('{');
    inside.is_some_and(|rest| {
        !rest
            .trim_start()
            .starts_with(|c: char| c.is_alphabetic() || c == '\'')
    })
}

fn from_yaml(text: &str) -> Result<Tree, String> {
    let mut options = serde_saphyr::options! {
        strict_booleans: true,
        with_snippet: false,
        non_finite_float_policy: NonFiniteFloatPolicy::AsString,
        // `Node` enforces the depth and the number of values, and says so in the same words for JSON.
        budget: serde_saphyr::budget! {
            max_depth: 2 * MAX_DEPTH,
            max_nodes: 2 * MAX_VALUES,
            max_events: 4 * MAX_VALUES,
            // It would refuse one anchor that a hundred operations share.
            enforce_alias_anchor_ratio: false,
        },
    };
    options.alias_limits.max_total_replayed_events = MAX_REPEATED;
    serde_saphyr::from_str_with_options(text, options).map_err(|error| match error.original_error() {
        serde_saphyr::Error::AliasReplayLimitExceeded { .. } => {
            format!("its aliases repeat more than {MAX_REPEATED} values, which is the limit")
        }
        _ => {
            let cause = error.render_with_formatter(&serde_saphyr::UserMessageFormatter);
            format!("in its YAML: {cause}")
        }
    })
}

struct Tree(Value);

impl<'de> Deserialize<'de> for Tree {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let root = Node {
            depth: 0,
            values: &Cell::new(0),
        };
        root.deserialize(deserializer).map(Self)
    }
}

/// Reads one value. Unlike [`Value`] itself, it refuses a repeated key: of two `security` lists, either may be the one that
/// the service obeys.
#[derive(Clone, Copy)]
struct Node<'a> {
    depth: usize,
    /// How many the whole document has had so far.
    values: &'a Cell<usize>,
}

impl Node<'_> {
    fn child<E: de::Error>(self) -> Result<Self, E> {
        if self.depth == MAX_DEPTH {
            return Err(E::custom(format!(
                "it is nested more than {MAX_DEPTH} levels deep"
            )));
        }
        Ok(Self {
            depth: self.depth + 1,
            ..self
        })
    }
}

impl<'de> DeserializeSeed<'de> for Node<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        self.values.set(self.values.get() + 1);
        if self.values.get() > MAX_VALUES {
            return Err(de::Error::custom(format!(
                "it has more than {MAX_VALUES} keys and values"
            )));
        }
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Node<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value that JSON could hold")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i128<E>(self, value: i128) -> Result<Value, E> {
        Ok(value.to_string().into())
    }

    fn visit_u128<E>(self, value: u128) -> Result<Value, E> {
        Ok(value.to_string().into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Value, A::Error> {
        let child = self.child()?;
        let mut items = Vec::new();
        while let Some(item) = list.next_element_seed(child)? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let child = self.child()?;
        let mut fields = Map::new();
        while let Some(key) = map.next_key_seed(child)? {
            // In YAML a key may be a number, as a status code often is.
            let key = match key {
                Value::String(key) => key,
                Value::Array(_) | Value::Object(_) => return Err(de::Error::custom("a key must be text")),
                other => other.to_string(),
            };
            if fields.contains_key(&key) {
                return Err(de::Error::custom(format!("duplicate key `{}`", shown(&key))));
            }
            fields.insert(key, map.next_value_seed(child)?);
        }
        Ok(fields.into())
    }
}
