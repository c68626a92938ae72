//! `jwt.oauth_clients` as it is written: a list or a table.

use std::collections::BTreeMap;
use std::fmt;

use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::values::At;

/// OAuth clients, by their `client_id`.
#[derive(JsonSchema)]
#[schemars(untagged)]
pub enum OauthClients {
    /// Each gets all the scopes of the person who authorized it.
    List(Vec<String>),
    /// Each gets those of the person's scopes that are listed for it. `"*"` stands for every other client.
    Table(BTreeMap<String, Vec<At<String>>>),
}

/// Tells the two forms apart. Serde's untagged enums would lose each value's place in the file.
struct EitherForm;

impl<'de> Deserialize<'de> for OauthClients {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EitherForm)
    }
}

impl<'de> Visitor<'de> for EitherForm {
    type Value = OauthClients;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a table of clients with their scopes, or a list in brackets")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
        Deserialize::deserialize(SeqAccessDeserializer::new(list)).map(OauthClients::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self::Value, A::Error> {
        Deserialize::deserialize(MapAccessDeserializer::new(table)).map(OauthClients::Table)
    }
}
