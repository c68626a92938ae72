//! Which query parameters each call reads, and the header that names the others.

use std::collections::BTreeMap;

use http::{HeaderName, HeaderValue};
use url::form_urlencoded;

use super::query::is_filter;
use crate::policy::KeyCall;
use crate::text::may_hold_credential;

/// Without it, a caller would take an unfiltered list for a filtered one.
pub(super) const IGNORED: HeaderName = HeaderName::from_static("x-ignored-parameters");
const MAX_NAMES: usize = 16;
const MAX_NAME_BYTES: usize = 60;

pub(super) fn read_by(call: KeyCall<'_>) -> &'static [&'static str] {
    match call {
        KeyCall::List => &[
            "limit",
            "cursor",
            "org",
            "status",
            "type",
            "search",
            "expiring",
            "expiring_within",
            "overdue",
            "life_over",
            "order",
        ],
        KeyCall::Audit => &["limit", "cursor", "after", "org", "key", "by"],
        KeyCall::Revoke(_) => &["reason"],
        KeyCall::ListAgents => &["limit", "cursor", "org", "status", "search", "scope", "sort"],
        KeyCall::AgentKeys => &["name", "limit", "cursor", "org", "status"],
        KeyCall::AgentChildren | KeyCall::AgentAudit => &["name", "limit", "cursor", "org"],
        KeyCall::AgentReach => &["name", "org"],
        KeyCall::Usage(_) => &["name", "org", "hours"],
        KeyCall::SuspendAgent | KeyCall::ResumeAgent | KeyCall::ShowControls(_) | KeyCall::SetControls(_) => {
            &["name", "org"]
        }
        KeyCall::Create
        | KeyCall::Options
        | KeyCall::Me
        | KeyCall::Show(_)
        | KeyCall::Rotate(_)
        | KeyCall::Edit(_)
        | KeyCall::RevokeAll => &[],
    }
}

/// The value of [`IGNORED`]. `None` if the whole query was understood.
pub(super) fn ignored(query: &str, known: &[&str]) -> Option<HeaderValue> {
    let given: BTreeMap<_, _> = form_urlencoded::parse(query.as_bytes()).collect();
    let is_understood =
        |name: &str, value: &str| known.contains(&name) && (value.is_empty() || is_filter(name, value));
    let names: Vec<String> = given
        .iter()
        .filter(|(name, value)| !is_understood(name, value))
        .take(MAX_NAMES)
        .map(|(name, _)| shown(name))
        .collect();
    if names.is_empty() {
        return None;
    }
    HeaderValue::try_from(names.join(", ")).ok()
}

fn shown(name: &str) -> String {
    if name.is_empty() || name.len() > MAX_NAME_BYTES || may_hold_credential(name) {
        return "(not shown)".into();
    }
    form_urlencoded::byte_serialize(name.as_bytes()).collect()
}
