//! How much of each rate limit is left, and the headers that tell the client.

use std::fmt::Write;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue};

use super::window::Room;
use crate::policy::{Denial, LimitKind, Rate};

const RATE_LIMIT: HeaderName = HeaderName::from_static("ratelimit");
const RATE_LIMIT_POLICY: HeaderName = HeaderName::from_static("ratelimit-policy");

/// The limits that a request was held to, as they stood after it. It is empty if none applied.
#[derive(Debug, Default)]
pub struct Quotas(pub(super) Vec<Quota>);

/// One limit, and the room that is left in it.
#[derive(Debug)]
pub(super) struct Quota {
    pub kind: LimitKind,
    pub rate: Rate,
    pub room: Room,
}

impl Quotas {
    /// Adds `RateLimit-Policy` and `RateLimit` after any that are there.
    pub fn label(&self, headers: &mut HeaderMap) {
        if self.0.is_empty() {
            return;
        }
        let policy = self.list(|quota| [('q', quota.rate.requests.into()), ('w', seconds(quota.rate.per))]);
        let state = self.list(|quota| {
            [
                ('r', quota.room.remaining.into()),
                ('t', seconds(quota.room.grows_in)),
            ]
        });
        for (name, text) in [(RATE_LIMIT_POLICY, policy), (RATE_LIMIT, state)] {
            if let Ok(value) = HeaderValue::try_from(text) {
                headers.append(name, value);
            }
        }
    }

    /// For a request that was not counted. It names the full limit that takes longest to have room.
    pub(super) fn denial(&self) -> Denial {
        let full = self.0.iter().filter(|quota| quota.room.is_full());
        match full.max_by_key(|quota| quota.room.grows_in) {
            Some(quota) => Denial::retry_after(quota.kind.reason(), quota.room.grows_in),
            None => LimitKind::Route.reason().into(),
        }
    }

    /// A structured list (RFC 9651), with one item for each limit.
    fn list(&self, parameters: impl Fn(&Quota) -> [(char, u64); 2]) -> String {
        let mut text = String::with_capacity(32 * self.0.len());
        for quota in &self.0 {
            let separator = if text.is_empty() { "" } else { ", " };
            let _ = write!(text, "{separator}\"{}\"", quota.kind.as_str());
            for (name, value) in parameters(quota) {
                let _ = write!(text, ";{name}={value}");
            }
        }
        text
    }
}

/// Rounded up, so that a client which waits this long has waited enough.
fn seconds(duration: Duration) -> u64 {
    duration.as_secs() + u64::from(duration.subsec_nanos() > 0)
}
