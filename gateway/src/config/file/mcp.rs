//! A route's `mcp`.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::Require;
use crate::config::declare::{Table, settings};
use crate::config::kinds::Kind;
use crate::config::values::{At, RateLimit};
use crate::policy::Aal;

settings! {
    /// What a caller may ask of [an MCP server](reference/mcp.md), beyond the route's own rule.
    pub struct Mcp {
        /// The scopes that `resources/list`, `/templates/list`, `/read`, `/subscribe` and `/unsubscribe` need. `[]`
        /// needs none.
        resources: Option<Vec<At<String>>> = none, shown "refused";
        /// The same for `prompts/list` and `prompts/get`.
        prompts: Option<Vec<At<String>>> = none, shown "refused";
        /// [Further methods](reference/mcp.md#other-methods) to let through, such as `tasks/get`. The gateway cannot
        /// tell whose task an id names, so it allows none of those by itself.
        methods: Vec<At<String>> = [];
        /// The rule of each tool. A tool that no rule names is refused and hidden.
        tools: BTreeMap<String, At<ScopesOrTool>> = {};
    }
}

settings! {
    /// What a caller needs for a tool.
    pub struct Tool {
        /// The scopes that [the tool](reference/mcp.md#tools) needs. `NAME = ["a"]` is short for `NAME = { scopes = ["a"] }`.
        /// A name may end in `*`. A tool that no rule names is refused and hidden.
        scopes: Vec<At<String>> = [];
        /// The least assurance level of a token. Does not apply to keys.
        aal: Option<At<Aal>> = none;
        /// It holds beside the route's own.
        require: Option<At<Require>> = none;
        /// The rate limit of each key or person, over all the tools that the name covers.
        rate_limit: Option<RateLimit> = none;
    }
}

/// A [`Tool`], which may be written as its list of scopes alone.
pub struct ScopesOrTool(Tool);

/// Tells the two forms apart. Serde's untagged enums would lose each value's place in the file.
struct EitherForm;

impl Kind for ScopesOrTool {
    type Value = Tool;

    fn into_value(self) -> Tool {
        self.0
    }

    fn table() -> Table {
        Tool::table()
    }
}

impl JsonSchema for ScopesOrTool {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "ScopesOrTool".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [generator.subschema_for::<Tool>(), generator.subschema_for::<Vec<String>>()] })
    }
}

impl<'de> Deserialize<'de> for ScopesOrTool {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EitherForm).map(Self)
    }
}

impl<'de> Visitor<'de> for EitherForm {
    type Value = Tool;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of scopes in brackets, or a table with `scopes`,")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Tool, A::Error> {
        Ok(Tool {
            scopes: Deserialize::deserialize(SeqAccessDeserializer::new(list))?,
            aal: None,
            require: None,
            rate_limit: None,
        })
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Tool, A::Error> {
        Tool::deserialize(MapAccessDeserializer::new(table))
    }
}
