//! Who is calling, by the gateway's identity headers and nothing else.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::assertion::AssertionCheck;

/// The `X-Auth-*` headers by the rest of their names, such as `subject` and `org_id`.
pub struct Caller(BTreeMap<String, String>);

impl Caller {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    pub fn subject(&self) -> &str {
        self.get("subject").unwrap_or_default()
    }

    /// `body` with the identity added, to show what the gateway sent.
    pub fn answer(&self, status: StatusCode, mut body: Value) -> Response {
        body["identity"] = json!(self.0);
        (status, Json(body)).into_response()
    }

    pub fn refuse(&self, status: StatusCode, message: &str) -> Response {
        let error = status
            .canonical_reason()
            .unwrap_or_default()
            .to_uppercase()
            .replace(' ', "_");
        self.answer(status, json!({ "error": error, "message": message }))
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Response;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Response> {
        let fields = request.headers.iter().filter_map(|(name, value)| {
            Some((
                name.as_str().strip_prefix("x-auth-")?.replace('-', "_"),
                value.to_str().ok()?.to_owned(),
            ))
        });
        let mut caller = Self(fields.collect());
        let assertion = caller.0.remove("assertion");
        if caller.get("type").is_none() || caller.subject().is_empty() {
            return Err(caller.refuse(
                StatusCode::UNAUTHORIZED,
                "No identity headers: call through the gateway",
            ));
        }
        if let Some(Some(check)) = request.extensions.get::<Option<Arc<AssertionCheck>>>()
            && !check.vouches_for(&caller.0, &assertion.unwrap_or_default()).await
        {
            return Err(caller.refuse(
                StatusCode::UNAUTHORIZED,
                "No valid X-Auth-Assertion for this identity",
            ));
        }
        Ok(caller)
    }
}
