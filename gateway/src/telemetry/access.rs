//! The access log: one JSON line for each request, written by hand because it is on the hot path.
//!
//! A line holds all that `decide` went by, so that the request can be judged again under another config.

use std::cell::RefCell;
use std::time::Duration;

use super::logs::ACCESS;
use crate::policy::{Aal, Carrier, Holder, Identity, McpMessage, Scopes, UnixTime};
use crate::text::{is_unprintable, may_hold_credential};

/// Text that a client chose is cut to this many bytes.
pub const MAX_CLIENT_TEXT: usize = 256;
/// Stands for text of a client's that may hold a credential.
pub const REDACTED: &str = "(redacted)";
/// A list from a credential is cut where it would pass this many bytes.
const MAX_LIST: usize = 2048;

/// For each byte, whether it stands for itself in a JSON string. Looking it up is cheaper than working it out.
#[expect(clippy::indexing_slicing, reason = "it runs when the gateway is compiled")]
static IS_PLAIN: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = b' ';
    while byte <= b'~' {
        table[byte as usize] = byte != b'"' && byte != b'\\';
        byte += 1;
    }
    table
};

#[derive(Default)]
pub struct AccessLine<'a> {
    pub since_epoch: Duration,
    pub request_id: &'a str,
    pub client: &'a str,
    pub method: Option<&'a str>,
    /// As it was sent.
    pub host: Option<&'a str>,
    /// Without the query.
    pub path: Option<&'a str>,
    pub route: Option<&'a str>,
    pub message: Option<&'a McpMessage>,
    pub is_websocket_handshake: bool,
    /// The page that asks, if it is of another site and that bears on the decision.
    pub origin: Option<&'a str>,
    pub status: u16,
    pub reason: &'a str,
    pub shadow_reason: Option<&'a str>,
    pub identity: Option<&'a Identity>,
    pub roles: &'a [Box<str>],
    /// The credential's own scopes, if the config made others of them.
    pub own_scopes: Option<&'a Scopes>,
    pub carrier: Option<Carrier>,
    pub agent_id: Option<&'a str>,
    pub traceparent: Option<&'a str>,
    /// The protocol of an `Upgrade` header, which the upstream was not offered.
    pub upgrade_dropped: Option<&'a str>,
    pub upstream: Option<&'a str>,
    pub upstream_error: Option<&'a str>,
    pub in_gateway: Duration,
    pub in_upstream: Option<Duration>,
}

#[derive(Default)]
struct Scratch {
    line: Vec<u8>,
    second: u64,
    /// `second` as a date and time, formatted once for all the lines of that second.
    second_text: String,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl AccessLine<'_> {
    pub fn write(&self) {
        SCRATCH.with_borrow_mut(|scratch| {
            if scratch.second != self.since_epoch.as_secs() {
                scratch.second = self.since_epoch.as_secs();
                scratch.second_text = (UnixTime::from_seconds(0) + self.since_epoch)
                    .to_string()
                    .replace('Z', "");
            }
            let out = &mut scratch.line;
            out.clear();
            out.extend_from_slice(b"{\"time\":\"");
            out.extend_from_slice(scratch.second_text.as_bytes());
            thousandths(out, self.since_epoch.subsec_millis());
            out.extend_from_slice(b"Z\"");
            self.fields(out);
            out.extend_from_slice(b"}\n");
            ACCESS.push(out);
        });
    }

    fn fields(&self, out: &mut Vec<u8>) {
        text(out, "request_id", Some(self.request_id));
        text(out, "client", Some(self.client));
        client_text(out, "method", self.method);
        client_text(out, "host", self.host.map(bare_host));
        client_text(out, "path", self.path);
        text(out, "route", self.route);
        if let Some(message) = self.message {
            message_fields(out, message);
        }
        flag(out, "websocket", self.is_websocket_handshake);
        client_text(out, "origin", self.origin.map(bare_origin));
        number(out, "status", self.status.into());
        text(out, "reason", Some(self.reason));
        text(out, "shadow_reason", self.shadow_reason);
        if let Some(identity) = self.identity {
            self.caller_fields(out, identity);
        }
        text(out, "agent_id", self.agent_id.map(from_client));
        text(out, "traceparent", self.traceparent.map(from_client));
        text(out, "upgrade_dropped", self.upgrade_dropped.map(from_client));
        text(out, "upstream", self.upstream);
        text(out, "upstream_error", self.upstream_error);
        for (name, time) in [
            ("gateway_ms", Some(self.in_gateway)),
            ("upstream_ms", self.in_upstream),
        ] {
            if let Some(time) = time {
                number(out, name, time.as_millis() as u64);
                thousandths(out, time.subsec_micros());
            }
        }
    }

    fn caller_fields(&self, out: &mut Vec<u8>, identity: &Identity) {
        word(out, "auth", Some(identity.kind().as_str()));
        word(out, "via", self.carrier.map(Carrier::as_str));
        text(out, "subject", Some(identity.subject()));
        text(out, "org", identity.org());
        text(out, "issuer", identity.issuer());
        text(out, "agent", identity.agent());
        if let Holder::Key { key_type, .. } = identity.holder() {
            word(out, "key_type", Some(key_type.as_str()));
        }
        text(out, "client_id", identity.client_id());
        if let Some(lineage) = identity.lineage() {
            text(out, "parent", Some(&lineage.parent));
            text(out, "label", Some(&lineage.label));
        }
        list(out, "scopes", identity.scopes().iter());
        if let Some(scopes) = self.own_scopes {
            list(out, "own_scopes", scopes.iter());
        }
        if !self.roles.is_empty() {
            list(out, "roles", self.roles.iter().map(AsRef::as_ref));
        }
        word(out, "aal", identity.aal().map(Aal::as_str));
        if let Some(passed_at) = identity.second_factor_at() {
            let age = (UnixTime::from_seconds(0) + self.since_epoch).seconds_since(passed_at);
            number(out, "mfa_age", age.try_into().unwrap_or(0));
        }
    }
}

fn message_fields(out: &mut Vec<u8>, message: &McpMessage) {
    client_text(out, "mcp_method", message.method());
    client_text(out, "tool", message.tool());
    flag(out, "mcp_response", *message == McpMessage::Response);
    if let McpMessage::Method { topics, .. } = message {
        flag(out, "mcp_resources", topics.resources);
        flag(out, "mcp_prompts", topics.prompts);
        flag(out, "mcp_other_topics", topics.unknown);
    }
}

/// Anything beside a name and a port may be a password or a query.
fn bare_host(host: &str) -> &str {
    if is_bare(host) { host } else { REDACTED }
}

/// To keep a part of any other would make it pass, in a replay, for an origin that the config lists.
fn bare_origin(origin: &str) -> &str {
    if origin.splitn(2, "://").all(is_bare) {
        origin
    } else {
        REDACTED
    }
}

fn is_bare(text: &str) -> bool {
    text.bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'_' | b':' | b'[' | b']'))
}

/// Clients do put credentials in the wrong place.
pub(super) fn from_client(value: &str) -> &str {
    let value = value
        .get(..value.floor_char_boundary(MAX_CLIENT_TEXT))
        .unwrap_or_default();
    if may_hold_credential(value) {
        REDACTED
    } else {
        value
    }
}

#[inline]
fn field(out: &mut Vec<u8>, name: &str) {
    out.extend_from_slice(b",\"");
    out.extend_from_slice(name.as_bytes());
    out.extend_from_slice(b"\":");
}

#[inline]
fn flag(out: &mut Vec<u8>, name: &str, is_set: bool) {
    if is_set {
        field(out, name);
        out.extend_from_slice(b"true");
    }
}

/// Marks the field `name` as cut short, so that nobody takes its start for the whole.
#[cold]
fn mark_as_cut(out: &mut Vec<u8>, name: &str) {
    flag(out, &format!("{name}_cut"), true);
}

/// Text that a client chose, and that a decision went by.
#[inline(always)]
fn client_text(out: &mut Vec<u8>, name: &str, value: Option<&str>) {
    text(out, name, value.map(from_client));
    if value.is_some_and(|value| value.len() > MAX_CLIENT_TEXT) {
        mark_as_cut(out, name);
    }
}

fn list<'a>(out: &mut Vec<u8>, name: &str, items: impl Iterator<Item = &'a str>) {
    field(out, name);
    out.push(b'[');
    let start = out.len();
    for item in items {
        if out.len() - start + item.len() > MAX_LIST {
            out.push(b']');
            return mark_as_cut(out, name);
        }
        if out.len() > start {
            out.push(b',');
        }
        string(out, item);
    }
    out.push(b']');
}

fn number(out: &mut Vec<u8>, name: &str, value: u64) {
    field(out, name);
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

/// A decimal point and the last three digits of `value`.
fn thousandths(out: &mut Vec<u8>, value: u32) {
    let digit = |unit: u32| b'0' + (value / unit % 10) as u8;
    out.extend_from_slice(&[b'.', digit(100), digit(10), digit(1)]);
}

#[inline]
fn text(out: &mut Vec<u8>, name: &str, value: Option<&str>) {
    if let Some(value) = value {
        field(out, name);
        string(out, value);
    }
}

/// One of the gateway's own words, which needs no escape.
#[inline]
fn word(out: &mut Vec<u8>, name: &str, value: Option<&'static str>) {
    if let Some(value) = value {
        field(out, name);
        out.push(b'"');
        out.extend_from_slice(value.as_bytes());
        out.push(b'"');
    }
}

fn string(out: &mut Vec<u8>, value: &str) {
    out.push(b'"');
    if is_plain(value) {
        out.extend_from_slice(value.as_bytes());
    } else {
        for c in value.chars() {
            if is_unprintable(c) || matches!(c, '"' | '\\') {
                out.extend_from_slice(format!("\\u{:04x}", u32::from(c)).as_bytes());
            } else {
                out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
            }
        }
    }
    out.push(b'"');
}

/// Whether the text needs no escape. Eight bytes are looked up between two branches.
fn is_plain(text: &str) -> bool {
    let are_plain = |bytes: &[u8]| {
        let flags = bytes
            .iter()
            .map(|byte| IS_PLAIN.get(usize::from(*byte)) == Some(&true));
        flags.fold(true, |all, one| all & one)
    };
    let (blocks, rest) = text.as_bytes().as_chunks::<8>();
    blocks.iter().all(|block| are_plain(block)) && are_plain(rest)
}
