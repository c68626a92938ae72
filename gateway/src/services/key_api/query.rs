//! The queries of the key API. A request that reads ignores an unknown parameter, since clients add their own,
//! but refuses a near misspelling: ignored, it would list what it was meant to leave out. A change to the controls
//! refuses all that it does not understand.

use std::collections::HashMap;
use std::fmt::Display;
use std::num::NonZeroU16;
use std::str::FromStr;

use serde::de::value::StrDeserializer;
use serde::de::{DeserializeOwned, IntoDeserializer};

use super::input::invalid;
use crate::policy::{Denial, KeyType, Reason, Scopes};
use crate::records::{AuditEntry, AuditFilter, Expiry, KeyFilter, Owner};
use crate::store::{AgentFilter, Paging};
use crate::text::{closest, quoted};

const DEFAULT_PAGE: usize = 100;
pub(super) const MAX_PAGE: usize = 1000;

/// The parameters that version 0.1.0 read.
const RELEASED: &[&str] = &[
    "limit",
    "cursor",
    "status",
    "search",
    "expiring_within",
    "overdue",
    "key",
];

/// The parameters that have a value. An empty one, as a form sends it, filters nothing.
pub struct Query(HashMap<&'static str, String>);

impl Query {
    /// For the lists of keys and of the audit trail, which are as lenient as version 0.1.0 was. So the last
    /// of a repeated parameter counts, and a `type` that names no type, such as `all`, filters nothing.
    pub fn parse(query: &str, known: &[&'static str]) -> Result<Self, Denial> {
        let mut given = HashMap::new();
        for pair in query.split('&') {
            // As the flag of `keys list` does, this one works alone.
            let pair = if pair == "expiring" { "expiring=14d" } else { pair };
            given.extend(url::form_urlencoded::parse(pair.as_bytes()));
        }
        let released: Vec<&str> = known
            .iter()
            .copied()
            .filter(|name| RELEASED.contains(name))
            .collect();
        let mut values = HashMap::new();
        for (name, value) in given {
            refuse_nul(&value)?;
            match known.iter().copied().find(|known| *known == name) {
                Some(name) if is_filter(name, &value) => {
                    values.insert(name, value.into_owned());
                }
                Some(_) => {}
                None => refuse_misspelling(&name, &released)?,
            }
        }
        if let Some(period) = values.remove("expiring_within") {
            values.insert("expiring", period);
        }
        Ok(Self(values))
    }

    /// For reading about agents and the organization.
    pub fn of_reading(query: &str, known: &[&'static str]) -> Result<Self, Denial> {
        let mut values = HashMap::new();
        for pair in query.split('&') {
            let Some((name, value)) = url::form_urlencoded::parse(pair.as_bytes()).next() else {
                continue;
            };
            refuse_nul(&value)?;
            let Some(name) = known.iter().copied().find(|known| *known == name) else {
                refuse_misspelling(&name, known)?;
                continue;
            };
            if !pair.contains('=') {
                return Err(invalid(&format!("`{name}` needs a value")));
            }
            if value.is_empty() {
                continue;
            }
            let earlier = values.insert(name, value.to_string());
            if earlier.is_some_and(|earlier| earlier != value) {
                return Err(invalid(&format!("`{name}` is given twice: it takes one value")));
            }
        }
        Ok(Self(values))
    }

    /// For a change, which an ignored parameter would aim at something that was not meant.
    pub fn of_change(query: &str, known: &[&'static str]) -> Result<Self, Denial> {
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            if !known.contains(&&*name) {
                return Err(invalid(&format!(
                    "unknown query parameter {}: the fields of a change go in its body",
                    quoted(&name)
                )));
            }
            if value.is_empty() {
                return Err(invalid(&format!("the query has ?{name}= with no value")));
            }
        }
        Self::of_reading(query, known)
    }

    /// The page that `limit` and `cursor` ask for.
    pub fn paging<C: FromStr<Err: Display>>(&self) -> Result<Paging<C>, Denial> {
        let size = self
            .0
            .get("limit")
            .map_or(Some(DEFAULT_PAGE), |text| text.parse().ok())
            .filter(|size| (1..=MAX_PAGE).contains(size))
            .ok_or_else(|| invalid(&format!("`limit` must be from 1 to {MAX_PAGE}")))?;
        Ok(Paging {
            after: self.get("cursor")?,
            size,
        })
    }

    pub fn after(&self) -> Result<Option<i64>, Denial> {
        self.read("after", AuditEntry::parse_cursor)
    }

    pub fn reason(&self) -> Result<Option<String>, Denial> {
        self.get("reason")
    }

    pub fn hours(&self) -> Result<Option<NonZeroU16>, Denial> {
        self.read("hours", |text| {
            let hours = text.parse::<NonZeroU16>().ok();
            hours
                .filter(|hours| hours.get() <= 720)
                .ok_or("it must be from 1 to 720")
        })
    }

    pub fn key_filter(&self) -> Result<KeyFilter, Denial> {
        Ok(KeyFilter {
            org: self.get("org")?,
            status: self.get("status")?,
            key_type: self.get("type")?,
            expiring_within: self.read("expiring", Expiry::period)?,
            overdue: self.get("overdue")?.unwrap_or(false),
            life_over: self.read("life_over", Expiry::period)?,
            search: self.get("search")?,
            ..KeyFilter::default()
        })
    }

    /// Whether keys are to be listed by their expiry, which is the one value that `order` takes.
    pub fn is_by_expiry(&self) -> bool {
        self.0.contains_key("order")
    }

    pub fn audit_filter(&self) -> Result<AuditFilter, Denial> {
        Ok(AuditFilter {
            org: self.get("org")?,
            target: self.get("key")?,
            by: self.get("by")?,
        })
    }

    pub fn agent_filter(&self) -> Result<AgentFilter, Denial> {
        let scope: Option<String> = self.get("scope")?;
        if scope.as_ref().is_some_and(|scope| !Scopes::is_valid_name(scope)) {
            return Err(invalid("`scope` must be the name of one scope"));
        }
        Ok(AgentFilter {
            search: self.get("search")?,
            scope,
            status: self.read("status", |text| {
                variant(text).ok_or("it must be working, suspended or inactive")
            })?,
            order: self
                .read("sort", |text| {
                    variant(text).ok_or("it must be name, status, last_used or requests")
                })?
                .unwrap_or_default(),
        })
    }

    /// The agent that `name` names.
    pub fn agent(&self, own_org: &str) -> Result<Owner, Denial> {
        self.ensure_own_org(own_org)?;
        let name = self
            .0
            .get("name")
            .ok_or_else(|| invalid("name the agent in the query, as in ?name=support-bot"))?;
        Ok(Owner::agent(own_org, name))
    }

    /// A `name` is refused: ignored, it would turn a change meant for one agent on all of them.
    pub fn organization(&self, own_org: &str) -> Result<Owner, Denial> {
        self.ensure_own_org(own_org)?;
        if self.0.contains_key("name") {
            return Err(invalid(
                "this path is for the whole organization; /v1/keys/agent takes a `name`",
            ));
        }
        Ok(Owner::org(own_org))
    }

    pub fn ensure_own_org(&self, own_org: &str) -> Result<(), Denial> {
        if self.0.get("org").is_some_and(|org| org != own_org) {
            return Err(Denial::new(
                Reason::OrgMismatch,
                "A caller can manage only its own organization",
            ));
        }
        Ok(())
    }

    fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Denial> {
        self.read(name, str::parse)
    }

    fn read<T, E: Display>(&self, name: &str, parse: fn(&str) -> Result<T, E>) -> Result<Option<T>, Denial> {
        let parsed = self.0.get(name).map(|text| parse(text)).transpose();
        parsed.map_err(|cause| invalid(&format!("`{name}` is not valid: {cause}")))
    }
}

/// The variant of an enum that has this name, in any letter case.
fn variant<T: DeserializeOwned>(name: &str) -> Option<T> {
    let name = name.to_ascii_lowercase();
    let deserializer: StrDeserializer<'_, serde::de::value::Error> = name.as_str().into_deserializer();
    T::deserialize(deserializer).ok()
}

/// Whether a known parameter of [`Query::parse`] counts.
pub(super) fn is_filter(name: &str, value: &str) -> bool {
    match name {
        "type" => value.parse::<KeyType>().is_ok(),
        "order" => value == "expiry",
        _ => !value.is_empty(),
    }
}

fn refuse_nul(value: &str) -> Result<(), Denial> {
    if value.contains('\0') {
        return Err(invalid("the query contains a NUL character"));
    }
    Ok(())
}

fn refuse_misspelling(name: &str, known: &[&str]) -> Result<(), Denial> {
    match closest(name, known.iter().copied()) {
        Some(meant) => Err(invalid(&format!(
            "unknown query parameter {}; did you mean `{meant}`?",
            quoted(name)
        ))),
        None => Ok(()),
    }
}
