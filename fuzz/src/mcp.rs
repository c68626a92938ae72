//! MCP messages and answers, held to what a whole JSON parser makes of them.

use aaf_gateway::mcp::{self, AnswerFilter};
use http::{HeaderMap, Method, Response};
use serde_json::Value;

/// A message that is accepted names the same method and tool for a parser that ignores letter case and takes the
/// last of two keys. Returns whether it was accepted.
pub fn mcp_message(bytes: &[u8]) -> bool {
    let Ok(envelope) = mcp::read(&HeaderMap::new(), bytes) else {
        return false;
    };
    // `arguments` and `id` may hold what this parser refuses, such as a lone surrogate or a huge number.
    let Ok(parsed) = serde_json::from_slice::<Value>(bytes) else {
        serde_json::from_slice::<serde::de::IgnoredAny>(bytes).expect("it is one JSON value");
        return true;
    };
    let method = only_member(&parsed, "method").map(|method| method.as_str().unwrap());
    assert_eq!(envelope.message.method(), method);
    let name = || only_member(only_member(&parsed, "params")?, "name")?.as_str();
    let tool = (method == Some("tools/call")).then(|| name().expect("a call names its tool"));
    assert_eq!(envelope.message.tool(), tool);
    let id = envelope.id.map(|id| serde_json::from_str::<Value>(id).unwrap());
    assert_eq!(id.as_ref(), only_member(&parsed, "id"));
    true
}

fn only_member<'a>(object: &'a Value, name: &str) -> Option<&'a Value> {
    let members = object.as_object().unwrap().iter();
    let mut found = members.filter(|(key, _)| key.to_uppercase().to_lowercase() == name);
    let (first, second) = (found.next(), found.next());
    assert!(second.is_none());
    first.map(|(_, value)| value)
}

/// As JSON and as an event stream, an answer comes out the same in pieces of any size. What is delivered of valid
/// JSON is that JSON without its refused tools. Returns whether a tool was taken out.
pub fn mcp_answer(bytes: &[u8]) -> bool {
    let messages_of_json = |body: &[u8]| vec![serde_json::from_slice(body).ok()];
    let as_json = holds("application/json", bytes, &messages_of_json);
    holds("text/event-stream", bytes, &messages_of_events) || as_json
}

/// Gives each message of a body, or `None` for one that is no JSON.
type Parse<'a> = &'a dyn Fn(&[u8]) -> Vec<Option<Value>>;

fn holds(content_type: &str, body: &[u8], messages: Parse<'_>) -> bool {
    let whole = filtered(content_type, body, usize::MAX);
    for size in [1, 7] {
        assert_eq!(filtered(content_type, body, size), whole);
    }
    let Some(delivered) = whole else { return false };
    let (sent, received) = (messages(body), messages(&delivered));
    assert_eq!(sent.len(), received.len());
    for (sent, received) in sent.iter().zip(&received) {
        assert_eq!(
            received.clone().map(edited),
            *received,
            "a refused tool was delivered"
        );
        if sent.is_some() {
            assert_eq!(sent.clone().map(edited), *received);
        }
    }
    sent != received
}

fn may_call(tool: &str) -> bool {
    !tool.contains("fund")
}

fn filtered(content_type: &str, body: &[u8], piece_size: usize) -> Option<Vec<u8>> {
    let head = Response::builder().header("content-type", content_type).body(());
    let mut filter = AnswerFilter::of(&Method::POST, &head.unwrap().into_parts().0).unwrap();
    let mut out = Vec::new();
    for piece in body.chunks(piece_size) {
        filter.push(piece, &may_call, &mut out).ok()?;
    }
    filter.finish().ok().map(|()| out)
}

/// What the filter is meant to do, on a parsed message.
fn edited(mut message: Value) -> Value {
    if let Value::Array(batch) = message {
        return batch.into_iter().map(edited).collect();
    }
    for result in members_named(&mut message, "result") {
        members_named(result, "cacheScope").for_each(|scope| *scope = "private".into());
        for tools in members_named(result, "tools").filter_map(Value::as_array_mut) {
            tools.retain(|tool| tool["name"].as_str().is_some_and(may_call));
        }
    }
    message
}

fn members_named<'a>(object: &'a mut Value, name: &'a str) -> impl Iterator<Item = &'a mut Value> {
    let members = object.as_object_mut().into_iter().flatten();
    members.filter_map(move |(key, value)| key.eq_ignore_ascii_case(name).then_some(value))
}

/// The data of each whole event, as a lenient client reads it.
fn messages_of_events(stream: &[u8]) -> Vec<Option<Value>> {
    let text = String::from_utf8_lossy(stream)
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    let mut messages = Vec::new();
    let mut data = String::new();
    for line in text.split_inclusive('\n') {
        if line == "\n" {
            messages.push(serde_json::from_str(&std::mem::take(&mut data)).ok());
        } else if let Some(value) = line
            .strip_prefix('\u{feff}')
            .unwrap_or(line)
            .strip_prefix("data:")
        {
            data += value;
        }
    }
    messages
}
