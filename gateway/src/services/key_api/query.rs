//! The queries of the key API's listings. An unknown parameter is ignored, since clients add their own. A near
//! misspelling of a known one is refused: ignored, it would list what it was meant to leave out.

use std::collections::HashMap;
use std::fmt::Display;
use std::str::FromStr;

use super::input::invalid;
use crate::keys::{AuditFilter, Expiry, KeyFilter};
use crate::policy::Denial;
use crate::text::{closest, quoted};

const DEFAULT_PAGE: usize = 100;
const MAX_PAGE: usize = 1000;

pub(super) const KEY_PARAMETERS: &[&str] = &[
    "limit",
    "cursor",
    "org",
    "status",
    "type",
    "search",
    "expiring",
    "expiring_within",
    "overdue",
];
pub(super) const AUDIT_PARAMETERS: &[&str] = &["limit", "cursor", "org", "key"];

/// The parameters that have a value. An empty one, as a form sends it, filters nothing.
pub(super) struct Query(HashMap<&'static str, String>);

impl Query {
    pub fn parse(query: &str, known: &[&'static str]) -> Result<Self, Denial> {
        let mut values = HashMap::new();
        for pair in query.split('&') {
            let Some((name, value)) = url::form_urlencoded::parse(pair.as_bytes()).next() else {
                continue;
            };
            if value.contains('\0') {
                return Err(invalid("the query contains a NUL character"));
            }
            let Some(name) = known.iter().copied().find(|known| *known == name) else {
                refuse_misspelling(&name, known)?;
                continue;
            };
            let name = if name == "expiring_within" {
                "expiring"
            } else {
                name
            };
            let value = match name {
                _ if pair.contains('=') => &*value,
                // As the flags of `keys list` do, these two work alone.
                "expiring" => "14d",
                "overdue" => "true",
                _ => return Err(invalid(&format!("`{name}` needs a value"))),
            };
            if value.is_empty() {
                continue;
            }
            let earlier = values.insert(name, value.to_owned());
            if earlier.is_some_and(|earlier| earlier != value) {
                return Err(invalid(&format!("`{name}` is given twice: it takes one value")));
            }
        }
        Ok(Self(values))
    }

    pub fn limit(&self) -> Result<usize, Denial> {
        let limit = self
            .0
            .get("limit")
            .map_or(Some(DEFAULT_PAGE), |text| text.parse().ok());
        limit
            .filter(|limit| (1..=MAX_PAGE).contains(limit))
            .ok_or_else(|| invalid(&format!("`limit` must be from 1 to {MAX_PAGE}")))
    }

    pub fn key_filter(&self) -> Result<KeyFilter, Denial> {
        Ok(KeyFilter {
            org: self.get("org")?,
            status: self.get("status")?,
            key_type: self.get("type")?,
            expiring_within: self.read("expiring", Expiry::period)?,
            overdue: self.get("overdue")?.unwrap_or(false),
            search: self.get("search")?,
            after: self.get("cursor")?,
            ..KeyFilter::default()
        })
    }

    pub fn audit_filter(&self) -> Result<AuditFilter, Denial> {
        Ok(AuditFilter {
            org: self.get("org")?,
            target: self.get("key")?,
            by: None,
            before: self.get("cursor")?,
        })
    }

    fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Denial> {
        self.read(name, str::parse)
    }

    fn read<T, E: Display>(&self, name: &str, parse: fn(&str) -> Result<T, E>) -> Result<Option<T>, Denial> {
        let parsed = self.0.get(name).map(|text| parse(text)).transpose();
        parsed.map_err(|cause| invalid(&format!("`{name}` is not valid: {cause}")))
    }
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
