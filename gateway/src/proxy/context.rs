//! One request's state. Dropping it writes the request's metrics, log line and span, so a request that is cut off
//! has them too.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ORIGIN, UPGRADE};
use http::request::Parts;
use http::{HeaderName, HeaderValue, Method, StatusCode, Uri};

use super::connection_state::ConnectionState;
use super::host::RequestHost;
use super::sender::Sender;
use super::snapshot::{RouteUpstream, Snapshot};
use super::upstream::Attempts;
use super::{Gateway, mcp, websocket};
use crate::auth::{Caller, Findings};
use crate::clock::{Instant, Now};
use crate::config::Limits;
use crate::policy::{ClientAddress, Destination, McpMessage, Reason, Route, rare_header};
use crate::telemetry::access::AccessLine;
use crate::telemetry::metrics::{CONNECTION_CLOSED, METRICS};
use crate::telemetry::route_metrics::Outcome;
use crate::telemetry::tool_metrics;
use crate::telemetry::tracing::OpenSpan;
use crate::text::may_hold_credential;

pub(super) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const AGENT_ID: HeaderName = HeaderName::from_static("x-agent-id");
const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

/// What has been learnt of a request so far. It goes by one snapshot from start to end.
pub(super) struct RequestContext<'a> {
    pub gateway: &'a Gateway,
    pub snapshot: &'a Snapshot,
    pub connection: &'a ConnectionState,
    pub started: Now,
    pub request_id: HeaderValue,
    pub sender: Sender,
    pub findings: Findings<Caller>,
    /// The denial that shadow mode let in.
    pub shadowed: Option<Reason>,
    pub attempts: Attempts,
    /// `None` until an answer has begun.
    pub status: Option<StatusCode>,
    pub ending: Ending,
    /// `None` without `[tracing]`.
    pub span: Option<Box<OpenSpan>>,
    /// Set on an MCP route, once the body has been read.
    pub mcp: Option<Arc<mcp::Call>>,
    logged: Option<Logged>,
}

/// How a request ended.
#[derive(Clone, Copy)]
pub(super) enum Ending {
    /// The upstream or a built-in service gave its whole answer.
    Answered,
    /// The gateway answered with an error of its own.
    Refused(Reason),
    /// The gateway ended it without a whole answer.
    Cut(Reason),
    /// Also the state of a request that is under way, since it may be dropped at any moment.
    ConnectionClosed,
}

/// What the log and the span need of a request that may be gone by then.
struct Logged {
    method: Method,
    uri: Uri,
    host: Option<HeaderValue>,
    origin: Option<HeaderValue>,
    agent_id: Option<HeaderValue>,
    traceparent: Option<HeaderValue>,
    upgrade: Option<HeaderValue>,
    is_websocket_handshake: bool,
}

impl<'a> RequestContext<'a> {
    pub fn new(
        gateway: &'a Gateway,
        snapshot: &'a Snapshot,
        connection: &'a ConnectionState,
        started: Now,
    ) -> Self {
        Self {
            gateway,
            snapshot,
            connection,
            started,
            request_id: new_request_id(),
            sender: Sender::of_connection(connection, &snapshot.config),
            findings: Findings::default(),
            shadowed: None,
            attempts: Attempts::default(),
            status: None,
            ending: Ending::ConnectionClosed,
            span: None,
            mcp: None,
            logged: None,
        }
    }

    /// Works out where the request is from.
    pub fn read_client_info(&mut self, request: &Parts) {
        let headers = &request.headers;
        self.sender.read(request, self.connection, &self.snapshot.config);
        if self.sender.is_trusted_proxy {
            let told_id = headers.get(REQUEST_ID);
            if let Some(id) = told_id.filter(|id| id.to_str().is_ok_and(is_usable_id)) {
                self.request_id = id.clone();
            }
        }
        self.span = self.snapshot.tracer.as_ref().map(|tracer| tracer.open(headers));
        let rare = |name| rare_header(headers, &name)?.into_iter().next().cloned();
        self.logged = self.is_reported().then(|| Logged {
            method: request.method.clone(),
            uri: request.uri.clone(),
            host: RequestHost::of(request).and_then(RequestHost::to_header_value),
            origin: rare(ORIGIN),
            agent_id: rare(AGENT_ID),
            traceparent: rare(TRACEPARENT),
            upgrade: rare(UPGRADE),
            is_websocket_handshake: websocket::is_handshake(request),
        });
    }

    pub fn limits(&self) -> &'a Limits {
        &self.snapshot.config.limits
    }

    /// The limit on this request's body, in bytes.
    pub fn max_body(&self) -> u64 {
        self.route()
            .and_then(|route| route.max_body)
            .unwrap_or(self.limits().max_body)
    }

    pub fn route(&self) -> Option<&'a Route> {
        self.snapshot.route(self.findings.route)
    }

    /// Whether the request may use the sockets that are kept for stopping an agent.
    pub fn is_lifeline(&self) -> bool {
        self.route().is_some_and(|route| {
            let caller = self.findings.caller.as_ref();
            matches!(route.destination, Destination::Console | Destination::Health)
                || route.waives_controls()
                || caller.is_some_and(|caller| route.is_lifeline(caller.identity()))
        })
    }

    pub fn is_mcp(&self) -> bool {
        self.route().is_some_and(|route| route.mcp.is_some())
    }

    pub fn takes_websockets(&self) -> bool {
        self.route().is_some_and(|route| route.websocket)
    }

    /// `None` for a built-in service.
    pub fn upstream(&self) -> Option<&'a RouteUpstream> {
        self.snapshot.upstream(self.findings.route)
    }

    fn mcp_message(&self) -> Option<&McpMessage> {
        self.mcp.as_ref()?.message()
    }

    fn count(&self, outcome: Outcome, ended: Instant) {
        let metrics = self.snapshot.metrics(self.findings.route);
        metrics.record(outcome, self.status_number(), ended - self.started.instant);
        METRICS
            .own_durations
            .observe(self.time_in_gateway(ended).as_secs_f64());
        match self.ending {
            Ending::Answered => {}
            Ending::Refused(reason) | Ending::Cut(reason) => METRICS.count_denial(reason),
            Ending::ConnectionClosed => METRICS.closed_connections.inc(),
        }
        if let Some(reason) = self.shadowed {
            metrics.count_shadow_denial(reason);
        }
        if let Some(tool) = self.mcp_message().and_then(McpMessage::tool)
            && let Some(route) = self.route()
        {
            tool_metrics::count_call(route, tool, outcome);
        }
    }

    fn is_reported(&self) -> bool {
        self.snapshot.config.access_log || self.span.is_some()
    }

    /// Writes the access log's line and the span, where each is wanted.
    fn report(&self, reason: &str, ended: Instant) {
        let logged = self.logged.as_ref();
        let client = match self.connection.peer_text.to_str() {
            Ok(peer) if self.sender.client == ClientAddress::Known(self.connection.peer) => {
                Cow::Borrowed(peer)
            }
            _ => Cow::Owned(self.sender.client.to_string()),
        };
        let forwarded = self.attempts.started;
        let caller = self.findings.caller.as_ref();
        let line = AccessLine {
            since_epoch: self.started.since_epoch,
            request_id: self.request_id.to_str().unwrap_or_default(),
            client: &client,
            method: logged.map(|logged| logged.method.as_str()),
            host: logged.and_then(|logged| logged.host.as_ref()?.to_str().ok()),
            path: logged.map(|logged| logged.uri.path()),
            route: self.route().map(|route| route.name.as_str()),
            message: self.mcp_message(),
            is_websocket_handshake: logged.is_some_and(|logged| logged.is_websocket_handshake),
            origin: self.foreign_origin(),
            status: self.status_number(),
            reason,
            shadow_reason: self.shadowed.map(Reason::code),
            identity: caller.map(Caller::identity),
            roles: caller.map_or(&[], Caller::roles),
            own_scopes: caller.and_then(Caller::own_scopes),
            carrier: self.findings.carrier,
            agent_id: logged.and_then(|logged| str::from_utf8(logged.agent_id.as_ref()?.as_bytes()).ok()),
            traceparent: logged.and_then(|logged| logged.traceparent.as_ref()?.to_str().ok()),
            upgrade_dropped: self.dropped_upgrade(),
            upstream: self
                .attempts
                .current
                .as_ref()
                .map(|endpoint| endpoint.label.as_str()),
            upstream_error: self.attempts.last_error.map(|error| error.as_str()),
            in_gateway: self.time_in_gateway(ended),
            in_upstream: forwarded.map(|forwarded| ended - forwarded),
        };
        if self.snapshot.config.access_log {
            line.write();
        }
        if let Some((tracer, span)) = self.snapshot.tracer.as_ref().zip(self.span.as_ref()) {
            tracer.close(span, &line);
        }
    }

    /// Until the request was forwarded, or else until it ended.
    fn time_in_gateway(&self, ended: Instant) -> Duration {
        self.attempts.started.unwrap_or(ended) - self.started.instant
    }

    /// The `Origin` of a WebSocket handshake or an MCP call, unless it is the gateway's own.
    fn foreign_origin(&self) -> Option<&str> {
        let logged = self.logged.as_ref()?;
        let origin = logged.origin.as_ref()?;
        let is_checked = logged.is_websocket_handshake || self.is_mcp();
        if !is_checked || self.sender.public_url.has_origin(origin.as_bytes()) {
            return None;
        }
        origin.to_str().ok()
    }

    /// The request's `Upgrade`, unless its route passes that on.
    fn dropped_upgrade(&self) -> Option<&str> {
        let logged = self.logged.as_ref()?;
        let upgrade = logged.upgrade.as_ref()?;
        if logged.is_websocket_handshake && self.takes_websockets() {
            return None;
        }
        upgrade.to_str().ok()
    }

    /// Zero if no answer began.
    fn status_number(&self) -> u16 {
        self.status.map_or(0, |status| status.as_u16())
    }
}

impl Drop for RequestContext<'_> {
    fn drop(&mut self) {
        let ended = Instant::now();
        let (outcome, reason) = match self.ending {
            Ending::Answered => (Outcome::Allowed, "ok"),
            Ending::Refused(reason) if reason.kind().is_failure() => (Outcome::Failed, reason.code()),
            Ending::Refused(reason) => (Outcome::Denied, reason.code()),
            Ending::Cut(reason) => (Outcome::Aborted, reason.code()),
            Ending::ConnectionClosed => (Outcome::Aborted, CONNECTION_CLOSED),
        };
        self.count(outcome, ended);
        if self.is_reported() {
            self.report(reason, ended);
        }
    }
}

/// 128 random bits in hex.
pub(super) fn new_request_id() -> HeaderValue {
    let digit = |random: u8| match random % 16 {
        low @ ..10 => b'0' + low,
        high => b'a' + (high - 10),
    };
    let mut text = [0; 32];
    rand::fill(&mut text);
    HeaderValue::from_maybe_shared(Bytes::from_owner(text.map(digit)))
        .unwrap_or(HeaderValue::from_static("0"))
}

fn is_usable_id(id: &str) -> bool {
    (1..=128).contains(&id.len())
        && id.bytes().all(|byte| byte.is_ascii_graphic())
        && !may_hold_credential(id)
}
