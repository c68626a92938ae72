//! MFA recovery codes. Which assurance level each route needs is the gateway's to enforce.

use std::collections::HashMap;
use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::{delete, get, post};
use rand::seq::IndexedRandom;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use crate::caller::Caller;

const CODES: usize = 10;
const MAX_USERS: usize = 10_000;
/// Without the characters that are mistaken for each other.
const ALPHABET: &[u8] = b"ABCDEFGHJKLMNPQRSTUVWXYZ23456789";

type Users = Arc<Mutex<HashMap<String, User>>>;

struct User {
    unused_codes: Vec<String>,
    has_totp_factor: bool,
}

pub fn routes() -> Router {
    Router::new()
        .route("/v1/mfa/recovery-codes/generate", post(generate))
        .route("/v1/mfa/recovery-codes/status", get(status))
        .route("/v1/mfa/recovery-codes/verify", post(verify))
        .route("/v1/mfa/recovery-codes", delete(purge))
        .with_state(Users::default())
}

/// Replaces any earlier codes. Whoever gets here is at aal2, and so has a factor.
async fn generate(State(users): State<Users>, caller: Caller) -> Response {
    let mut users = users.lock().await;
    if users.len() >= MAX_USERS && !users.contains_key(caller.subject()) {
        return caller.refuse(StatusCode::INSUFFICIENT_STORAGE, "The stub is full: restart it");
    }
    let codes: Vec<String> = (0..CODES)
        .map(|_| [group(), group(), group()].join("-"))
        .collect();
    users.insert(
        caller.subject().into(),
        User {
            unused_codes: codes.clone(),
            has_totp_factor: true,
        },
    );
    caller.answer(StatusCode::OK, json!({ "codes": codes }))
}

async fn status(State(users): State<Users>, caller: Caller) -> Response {
    let users = users.lock().await;
    let (remaining, has_factor) = users
        .get(caller.subject())
        .map_or((0, true), |user| (user.unused_codes.len(), user.has_totp_factor));
    caller.answer(
        StatusCode::OK,
        json!({ "remaining": remaining, "totp_enrolled": has_factor }),
    )
}

async fn verify(State(users): State<Users>, caller: Caller, body: Bytes) -> Response {
    let body: Value = serde_json::from_slice(&body).unwrap_or_default();
    let Some(code) = body["code"].as_str().map(|code| code.trim().to_uppercase()) else {
        return caller.refuse(StatusCode::BAD_REQUEST, "The body must be JSON with a code");
    };
    let mut users = users.lock().await;
    let Some(user) = users
        .get_mut(caller.subject())
        .filter(|user| user.unused_codes.contains(&code))
    else {
        return caller.refuse(
            StatusCode::BAD_REQUEST,
            "This recovery code is wrong or has been used",
        );
    };
    user.unused_codes.retain(|unused| *unused != code);
    user.has_totp_factor = false;
    caller.answer(
        StatusCode::OK,
        json!({ "verified": true, "remaining": user.unused_codes.len(), "totp_enrolled": false }),
    )
}

async fn purge(State(users): State<Users>, caller: Caller) -> Response {
    let deleted = users
        .lock()
        .await
        .get_mut(caller.subject())
        .map_or(0, |user| user.unused_codes.drain(..).count());
    caller.answer(StatusCode::OK, json!({ "deleted": deleted }))
}

fn group() -> String {
    (0..4)
        .filter_map(|_| ALPHABET.choose(&mut rand::rng()))
        .map(|byte| char::from(*byte))
        .collect()
}
