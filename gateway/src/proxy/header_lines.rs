//! Headers that go straight into an HTTP/1 head.

use http::header::HOST;
use http::{HeaderName, HeaderValue};

use crate::policy::Identity;

/// Room for the lines of a usual request.
const FIRST_SIZE: usize = 512;

/// Header lines as they are sent. The gateway adds a dozen headers to each request and never reads them again, and
/// a `HeaderMap` would take several times as long over them. None of them may frame a message: pingora, which does
/// the framing, does not see them.
#[derive(Default)]
pub(super) struct HeaderLines(Vec<u8>);

impl HeaderLines {
    pub fn with_usual_room() -> Self {
        Self(Vec::with_capacity(FIRST_SIZE))
    }

    pub fn push(&mut self, name: &HeaderName, value: &HeaderValue) {
        // pingora, too, writes this name with a capital, and those that it does not know in lower case.
        let name = if name == HOST { "Host" } else { name.as_str() };
        self.write(name, value.as_bytes());
    }

    pub fn push_identity(&mut self, identity: &Identity) {
        for (name, value) in identity.headers() {
            self.write(name.as_str(), value);
        }
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Private, so that only values which cannot hold a line break get here.
    #[inline]
    fn write(&mut self, name: &str, value: &[u8]) {
        self.0.extend_from_slice(name.as_bytes());
        self.0.extend_from_slice(b": ");
        self.0.extend_from_slice(value);
        self.0.extend_from_slice(b"\r\n");
    }
}
