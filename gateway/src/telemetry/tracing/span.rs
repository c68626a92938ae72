//! What a span says of its request: a part of what the access log does, and neither the path nor the query.

use std::time::SystemTime;

use opentelemetry::trace::{SpanId, SpanKind, Status};
use opentelemetry::{InstrumentationScope, KeyValue};
use opentelemetry_sdk::trace::{SpanData, SpanEvents, SpanLinks};

use super::OpenSpan;
use crate::policy::{Identity, McpMessage};
use crate::telemetry::access::{AccessLine, from_client};

/// Backends index spans by name, so a client must not be able to make up new ones.
const KNOWN_METHODS: [&str; 10] = [
    "GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE", "CONNECT", "QUERY",
];

pub(super) fn describe(span: &OpenSpan, request: &AccessLine<'_>) -> SpanData {
    let method = request.method.filter(|method| KNOWN_METHODS.contains(method));
    let verb = method.unwrap_or("HTTP");
    let name = request
        .route
        .map_or_else(|| verb.to_owned(), |route| format!("{verb} {route}"));
    let start_time = SystemTime::UNIX_EPOCH + request.since_epoch;
    SpanData {
        span_context: span.own.clone(),
        parent_span_id: span.parent.unwrap_or(SpanId::INVALID),
        parent_span_is_remote: span.parent.is_some(),
        span_kind: SpanKind::Server,
        name: name.into(),
        start_time,
        end_time: start_time + request.in_gateway + request.in_upstream.unwrap_or_default(),
        attributes: attributes(method, request),
        dropped_attributes_count: 0,
        events: SpanEvents::default(),
        links: SpanLinks::default(),
        // By OpenTelemetry's conventions, a 4xx is the client's error and not the server's.
        status: if request.status >= 500 {
            Status::error("")
        } else {
            Status::Unset
        },
        instrumentation_scope: InstrumentationScope::builder("aaf-gateway").build(),
    }
}

fn attributes(method: Option<&str>, request: &AccessLine<'_>) -> Vec<KeyValue> {
    let identity = request.identity;
    let texts = [
        ("http.request.method", method.or(Some("_OTHER"))),
        ("http.route", request.route),
        (
            "mcp.method.name",
            request.message.and_then(McpMessage::method).map(from_client),
        ),
        (
            "gen_ai.tool.name",
            request.message.and_then(McpMessage::tool).map(from_client),
        ),
        ("client.address", Some(request.client)),
        ("aaf.request_id", Some(request.request_id)),
        ("aaf.reason", Some(request.reason)),
        ("aaf.shadow_reason", request.shadow_reason),
        ("aaf.auth", identity.map(|identity| identity.kind().as_str())),
        ("aaf.subject", identity.map(Identity::subject)),
        ("aaf.org", identity.and_then(Identity::org)),
        ("aaf.agent", identity.and_then(Identity::agent)),
        ("aaf.agent_id", request.agent_id.map(from_client)),
        ("aaf.upstream", request.upstream),
        ("aaf.upstream_error", request.upstream_error),
    ];
    let mut attributes: Vec<KeyValue> = texts
        .into_iter()
        .filter_map(|(name, text)| Some(KeyValue::new(name, text?.to_owned())))
        .collect();
    attributes.push(KeyValue::new(
        "aaf.gateway_ms",
        request.in_gateway.as_secs_f64() * 1000.0,
    ));
    if request.status != 0 {
        attributes.push(KeyValue::new(
            "http.response.status_code",
            i64::from(request.status),
        ));
    }
    attributes
}
