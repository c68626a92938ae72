//! Where pingora calls in, in the order in which it does.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use async_trait::async_trait;
use bytes::Bytes;
use http::{Method, StatusCode, Version, request, response};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::modules::http::HttpModules;
use pingora::prelude::{HttpPeer, ProxyHttp, Session};
use pingora::proxy::FailToProxy;
use pingora::{Error, ErrorSource, ErrorType, Result};

use super::admission::{Admitted, admit};
use super::connection_state::{ConnectionState, Upload};
use super::context::{Ending, RequestContext};
use super::{Gateway, cors, failure, headers, hop_by_hop, respond};
use crate::clock;
use crate::policy::Denial;

/// The request ends by the verdict in its link.
const REFUSED: ErrorType = ErrorType::Custom("verdict");

pub(super) struct Hooks(pub Arc<Gateway>);

#[async_trait]
impl ProxyHttp for Hooks {
    /// Boxed, because pingora moves it through several futures.
    type CTX = Box<RequestContext>;

    /// Leaves out response compression, which would buffer streams.
    fn init_downstream_modules(&self, _: &mut HttpModules) {}

    fn new_ctx(&self) -> Box<RequestContext> {
        Box::new(RequestContext::new(
            ConnectionState::current(),
            self.0.snapshot.load_full(),
        ))
    }

    /// Once the header is read. Returns whether the request has been answered here.
    async fn request_filter(&self, session: &mut Session, context: &mut Box<RequestContext>) -> Result<bool> {
        let (gateway, request) = (&*self.0, session.req_header());
        context.read_client_info(request);
        match admit(gateway, request, request.raw_path(), context).await {
            Ok(Admitted::Request) => {}
            Ok(Admitted::Preflight) => {
                let reply = context
                    .snapshot
                    .config
                    .cors
                    .as_ref()
                    .map(|cors| cors::preflight(cors, &request.headers));
                return Box::pin(respond::grant(
                    gateway,
                    session,
                    context,
                    reply.unwrap_or_default(),
                ))
                .await
                .map(|()| true);
            }
            Err(denial) => {
                return Box::pin(respond::refuse(gateway, session, context, &denial))
                    .await
                    .map(|()| true);
            }
        }
        settle_target(session.req_header_mut(), context.findings.rewritten_target.take())?;

        if context.snapshot.pool(context.findings.route).is_none() {
            let answered = async {
                match respond::from_built_in(gateway, session, context).await {
                    Ok(reply) => respond::grant(gateway, session, context, reply).await,
                    Err(denial) => respond::refuse(gateway, session, context, &denial).await,
                }
            };
            return Box::pin(answered).await.map(|()| true);
        }
        let limits = &context.snapshot.config.limits;
        context.connection.progress.lock().admitted = context
            .findings
            .caller
            .clone()
            .map(|caller| (caller, context.started));
        if session.is_http2() {
            session.set_write_timeout(Some(limits.write_timeout));
        }
        if !session.is_body_done() {
            session.set_read_timeout(Some(limits.body_timeout));
            Box::pin(respond::invite_body(session))
                .await
                .map_err(|error| error.into_down())?;
        }
        Ok(false)
    }

    /// Before each attempt.
    async fn upstream_peer(
        &self,
        _: &mut Session,
        context: &mut Box<RequestContext>,
    ) -> Result<Box<HttpPeer>> {
        let RequestContext {
            snapshot,
            findings,
            permit,
            attempts,
            ..
        } = &mut **context;
        let timeouts = findings
            .route
            .and_then(|index| snapshot.config.route_timeouts.get(index));
        let peer = permit
            .as_ref()
            .zip(snapshot.pool(findings.route))
            .zip(timeouts)
            .and_then(|((permit, pool), timeouts)| attempts.next(permit, pool, timeouts));
        peer.ok_or_else(|| Error::new_up(ErrorType::ConnectNoRoute))
    }

    /// Nothing has been sent, so any request may move to another server.
    fn fail_to_connect(
        &self,
        _: &mut Session,
        _: &HttpPeer,
        context: &mut Box<RequestContext>,
        mut error: Box<Error>,
    ) -> Box<Error> {
        let RequestContext {
            snapshot,
            findings,
            attempts,
            ..
        } = &mut **context;
        error.set_retry(
            snapshot
                .pool(findings.route)
                .is_some_and(|pool| attempts.could_not_connect(pool, &error)),
        );
        error
    }

    /// For each attempt, once it is connected.
    async fn upstream_request_filter(
        &self,
        session: &mut Session,
        request: &mut RequestHeader,
        context: &mut Box<RequestContext>,
    ) -> Result<()> {
        let settings = context
            .snapshot
            .pool(context.findings.route)
            .map(|pool| &pool.settings);
        let assertion = match (&context.snapshot.asserter, &context.findings.caller, settings) {
            (Some(asserter), Some(caller), Some(settings)) => {
                let signed = asserter.assert(caller, &settings.audience, clock::unix_now());
                Some(signed.ok_or_else(|| Error::new_in(ErrorType::InternalError))?)
            }
            _ => None,
        };
        let keeps_host =
            settings.is_some_and(|settings| settings.preserve_host) && request.headers.contains_key("host");
        let host = context
            .attempts
            .current
            .as_ref()
            .filter(|_| !keeps_host)
            .map(|endpoint| &endpoint.server.authority);
        edit_request(request, |parts| {
            headers::prepare_request(parts, context, host, assertion)
        });
        // Some servers answer 411 to these methods without a length.
        if matches!(request.method, Method::POST | Method::PUT | Method::PATCH) && session.is_body_empty() {
            request.insert_header(http::header::CONTENT_LENGTH, "0")?;
        }
        if !session.is_body_done() {
            let timeouts = context
                .findings
                .route
                .and_then(|index| context.snapshot.config.route_timeouts.get(index));
            let (now_ms, upstream_timeout_ms) = (
                clock::tick_ms(),
                timeouts.map_or(0, |timeouts| clock::millis(timeouts.write + timeouts.read)),
            );
            context.connection.progress.lock().upload = Some(Upload {
                started_ms: now_ms,
                last_ms: now_ms,
                bytes: 0,
                upstream_timeout_ms,
            });
        }
        Ok(())
    }

    /// For each piece of the body, before it goes on. An error leaves the upstream with an unfinished one.
    async fn request_body_filter(
        &self,
        session: &mut Session,
        body: &mut Option<Bytes>,
        is_last: bool,
        context: &mut Box<RequestContext>,
    ) -> Result<()> {
        // pingora would write an empty last piece as a terminator, and then add its own.
        if is_last && body.as_ref().is_some_and(Bytes::is_empty) {
            *body = None;
        }
        context.connection.progress.lock().has_whole_request = is_last;
        if body.is_none() && session.body_bytes_read() == 0 {
            context.connection.progress.lock().upload = None;
            return Ok(());
        }
        let (limits, bytes) = (&context.snapshot.config.limits, session.body_bytes_read() as u64);
        let mut progress = context.connection.progress.lock();
        progress.upload = progress.upload.filter(|_| !is_last).map(|upload| Upload {
            last_ms: clock::tick_ms(),
            bytes,
            ..upload
        });
        let too_slow = progress
            .upload
            .and_then(|upload| upload.check_pace(limits, upload.last_ms).err());
        let too_large = (bytes > limits.max_body).then(|| Denial::body_too_large(limits.max_body));
        progress.refusal = progress.refusal.take().or(too_large).or(too_slow);
        if progress.refusal.is_some() {
            Err(Error::new_down(REFUSED))
        } else {
            Ok(())
        }
    }

    /// For the upstream's response header, before it goes to the client.
    async fn response_filter(
        &self,
        session: &mut Session,
        response: &mut ResponseHeader,
        context: &mut Box<RequestContext>,
    ) -> Result<()> {
        let is_http10 = session.req_header().version == Version::HTTP_10;
        if response.status == StatusCode::SWITCHING_PROTOCOLS {
            // No upgrade was asked for, and what followed would be a tunnel that nothing checks.
            return Err(Error::new_up(ErrorType::InvalidHTTPHeader));
        }
        edit_response(response, |parts| hop_by_hop::clean_response(parts, !is_http10))
            .map_err(|_| Error::new_up(ErrorType::InvalidHTTPHeader))?;
        if response.status.is_informational() {
            session.set_ignore_info_resp(is_http10);
            return Ok(());
        }
        edit_response(response, |parts| {
            parts.version = Version::HTTP_11;
            if let Some(pool) = context.snapshot.pool(context.findings.route) {
                let is_upstream = |authority: &_, default_port| pool.is_named_by(authority, default_port);
                context
                    .public_url
                    .rewrite_locations(&mut parts.headers, is_upstream);
            }
            headers::label_response(&mut parts.headers, context);
        });
        let ends_by_close = is_http10 && !response.headers.contains_key("content-length");
        context.connection.close_ends_answer.store(ends_by_close, Relaxed);
        if self.0.is_draining() || ends_by_close {
            session.set_keepalive(None);
        }
        context.status = response.status.as_u16();
        context.connection.progress.lock().is_responding = true;
        Ok(())
    }

    /// The upstream may have acted on the request, so only a safe method is sent again. A timeout is not
    /// tried again, which would multiply the wait and the load.
    fn error_while_proxy(
        &self,
        _: &HttpPeer,
        session: &mut Session,
        mut error: Box<Error>,
        context: &mut Box<RequestContext>,
        was_reused: bool,
    ) -> Box<Error> {
        let is_upstream_fault = error.esource() == &ErrorSource::Upstream;
        let may_replay = is_upstream_fault
            && matches!(
                session.req_header().method,
                Method::GET | Method::HEAD | Method::OPTIONS | Method::TRACE
            )
            && context.status == 0
            && !session.retry_buffer_truncated()
            && !failure::is_timeout(&error);
        let RequestContext {
            snapshot,
            findings,
            attempts,
            ..
        } = &mut **context;
        let has_somewhere_to_go = is_upstream_fault
            && snapshot
                .pool(findings.route)
                .is_some_and(|pool| attempts.broke(pool, &error, was_reused));
        error.set_retry(may_replay && has_somewhere_to_go);
        error
    }

    /// After the last attempt has failed.
    async fn fail_to_proxy(
        &self,
        session: &mut Session,
        error: &Error,
        context: &mut Box<RequestContext>,
    ) -> FailToProxy {
        let refusal = context
            .connection
            .progress
            .lock()
            .refusal
            .clone()
            .filter(|_| error.etype() == &REFUSED);
        let has_answered = session
            .response_written()
            .is_some_and(|response| !response.status.is_informational());
        match refusal.or_else(|| failure::denial_for(error)) {
            Some(denial) if has_answered => context.ending = Some(Ending::Cut(denial.reason)),
            Some(denial) => {
                session.set_keepalive(None);
                let _ = respond::refuse(&self.0, session, context, &denial).await;
            }
            None => {}
        }
        FailToProxy {
            error_code: context.status,
            can_reuse_downstream: false,
        }
    }

    /// Last, unless the request was cut off. The log line itself is written when the exchange is dropped.
    async fn logging(&self, _: &mut Session, error: Option<&Error>, context: &mut Box<RequestContext>) {
        if error.is_none() {
            context.connection.close_ends_answer.store(false, Relaxed);
            context.ending.get_or_insert(Ending::Answered);
        }
    }

    /// pingora's own messages would hold the query.
    fn suppress_error_log(&self, _: &Session, _: &Box<RequestContext>, _: &Error) -> bool {
        true
    }
}

/// Makes the URI, which is what goes on from here, the very target that was authorized.
fn settle_target(request: &mut RequestHeader, rewritten: Option<String>) -> Result<()> {
    let in_uri = request
        .uri
        .path_and_query()
        .map(|target| target.as_str().as_bytes());
    let target = rewritten
        .map(String::into_bytes)
        .or_else(|| (in_uri != Some(request.raw_path())).then(|| request.raw_path().into()));
    let target = target
        .map(http::uri::PathAndQuery::try_from)
        .transpose()
        .map_err(|_| Error::new_down(ErrorType::InvalidHTTPHeader))?;
    edit_request(request, |parts| {
        headers::join_cookies(parts);
        if let Some(target) = target {
            let mut uri = std::mem::take(&mut parts.uri).into_parts();
            uri.path_and_query = Some(target.clone());
            parts.uri = http::Uri::from_parts(uri).unwrap_or_else(|_| target.into());
        }
    });
    Ok(())
}

/// Also drops pingora's record of each name's letter case, which doubles the cost of every change.
fn edit_request(request: &mut RequestHeader, edit: impl FnOnce(&mut request::Parts)) {
    let mut parts = std::mem::replace(request, http::Request::new(()).into_parts().0.into()).into();
    edit(&mut parts);
    *request = parts.into();
}

fn edit_response<T>(response: &mut ResponseHeader, edit: impl FnOnce(&mut response::Parts) -> T) -> T {
    let mut parts = std::mem::replace(response, http::Response::new(()).into_parts().0.into()).into();
    let outcome = edit(&mut parts);
    *response = parts.into();
    outcome
}
