//! The one JSON-RPC message of a POST.

use http::HeaderMap;
use http::header::CONTENT_TYPE;

use super::json::{self, Members, Value};
use super::{is_encoded, is_media_type, malformed, mirrors};
use crate::policy::{Denial, McpMessage, Topics};

/// Limit (MCP): Bytes in a method's name, a tool's name or an `id`.
const MAX_NAME: usize = 1024;

const ENVELOPE_KEYS: [&str; 6] = ["jsonrpc", "id", "method", "params", "result", "error"];
const NOT_A_MESSAGE: &str = "The body is not a JSON-RPC 2.0 request, notification or response";

/// A message, with what an answer to it must repeat.
#[derive(Debug)]
pub struct Envelope<'a> {
    pub message: McpMessage,
    /// As it was written. `None` for a notification.
    pub id: Option<&'a str>,
}

/// Refuses a POST whose headers would have a server read its body as anything but plain JSON in UTF-8.
pub fn check_headers(headers: &HeaderMap) -> Result<(), Denial> {
    if is_encoded(headers) {
        return Err(malformed("An MCP message cannot have a Content-Encoding"));
    }
    let mut types = headers.get_all(CONTENT_TYPE).iter();
    match (types.next(), types.next()) {
        (Some(only), None) if is_json_in_utf8(only.as_bytes()) => Ok(()),
        _ => Err(malformed(
            "An MCP message needs Content-Type: application/json, in UTF-8",
        )),
    }
}

/// Reads a POST's body, and holds the headers that repeat parts of it to what it says.
pub fn read<'a>(headers: &HeaderMap, body: &'a [u8]) -> Result<Envelope<'a>, Denial> {
    let text = str::from_utf8(body).map_err(|_| malformed("The body is not UTF-8"))?;
    match json::read(text).map_err(malformed)? {
        Value::Object(members) => envelope(headers, &members).map_err(malformed),
        _ => Err(malformed(NOT_A_MESSAGE)),
    }
}

fn is_json_in_utf8(content_type: &[u8]) -> bool {
    let is_harmless = |parameter: &[u8]| {
        let harmless: [&[u8]; 3] = [b"", b"charset=utf-8", b"charset=\"utf-8\""];
        let parameter = parameter.trim_ascii();
        harmless.iter().any(|text| parameter.eq_ignore_ascii_case(text))
    };
    let mut parameters = content_type.split(|byte| *byte == b';').skip(1);
    is_media_type(content_type, "application/json") && parameters.all(is_harmless)
}

fn envelope<'a>(headers: &HeaderMap, members: &Members<'a>) -> Result<Envelope<'a>, &'static str> {
    let has_foreign_key = members.iter().any(|(key, _)| !ENVELOPE_KEYS.contains(&key));
    if has_foreign_key || members.text("jsonrpc")? != Some("2.0") {
        return Err(NOT_A_MESSAGE);
    }
    let id = match members.get("id")? {
        Some(Value::Raw(id)) => Some(*id),
        _ => None,
    };
    let has_id = id.is_some_and(is_valid_id);
    let outcomes = (members.get("result")?, members.get("error")?);
    let no_params = Members::default();
    let params = match members.get("params")? {
        None => None,
        Some(Value::Object(params)) => Some(params),
        Some(_) => return Err("The message's params are not an object"),
    };
    let message = match (members.get("method")?, outcomes) {
        (Some(Value::Text(method)), (None, None)) if has_id || id.is_none() => {
            request(name(method)?, has_id, params.unwrap_or(&no_params))?
        }
        (None, (Some(_), None)) if has_id && params.is_none() => McpMessage::Response,
        // An error has no id if its request could not be read.
        (None, (None, Some(_))) if (has_id || id.is_none_or(|id| id == "null")) && params.is_none() => {
            McpMessage::Response
        }
        _ => return Err(NOT_A_MESSAGE),
    };
    mirrors::check(headers, message.method(), params.unwrap_or(&no_params))?;
    Ok(Envelope { message, id })
}

/// A string or a number.
fn is_valid_id(raw: &str) -> bool {
    raw.len() <= MAX_NAME && raw.starts_with(|first| matches!(first, '"' | '-' | '0'..='9'))
}

fn name(text: &str) -> Result<&str, &'static str> {
    if text.is_empty() || text.len() > MAX_NAME || text.contains(char::is_control) {
        return Err("A method's or tool's name is empty, too long, or has a control character");
    }
    Ok(text)
}

fn request(method: &str, has_id: bool, params: &Members<'_>) -> Result<McpMessage, &'static str> {
    let topics = match method {
        McpMessage::TOOL_CALL if !has_id => return Err("A tools/call needs an id"),
        McpMessage::TOOL_CALL => {
            let tool = params.text("name")?.ok_or("A tools/call needs params.name")?;
            return Ok(McpMessage::ToolCall(name(tool)?.into()));
        }
        McpMessage::COMPLETION => completed_topics(params)?,
        McpMessage::SUBSCRIPTION => subscribed_topics(params)?,
        _ => Topics::default(),
    };
    Ok(McpMessage::Method {
        name: method.into(),
        topics,
    })
}

fn completed_topics(params: &Members<'_>) -> Result<Topics, &'static str> {
    let kind = match params.get("ref")? {
        Some(Value::Object(reference)) => reference.text("type")?,
        _ => None,
    };
    let mut topics = Topics::default();
    match kind {
        Some("ref/resource") => topics.resources = true,
        Some("ref/prompt") => topics.prompts = true,
        _ => topics.unknown = true,
    }
    Ok(topics)
}

fn subscribed_topics(params: &Members<'_>) -> Result<Topics, &'static str> {
    let Some(Value::Object(wanted)) = params.get("notifications")? else {
        return Err("A subscriptions/listen needs params.notifications");
    };
    let mut topics = Topics::default();
    for (key, _) in wanted
        .iter()
        .filter(|(_, value)| !matches!(value, Value::Nothing))
    {
        match key {
            "toolsListChanged" => {}
            "resourcesListChanged" | "resourceSubscriptions" => topics.resources = true,
            "promptsListChanged" => topics.prompts = true,
            _ => topics.unknown = true,
        }
    }
    Ok(topics)
}
