//! The Model Context Protocol over Streamable HTTP: reading a client's message, filtering a server's lists of tools,
//! and sealing a session id. It has no I/O, and its rules about who may do what are in `policy`.

mod answer;
mod events;
mod json;
mod message;
mod mirrors;
mod refusal;
mod scanner;
mod session;

pub use answer::{AnswerFilter, Unreadable};
pub use message::{Envelope, check_headers, read};
pub use mirrors::{METHOD, NAME};
pub use refusal::refusal;
pub use session::{SESSION_ID, SessionSeal};

use crate::policy::{Denial, Reason};

pub fn malformed(cause: &'static str) -> Denial {
    Denial::new(Reason::McpMalformed, cause)
}

/// Whether a `Content-Type` names this media type, with any parameters.
fn is_media_type(content_type: &[u8], name: &str) -> bool {
    let essence = content_type.split(|byte| *byte == b';').next();
    essence.is_some_and(|essence| essence.trim_ascii().eq_ignore_ascii_case(name.as_bytes()))
}

/// Whether a message's body is compressed, or coded in some other way.
fn is_encoded(headers: &http::HeaderMap) -> bool {
    let mut codings = headers.get_all(http::header::CONTENT_ENCODING).iter();
    codings.any(|coding| !coding.as_bytes().eq_ignore_ascii_case(b"identity"))
}
