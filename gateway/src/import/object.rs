//! A JSON object as the file has it: its members in order, with any that are repeated.

use serde_json::Value;

use super::columns::Columns;
use super::tracked::Place;

pub(super) struct Object {
    pub line: u64,
    pub names: Vec<String>,
    pub values: Vec<Value>,
    has_a_key: bool,
}

impl Object {
    pub fn starting_at(place: &Place) -> Self {
        Self {
            line: place.newlines.get() + 1,
            names: Vec::new(),
            values: Vec::new(),
            has_a_key: false,
        }
    }

    pub fn push(&mut self, name: String, value: Value) {
        self.has_a_key = self.has_a_key || Columns::holds_the_key(&name);
        self.names.push(name);
        self.values.push(value);
    }

    /// Whether a member is named for a key or its digest.
    pub fn has_a_key(&self) -> bool {
        self.has_a_key
    }

    /// A `key` alone is not enough, since a tag such as `{"key": "env", "value": "prod"}` has one too.
    pub fn looks_like_a_key(&self) -> bool {
        self.has_a_key && self.names.iter().filter(|name| Columns::knows(name)).count() >= 3
    }
}

pub(super) fn as_text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
