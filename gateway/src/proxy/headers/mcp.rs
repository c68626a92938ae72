//! What differs in the header that an MCP server gets.

use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_TYPE, RANGE};
use http::{HeaderName, HeaderValue, Method};
use pingora::http::RequestHeader;

use super::spoofable::{is_spelling_of, is_usual_spelling};
use crate::mcp::{METHOD, NAME, SESSION_ID};
use crate::proxy::error::UpstreamError;

/// The gateway has checked or set these under their own names, so they pass under no other.
static CHECKED: [HeaderName; 6] = [
    SESSION_ID,
    METHOD,
    NAME,
    CONTENT_TYPE,
    CONTENT_ENCODING,
    ACCEPT_ENCODING,
];

/// Gives the server its own id of the session, and asks for an answer that is whole and not compressed, which is
/// what the filter can read.
pub(in crate::proxy) fn for_mcp_server(
    head: &mut RequestHeader,
    session: Option<HeaderValue>,
) -> Result<(), UpstreamError> {
    let is_disguised = |name: &HeaderName| {
        let is_like = |checked: &HeaderName| {
            name.as_str().len() == checked.as_str().len() && is_spelling_of(name, checked)
        };
        CHECKED.iter().any(is_like) && !is_usual_spelling(name, None)
    };
    let unwanted = head
        .headers
        .keys()
        .filter(|name| *name == RANGE || is_disguised(name));
    for name in Vec::from_iter(unwanted.cloned()) {
        head.remove_header(&name);
    }
    let identity = (ACCEPT_ENCODING, const { HeaderValue::from_static("identity") });
    // The client's `Connection` may have named the type that was checked.
    let lacks_type = head.method == Method::POST && !head.headers.contains_key(CONTENT_TYPE);
    let json = lacks_type.then_some((
        CONTENT_TYPE,
        const { HeaderValue::from_static("application/json") },
    ));
    let session = session.map(|id| (SESSION_ID, id));
    for (name, value) in [session, json, Some(identity)].into_iter().flatten() {
        head.insert_header(name, value)
            .map_err(|_| UpstreamError::Internal)?;
    }
    Ok(())
}
