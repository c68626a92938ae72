//! Takes the tools that a caller may not call out of a server's answer, piece by piece.
//!
//! Every answer is filtered, whatever was asked: a server may send a list on another request's stream.

use http::header::CONTENT_TYPE;
use http::{Method, response};

use super::events::Events;
use super::scanner::{Output, Scanner};
use super::{is_encoded, is_media_type};

/// The answer may hold a list that the gateway cannot read, so no more of it may be delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unreadable;

/// The filter of one answer's body. It holds back nothing but the one tool that it is in the middle of.
pub struct AnswerFilter {
    scanner: Scanner,
    /// `None` unless the answer is an event stream.
    events: Option<Events>,
}

impl AnswerFilter {
    /// For the answer to a request with this method.
    pub fn of(method: &Method, head: &response::Parts) -> Result<Self, Unreadable> {
        if is_encoded(&head.headers) {
            return Err(Unreadable);
        }
        let content_type = head.headers.get(CONTENT_TYPE);
        if content_type.is_some_and(|value| is_media_type(value.as_bytes(), "text/event-stream")) {
            return Ok(Self {
                scanner: Scanner::of_result(),
                events: Some(Events::default()),
            });
        }
        // Frameworks put whole pages under errors and the end of a session.
        let carries_result = head.status.is_success() && method != Method::DELETE;
        Ok(Self {
            scanner: if carries_result {
                Scanner::of_result()
            } else {
                Scanner::of_json_or_text()
            },
            events: None,
        })
    }

    pub fn is_event_stream(&self) -> bool {
        self.events.is_some()
    }

    /// Adds to `out` what the client gets of `piece`. `may_call` is asked about each tool's name.
    pub fn push(
        &mut self,
        piece: &[u8],
        may_call: &dyn Fn(&str) -> bool,
        out: &mut Vec<u8>,
    ) -> Result<(), Unreadable> {
        let output = &mut Output { bytes: out, may_call };
        match &mut self.events {
            Some(events) => events.push(piece, &mut self.scanner, output),
            None => self.scanner.push(piece, output),
        }
    }

    /// For the end of the body, which must not be in the middle of a message.
    pub fn finish(&self) -> Result<(), Unreadable> {
        self.scanner.finish()
    }

    /// The memory that the tool in hand takes.
    pub fn held_bytes(&self) -> usize {
        self.scanner.held_bytes()
    }
}
