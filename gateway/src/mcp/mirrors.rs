//! `Mcp-Method` and `Mcp-Name`, which repeat parts of a message. The gateway decides on the body, and something
//! behind it may go by these, so they must say the same.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::{HeaderMap, HeaderName};

use super::json::Members;

pub const METHOD: HeaderName = HeaderName::from_static("mcp-method");
pub const NAME: HeaderName = HeaderName::from_static("mcp-name");

/// `method` is `None` for a response.
pub(super) fn check(
    headers: &HeaderMap,
    method: Option<&str>,
    params: &Members<'_>,
) -> Result<(), &'static str> {
    let mut methods = headers.get_all(METHOD).iter();
    if methods.any(|said| Some(said.as_bytes()) != method.map(str::as_bytes)) {
        return Err("The Mcp-Method header contradicts the body");
    }
    for said in headers.get_all(NAME) {
        let key = match method.and_then(|method| method.split('/').next()) {
            Some("resources") => "uri",
            Some("tasks") => "taskId",
            _ => "name",
        };
        if !params
            .text(key)?
            .is_some_and(|name| spells(said.as_bytes(), name))
        {
            return Err("The Mcp-Name header contradicts the body");
        }
    }
    Ok(())
}

/// A name that cannot stand in a header is sent as `=?base64?…?=`.
fn spells(header: &[u8], name: &str) -> bool {
    let encoded = header
        .strip_prefix(b"=?base64?")
        .and_then(|rest| rest.strip_suffix(b"?="));
    match encoded {
        Some(encoded) => STANDARD.decode(encoded).is_ok_and(|text| text == name.as_bytes()),
        None => header == name.as_bytes(),
    }
}
