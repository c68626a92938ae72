//! A refusal in JSON-RPC's own terms. Under an HTTP error, some clients would drop their whole session.

use serde_json::json;

use crate::policy::{Advice, Denial, McpMessage};

const METHOD_NOT_FOUND: i32 = -32601;

/// The body of the answer. For a tool it is a result, which a client shows to its model.
pub fn refusal(message: &McpMessage, id: Option<&str>, denial: &Denial) -> String {
    let text = match denial.advice {
        Advice::RetryAfterSeconds(1) => format!("{}; try again in 1 second", denial.message),
        Advice::RetryAfterSeconds(seconds) => format!("{}; try again in {seconds} seconds", denial.message),
        _ => denial.message.to_string(),
    };
    let (key, value) = match message {
        // The newest revision requires `resultType`, and the others ignore it.
        McpMessage::ToolCall(_) => (
            "result",
            json!({ "content": [{ "type": "text", "text": text }], "isError": true, "resultType": "complete" }),
        ),
        _ => ("error", json!({ "code": METHOD_NOT_FOUND, "message": text })),
    };
    let id = id.unwrap_or("null");
    format!(r#"{{"jsonrpc":"2.0","id":{id},"{key}":{value}}}"#)
}
