//! One request's state. Dropping it writes the request's metrics and log line, so a request that is cut
//! off has them too.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use http::request::Parts;
use http::{HeaderName, HeaderValue, Method, Uri};

use super::connection_state::{ConnectionState, Progress};
use super::public_url::PublicUrl;
use super::snapshot::Snapshot;
use super::upstream::Attempts;
use crate::auth::{Caller, Findings};
use crate::clock::{Instant, Now};
use crate::policy::{Denial, Permit, Reason, Route};
use crate::telemetry::access::AccessLine;
use crate::telemetry::metrics::{CONNECTION_CLOSED, METRICS, Outcome};
use crate::text::may_hold_credential;

pub(super) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const AGENT_ID: HeaderName = HeaderName::from_static("x-agent-id");
const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

pub struct RequestContext {
    pub(super) connection: Arc<ConnectionState>,
    pub(super) snapshot: Arc<Snapshot>,
    pub(super) started: Now,
    pub(super) request_id: HeaderValue,
    pub(super) client: IpAddr,
    /// The upstream's `X-Forwarded-For`, when trusted proxies stand before the gateway.
    pub(super) chain: Option<HeaderValue>,
    pub(super) is_from_trusted_proxy: bool,
    pub(super) public_url: PublicUrl,
    /// The request's `Origin`, if the config allows it.
    pub(super) origin: Option<HeaderValue>,
    pub(super) findings: Findings<Caller>,
    pub(super) permit: Option<Permit>,
    pub(super) attempts: Attempts,
    /// Zero until an answer has begun.
    pub(super) status: u16,
    /// `None` until it has ended, and after that if its connection closed.
    pub(super) ending: Option<Ending>,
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
    ConnectionClosed,
}

/// What the log needs of a request that may be gone by then.
struct Logged {
    method: Method,
    uri: Uri,
    agent_id: Option<HeaderValue>,
    traceparent: Option<HeaderValue>,
    upgrade: Option<HeaderValue>,
}

impl RequestContext {
    pub(super) fn new(connection: Arc<ConnectionState>, snapshot: Arc<Snapshot>) -> Self {
        Self {
            started: Now::read(),
            request_id: new_request_id(),
            client: connection.peer,
            chain: None,
            is_from_trusted_proxy: snapshot.config.server.trusted_proxies.contains(connection.peer),
            public_url: PublicUrl::default(),
            origin: None,
            findings: Findings::default(),
            permit: None,
            attempts: Attempts::default(),
            status: 0,
            ending: None,
            logged: None,
            connection,
            snapshot,
        }
    }

    /// Notes where the request is from.
    pub(super) fn read_client_info(&mut self, request: &Parts) {
        let (config, headers) = (&self.snapshot.config, &request.headers);
        if self.is_from_trusted_proxy {
            let client = config
                .server
                .trusted_proxies
                .client(self.connection.peer, headers);
            (self.client, self.chain) = (
                client.address,
                client.chain.and_then(|chain| chain.try_into().ok()),
            );
            if let Some(id) = headers
                .get(REQUEST_ID)
                .filter(|id| id.to_str().is_ok_and(is_usable_id))
            {
                self.request_id = id.clone();
            }
        }
        self.public_url = PublicUrl::of(request, self.connection.is_tls, self.is_from_trusted_proxy);
        self.origin = config
            .cors
            .as_ref()
            .and_then(|cors| super::cors::allowed(cors, headers.get("origin")?.as_bytes()));
        self.logged = config.access_log.then(|| Logged {
            method: request.method.clone(),
            uri: request.uri.clone(),
            agent_id: headers.get(AGENT_ID).cloned(),
            traceparent: headers.get(TRACEPARENT).cloned(),
            upgrade: headers.get(http::header::UPGRADE).cloned(),
        });
    }

    pub(super) fn route(&self) -> Option<&Route> {
        self.snapshot.route(self.findings.route)
    }

    pub(super) fn record_denial(&mut self, denial: &Denial) {
        self.status = denial.status().as_u16();
        self.ending = Some(Ending::Refused(denial.reason));
    }

    fn log(&self, reason: &str, shadow_reason: Option<&str>, arrived: Instant, ended: Instant) {
        let logged = self.logged.as_ref();
        let client = match self.connection.peer_text.to_str() {
            Ok(peer) if self.client == self.connection.peer => Cow::Borrowed(peer),
            _ => Cow::Owned(self.client.to_string()),
        };
        let forwarded = self.attempts.started;
        AccessLine {
            since_epoch: self.started.since_epoch,
            request_id: self.request_id.to_str().unwrap_or_default(),
            client: &client,
            method: logged.map(|logged| logged.method.as_str()),
            path: logged.map(|logged| logged.uri.path()),
            route: self.route().map(|route| route.pattern.as_str()),
            status: self.status,
            reason,
            shadow_reason,
            identity: self.findings.caller.as_ref().map(Caller::identity),
            agent_id: logged.and_then(|logged| str::from_utf8(logged.agent_id.as_ref()?.as_bytes()).ok()),
            traceparent: logged.and_then(|logged| logged.traceparent.as_ref()?.to_str().ok()),
            upgrade_dropped: logged.and_then(|logged| logged.upgrade.as_ref()?.to_str().ok()),
            upstream: self
                .attempts
                .current
                .as_ref()
                .map(|endpoint| endpoint.label.as_str()),
            upstream_error: self.attempts.last_error,
            in_gateway: forwarded.unwrap_or(ended) - arrived,
            in_upstream: forwarded.map(|forwarded| ended - forwarded),
        }
        .write();
    }
}

impl Drop for RequestContext {
    fn drop(&mut self) {
        let ended = Instant::now();
        let Progress { arrived, refusal, .. } = std::mem::take(&mut *self.connection.progress.lock());
        let arrived = arrived.unwrap_or(self.started.instant);
        let cut_off = refusal.map_or(Ending::ConnectionClosed, |denial| Ending::Cut(denial.reason));
        let (outcome, reason) = match self.ending.unwrap_or(cut_off) {
            Ending::Answered => (Outcome::Allowed, "ok"),
            Ending::Refused(reason) if reason.kind().is_failure() => (Outcome::Failed, reason.code()),
            Ending::Refused(reason) => (Outcome::Denied, reason.code()),
            Ending::Cut(reason) => (Outcome::Aborted, reason.code()),
            Ending::ConnectionClosed => (Outcome::Aborted, CONNECTION_CLOSED),
        };
        self.snapshot
            .metrics(self.findings.route)
            .record(outcome, self.status, ended - arrived);
        if outcome != Outcome::Allowed {
            METRICS.denials.with_label_values(&[reason]).inc();
        }
        let shadow_reason = self
            .permit
            .as_ref()
            .and_then(Permit::shadowed)
            .map(|denial| denial.reason.code());
        if let Some((reason, route)) = shadow_reason.zip(self.route()) {
            METRICS
                .shadow_denials
                .with_label_values(&[route.pattern.as_str(), reason])
                .inc();
        }
        if self.snapshot.config.access_log {
            self.log(reason, shadow_reason, arrived, ended);
        }
    }
}

/// 128 random bits in hex.
pub(super) fn new_request_id() -> HeaderValue {
    let mut text = [0; 32];
    let _ = hex::encode_to_slice(rand::random::<u128>().to_ne_bytes(), &mut text);
    HeaderValue::from_maybe_shared(Bytes::copy_from_slice(&text)).unwrap_or(HeaderValue::from_static("0"))
}

fn is_usable_id(id: &str) -> bool {
    (1..=128).contains(&id.len())
        && id.bytes().all(|byte| byte.is_ascii_graphic())
        && !may_hold_credential(id)
}
