//! The access log: one JSON line for each request, written by hand because it is on the hot path.

use std::cell::RefCell;
use std::time::Duration;

use super::logs::ACCESS;
use crate::policy::{Holder, Identity, UnixTime};
use crate::text::{is_unprintable, may_hold_credential};

/// Text that a client chose is cut to this many bytes.
const MAX_CLIENT_TEXT: usize = 256;

#[derive(Default)]
pub struct AccessLine<'a> {
    pub since_epoch: Duration,
    pub request_id: &'a str,
    pub client: &'a str,
    pub method: Option<&'a str>,
    /// Without the query.
    pub path: Option<&'a str>,
    pub route: Option<&'a str>,
    pub mcp_method: Option<&'a str>,
    pub tool: Option<&'a str>,
    pub status: u16,
    pub reason: &'a str,
    pub shadow_reason: Option<&'a str>,
    pub identity: Option<&'a Identity>,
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
        text(out, "method", self.method.map(from_client));
        text(out, "path", self.path.map(from_client));
        text(out, "route", self.route);
        text(out, "mcp_method", self.mcp_method.map(from_client));
        text(out, "tool", self.tool.map(from_client));
        number(out, "status", self.status.into());
        text(out, "reason", Some(self.reason));
        text(out, "shadow_reason", self.shadow_reason);
        if let Some(identity) = self.identity {
            text(out, "auth", Some(identity.kind().as_str()));
            text(out, "subject", Some(identity.subject()));
            text(out, "org", identity.org());
            if let Holder::Key { name, .. } = identity.holder() {
                text(out, "agent", Some(name));
            }
            text(out, "client_id", identity.client_id());
            if let Some(lineage) = identity.lineage() {
                text(out, "parent", Some(&lineage.parent));
                text(out, "label", Some(&lineage.label));
            }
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
}

/// Clients do put credentials in the wrong place.
pub(super) fn from_client(value: &str) -> &str {
    let value = value
        .get(..value.floor_char_boundary(MAX_CLIENT_TEXT))
        .unwrap_or_default();
    if may_hold_credential(value) {
        "(redacted)"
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

fn string(out: &mut Vec<u8>, value: &str) {
    out.push(b'"');
    if value.bytes().fold(true, |plain, byte| {
        plain & (b' '..=b'~').contains(&byte) & (byte != b'"') & (byte != b'\\')
    }) {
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
