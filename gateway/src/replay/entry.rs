//! Finds the access log's JSON in a line, whatever a collector has put before it or around it.

use std::borrow::Cow;
use std::ops::Deref;
use std::sync::LazyLock;

use jiff::Timestamp;
use memchr::memmem::{self, Finder};
use serde::de::{Error, IgnoredAny};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::policy::{Aal, Carrier, KeyType};

/// Inside another record's string, the last quote has a backslash before it.
static REQUEST_ID: LazyLock<Finder<'_>> = LazyLock::new(|| Finder::new(r#""request_id""#));
/// How each of the gateway's lines starts. No string can hold it, since a string's quotes are escaped.
const RECORD_START: &str = r#"{"time":""#;
/// Enough for Docker's record inside journald's.
const MAX_WRAPPERS: u8 = 2;

/// One line of the access log, by this release or an earlier one. Its text is borrowed from the line.
#[derive(Default, Deserialize)]
#[serde(default, bound = "'de: 'a")]
pub struct Entry<'a> {
    #[serde(deserialize_with = "timestamp")]
    pub(super) time: Option<Timestamp>,
    pub(super) method: Option<Text<'a>>,
    pub(super) host: Option<Text<'a>>,
    pub(super) host_cut: bool,
    pub(super) path: Option<Text<'a>>,
    pub(super) path_cut: bool,
    pub(super) route: Option<Text<'a>>,
    pub(super) mcp_method: Option<Text<'a>>,
    pub(super) mcp_method_cut: bool,
    pub(super) tool: Option<Text<'a>>,
    pub(super) tool_cut: bool,
    pub(super) mcp_response: bool,
    pub(super) mcp_resources: bool,
    pub(super) mcp_prompts: bool,
    pub(super) mcp_other_topics: bool,
    pub(super) websocket: bool,
    pub(super) origin: Option<Text<'a>>,
    pub(super) status: Option<u16>,
    pub(super) reason: Option<Text<'a>>,
    pub(super) shadow_reason: Option<Text<'a>>,
    pub(super) auth: Option<Text<'a>>,
    pub(super) via: Option<Carrier>,
    pub(super) issuer: Option<Text<'a>>,
    pub(super) subject: Option<Text<'a>>,
    pub(super) org: Option<Text<'a>>,
    pub(super) agent: Option<Text<'a>>,
    pub(super) key_type: Option<KeyType>,
    pub(super) client_id: Option<Text<'a>>,
    pub(super) parent: Option<Text<'a>>,
    /// The lists stay as they are written, since they are parsed only once for each caller.
    pub(super) scopes: Option<&'a RawValue>,
    pub(super) scopes_cut: bool,
    pub(super) own_scopes: Option<&'a RawValue>,
    pub(super) own_scopes_cut: bool,
    pub(super) roles: Option<&'a RawValue>,
    pub(super) roles_cut: bool,
    pub(super) aal: Option<Aal>,
    pub(super) mfa_age: Option<u64>,
    /// Only a request that was forwarded has it.
    pub(super) upstream_ms: Option<IgnoredAny>,
    /// Only a line of the event log has it.
    level: Option<IgnoredAny>,
}

/// A string that is copied only if it has an escape.
#[derive(Deserialize)]
pub(super) struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// A record of Docker's or of journald's, which holds a line as a string.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Wrapper {
    log: Option<Value>,
    #[serde(rename = "MESSAGE", deserialize_with = "even_if_null")]
    message: Option<Value>,
    level: Option<IgnoredAny>,
}

/// Gets each request, and `None` for each request's line that is damaged.
type Visit<'v> = dyn FnMut(Option<&Entry<'_>>) + 'v;

/// A line may hold no request, or more than one if a line end was lost.
pub(super) fn find_in(line: &[u8], visit: &mut Visit<'_>) {
    scan(&as_text(line), MAX_WRAPPERS, visit);
}

/// Bytes that are not UTF-8 become a control character, which damages a record and does no harm before one.
fn as_text(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => String::from_utf8_lossy(bytes).replace('\u{FFFD}', "\u{1}").into(),
    }
}

fn scan(mut text: &str, wrappers_left: u8, visit: &mut Visit<'_>) {
    while let Some(record) = text.find('{').and_then(|start| text.get(start..)) {
        let length = if has_fields_of_a_request(record) {
            read_entry(record, visit)
        } else {
            read_wrapper(record, wrappers_left, visit)
        };
        let length = length.unwrap_or_else(|| pass_over(record, visit));
        text = record.get(length..).unwrap_or_default();
    }
}

/// A line that a person or a pipeline wrote may lack the id.
fn has_fields_of_a_request(record: &str) -> bool {
    let others = [r#""method""#, r#""path""#, r#""status""#];
    REQUEST_ID.find(record.as_bytes()).is_some() || others.iter().all(|name| record.contains(name))
}

/// Returns the record's length, or `None` if it cannot be read.
fn read_entry(text: &str, visit: &mut Visit<'_>) -> Option<usize> {
    let (entry, length) = first_value::<Entry<'_>>(text)?;
    let is_whole = entry.method.is_some() && entry.path.is_some() && entry.status.is_some();
    if entry.level.is_none() && (is_whole || entry.reason.is_some()) {
        visit((is_whole || entry.time.is_some()).then_some(&entry));
    }
    Some(length)
}

fn read_wrapper(text: &str, wrappers_left: u8, visit: &mut Visit<'_>) -> Option<usize> {
    let (wrapper, length) = first_value::<Wrapper>(text)?;
    // An event may repeat what a client sent, which must not pass for a request.
    if wrapper.level.is_some() || wrappers_left == 0 {
        return Some(length);
    }
    match wrapper.log.or(wrapper.message) {
        Some(Value::String(line)) => scan(&line, wrappers_left - 1, visit),
        // journald writes a line as its bytes if one of them is unprintable.
        Some(bytes @ Value::Array(_)) => {
            let bytes: Vec<u8> = serde_json::from_value(bytes).unwrap_or_default();
            scan(&as_text(&bytes), wrappers_left - 1, visit);
        }
        // Without `--all`, journalctl leaves a long line out.
        Some(Value::Null) => visit(None),
        _ => {}
    }
    Some(length)
}

/// Returns the length of a record that cannot be read. If it was cut off, a whole one may follow it.
fn pass_over(text: &str, visit: &mut Visit<'_>) -> usize {
    let next = memmem::find_iter(text.as_bytes(), RECORD_START).find(|at| *at > 0);
    let broken = text.get(..next.unwrap_or(text.len())).unwrap_or_default();
    let is_event = broken.contains(r#""level":"#) || broken.contains(r#"\"level\":"#);
    let is_request =
        broken.contains("request_id") || (broken.contains("\"method") && broken.contains("\"path"));
    if is_request && !is_event {
        visit(None);
    }
    broken.len()
}

fn first_value<'a, T: Deserialize<'a>>(text: &'a str) -> Option<(T, usize)> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter();
    let value = values.next()?.ok()?;
    Some((value, values.byte_offset()))
}

fn timestamp<'de, D: Deserializer<'de>>(value: D) -> Result<Option<Timestamp>, D::Error> {
    Text::deserialize(value)?.parse().map(Some).map_err(Error::custom)
}

fn even_if_null<'de, D: Deserializer<'de>>(value: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(value).map(Some)
}

impl Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}
