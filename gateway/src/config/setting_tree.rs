//! Which settings exist where, and which of them are secrets. It is read from the JSON Schema, so a new
//! setting needs no entry here.

use std::sync::LazyLock;

use serde_json::Value;

use crate::text::closest;

static SCHEMA: LazyLock<Value> = LazyLock::new(super::schema);

/// A table or a setting of `gateway.toml`. A list counts as its items.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    schema: &'static Value,
    /// The operator chose its name, as under `[roles]`. It may then be another table's setting gone astray.
    has_free_name: bool,
}

impl Setting {
    pub fn root() -> Self {
        Self::of(&SCHEMA)
    }

    /// Whether any table has a setting of this name.
    pub fn exists_anywhere(name: &str) -> bool {
        let tables = SCHEMA
            .get("definitions")
            .and_then(Value::as_object)
            .into_iter()
            .flat_map(|all| all.values());
        tables
            .chain([&*SCHEMA])
            .filter_map(|table| table.get("properties"))
            .any(|fields| fields.get(name).is_some())
    }

    /// The setting of this table that `name` means. A near miss counts, as it does for the parser.
    pub fn child(self, name: &str) -> Option<Self> {
        let Some(fields) = self.schema.get("properties").and_then(Value::as_object) else {
            return Some(Self {
                has_free_name: true,
                ..Self::of(self.schema.get("additionalProperties")?)
            });
        };
        let near_miss = || fields.get(closest(name, fields.keys().map(String::as_str))?);
        fields.get(name).or_else(near_miss).map(Self::of)
    }

    /// The same setting, for a value that stands in a list.
    pub fn item(self) -> Self {
        // A list in place of a tool's table stands for its `scopes`.
        let is_tool = SCHEMA
            .pointer("/definitions/Tool")
            .is_some_and(|tool| std::ptr::eq(tool, self.schema));
        Self {
            has_free_name: false,
            ..self.child("scopes").filter(|_| is_tool).unwrap_or(self)
        }
    }

    /// Whether it is known to take a value that is no secret.
    pub fn is_harmless(self) -> bool {
        let is_table = self.schema.get("type").is_some_and(|kind| kind == "object");
        let is_secret = SCHEMA
            .pointer("/definitions/Secret")
            .is_none_or(|secret| std::ptr::eq(secret, self.schema));
        !is_table && !is_secret && !self.has_free_name
    }

    /// Looks through references, options and lists.
    fn of(schema: &'static Value) -> Self {
        let reference = schema.get("$ref").and_then(Value::as_str);
        let referenced = reference.and_then(|reference| SCHEMA.pointer(reference.trim_start_matches('#')));
        let wrapped = ["/anyOf/0", "/allOf/0", "/items"]
            .into_iter()
            .find_map(|path| schema.pointer(path));
        referenced.or(wrapped).map_or(
            Self {
                schema,
                has_free_name: false,
            },
            Self::of,
        )
    }
}
