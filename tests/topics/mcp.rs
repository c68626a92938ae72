//! MCP routes: each agent gets only its own tools, lists and sessions.

mod calls;
mod config;
mod external_table;
mod limits;
mod lists;
mod messages;
mod sdks;
mod sessions;

use std::io::{ErrorKind, Write};
use std::sync::Mutex;
use std::sync::mpsc::{Sender, channel};

use aaf_tests::client::{Connection, Request, Response};
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::mock::{Mock, Seen};
use aaf_tests::wait::PATIENCE;
use serde_json::{Value, json};

/// An agent key may call `search` and the reports, but for one. It may not call `refund`.
const TOOLS: &str = r#"
[routes.mcp.tools]
search = ["actions:read"]
refund = ["approvals:write"]
"report_*" = []
"report_staff_*" = ["audit:read"]
report_staff_count = []
"#;

/// The upstream's own id of every session.
const SESSION: &str = "session-1";

const EVENT_STREAM: &str = "Content-Type: text/event-stream";
const JSON: &str = "Content-Type: application/json";

/// A gateway in front of an MCP server, and an agent's key.
struct Shop {
    env: TestEnv,
    gateway: Gateway,
    server: Mock,
    key: Key,
    /// What the server writes to a request that has `X-Scripted`. An empty piece ends the answer.
    script: Sender<Vec<u8>>,
}

impl Shop {
    fn new() -> Self {
        Self::with("", TOOLS)
    }

    /// `settings` stand at the top of the config, and `rules` at the end of the route.
    fn with(settings: &str, rules: &str) -> Self {
        let (script, pieces) = channel::<Vec<u8>>();
        let pieces = Mutex::new(pieces);
        let server = Mock::start(0, None, move |seen, to| {
            if seen.headers.get("x-scripted").is_none() {
                return answer(seen, to);
            }
            let pieces = pieces.lock().unwrap();
            while let Some(piece) = pieces
                .recv_timeout(PATIENCE)
                .ok()
                .filter(|piece| !piece.is_empty())
            {
                let _ = to.write_all(&piece);
            }
            Err(ErrorKind::ConnectionAborted.into())
        });
        let (env, gateway) = TestEnv::serving(&config(&server, settings, rules));
        Self {
            key: env.agent(),
            env,
            gateway,
            server,
            script,
        }
    }

    fn reconfigure(&self, settings: &str, rules: &str) {
        self.env.configure(&config(&self.server, settings, rules));
        self.gateway.reload();
    }

    /// A POST with no credential.
    fn post(&self, message: Value) -> Request {
        self.gateway.request("POST /mcp").json(message)
    }

    fn send(&self, message: Value) -> Response {
        self.post(message).key(&self.key).send()
    }

    /// Starts a request that the server answers with `status`, `headers` and then whatever is written.
    fn scripted(&self, request: Request, status: u16, headers: &str) -> Connection {
        self.write(format!(
            "HTTP/1.1 {status} Scripted\r\nConnection: close\r\n{headers}\r\n\r\n"
        ));
        request.header("X-Scripted", "yes").start()
    }

    fn write(&self, piece: impl Into<Vec<u8>>) {
        self.script.send(piece.into()).unwrap();
    }

    fn end_answer(&self) {
        self.write("");
    }

    #[track_caller]
    fn reason(&self, answer: &Response) -> String {
        self.gateway.logged(answer)["reason"].as_str().unwrap().into()
    }
}

fn config(server: &Mock, settings: &str, rules: &str) -> String {
    format!(
        r#"{settings}
        upstreams.shop.servers = ["{}"]
        [[routes]]
        path = "/mcp"
        upstream = "shop"
        auth = ["api_key", "jwt"]
        {rules}"#,
        server.url()
    )
}

/// Lists its tools if it is asked to, and otherwise says that all went well.
fn answer(seen: &Seen, to: &mut dyn Write) -> std::io::Result<()> {
    let message: Value = serde_json::from_slice(&seen.body).unwrap_or_default();
    let names = [
        "search",
        "refund",
        "report_daily",
        "report_staff_pay",
        "report_staff_count",
        "unlisted",
    ];
    let result = match message["method"].as_str() {
        Some("tools/list") => json!({ "tools": names.map(|name| json!({ "name": name })) }),
        _ => json!({ "ran": true }),
    };
    let body = json!({ "jsonrpc": "2.0", "id": message["id"], "result": result }).to_string();
    let length = body.len();
    let head = format!("HTTP/1.1 200 OK\r\n{JSON}\r\nMcp-Session-Id: {SESSION}\r\nContent-Length: {length}");
    to.write_all(format!("{head}\r\n\r\n{body}").as_bytes())
}

fn request(method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })
}

fn call(tool: &str) -> Value {
    request("tools/call", json!({ "name": tool, "arguments": {} }))
}

fn list() -> Value {
    request("tools/list", json!({}))
}

fn has_run(answer: &Response) -> bool {
    answer.status == 200 && answer.json()["result"]["ran"] == true
}

/// Asserts that a call was refused with a tool's result, and returns its text.
#[track_caller]
fn tool_error(answer: &Response) -> String {
    assert_eq!(answer.status, 200, "{}", answer.text());
    let result = &answer.json()["result"];
    assert_eq!(result["isError"], true, "{result}");
    assert_eq!(result["content"].as_array().unwrap().len(), 1);
    result["content"][0]["text"].as_str().unwrap().into()
}

#[track_caller]
fn names_in(message: &Value) -> Vec<&str> {
    let tools = message["result"]["tools"].as_array().unwrap();
    tools.iter().map(|tool| tool["name"].as_str().unwrap()).collect()
}
