//! Actions, kept in memory for each organization.

use std::collections::VecDeque;
use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use crate::caller::Caller;

/// Past this many, the oldest are forgotten.
const KEPT: usize = 1000;

type Actions = Arc<Mutex<VecDeque<Value>>>;

#[derive(Deserialize)]
struct Submission {
    tool: String,
    operation: String,
    #[serde(default)]
    params: Value,
}

pub fn routes() -> Router {
    Router::new()
        .route("/v1/actions", get(list).post(submit))
        .route("/v1/actions/{id}", get(show))
        .with_state(Actions::default())
}

async fn submit(State(actions): State<Actions>, caller: Caller, body: Bytes) -> Response {
    let Ok(Submission {
        tool,
        operation,
        params,
    }) = serde_json::from_slice(&body)
    else {
        return caller.refuse(
            StatusCode::BAD_REQUEST,
            "The body must be JSON with tool, operation and params",
        );
    };
    let id = format!("act_{:016x}", rand::random::<u64>());
    let org = caller.get("org_id");
    let action = json!({ "id": id, "status": "pending", "org": org, "tool": tool, "operation": operation, "params": params });
    let mut actions = actions.lock().await;
    actions.push_front(action.clone());
    actions.truncate(KEPT);
    caller.answer(StatusCode::CREATED, action)
}

async fn list(State(actions): State<Actions>, caller: Caller) -> Response {
    let actions = actions.lock().await;
    let own: Vec<&Value> = actions
        .iter()
        .filter(|action| belongs_to(action, &caller))
        .collect();
    caller.answer(StatusCode::OK, json!({ "actions": own }))
}

async fn show(State(actions): State<Actions>, Path(id): Path<String>, caller: Caller) -> Response {
    match actions
        .lock()
        .await
        .iter()
        .find(|action| action["id"] == id && belongs_to(action, &caller))
    {
        Some(action) => caller.answer(StatusCode::OK, action.clone()),
        None => caller.refuse(StatusCode::NOT_FOUND, "No such action"),
    }
}

fn belongs_to(action: &Value, caller: &Caller) -> bool {
    caller.get("org_id").is_some_and(|org| action["org"] == org)
}
