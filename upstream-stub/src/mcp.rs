//! A stateless MCP server with two tools. It checks nobody, as many real ones do not.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use serde_json::{Value, json};

/// The name and the description of each tool, and what it answers.
const TOOLS: [(&str, &str, &str); 2] = [
    ("search_orders", "Finds orders", "Order 7: two lamps, paid"),
    ("refund", "Pays an order back", "Order 7 is refunded"),
];

pub fn routes() -> Router {
    Router::new().route("/mcp", post(answer))
}

async fn answer(Json(message): Json<Value>) -> Response {
    let (Some(id), Some(method)) = (message.get("id"), message["method"].as_str()) else {
        return StatusCode::ACCEPTED.into_response();
    };
    Json(match result(method, &message["params"]) {
        Ok(result) => json!({ "jsonrpc": "2.0", "id": id, "result": result }),
        Err((code, text)) => {
            json!({ "jsonrpc": "2.0", "id": id, "error": { "code": code, "message": text } })
        }
    })
    .into_response()
}

fn result(method: &str, params: &Value) -> Result<Value, (i32, &'static str)> {
    match method {
        "initialize" => Ok(json!({
            "protocolVersion": "2025-06-18",
            "capabilities": { "tools": {} },
            "serverInfo": { "name": "upstream-stub", "version": env!("CARGO_PKG_VERSION") },
        })),
        "ping" => Ok(json!({})),
        "tools/list" => {
            let describe = |(name, description, _)| json!({ "name": name, "description": description, "inputSchema": { "type": "object" } });
            Ok(json!({ "tools": TOOLS.map(describe) }))
        }
        "tools/call" => {
            let tool = TOOLS.into_iter().find(|(name, ..)| params["name"] == *name);
            let (.., text) = tool.ok_or((-32602, "Unknown tool"))?;
            Ok(json!({ "content": [{ "type": "text", "text": text }] }))
        }
        _ => Err((-32601, "Method not found")),
    }
}
