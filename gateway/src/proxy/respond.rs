//! Sends the answers that the gateway makes itself.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http::header::{CONTENT_LENGTH, EXPECT};
use http::{Method, StatusCode, Version};
use pingora::prelude::Session;

use super::admission::declared_length;
use super::context::{Ending, RequestContext};
use super::{Gateway, headers};
use crate::policy::{Denial, Destination, Reason};
use crate::services::reply::{self, Reply};
use crate::services::{console, key_api};

/// An unread body up to this size is read and dropped, so that its connection can be used again.
const MAX_DRAINED_BYTES: u64 = 64 << 10;
const DRAIN_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) async fn refuse(
    gateway: &Gateway,
    session: &mut Session,
    context: &mut RequestContext,
    denial: &Denial,
) -> pingora::Result<()> {
    context.record_denial(denial);
    send(gateway, session, context, reply::denial(denial)).await
}

pub(super) async fn grant(
    gateway: &Gateway,
    session: &mut Session,
    context: &mut RequestContext,
    reply: Reply,
) -> pingora::Result<()> {
    context.status = reply.status().as_u16();
    send(gateway, session, context, reply).await?;
    context.ending = Some(Ending::Answered);
    Ok(())
}

/// For an admitted request whose route names one of the gateway's own services.
pub(super) async fn from_built_in(
    gateway: &Gateway,
    session: &mut Session,
    context: &RequestContext,
) -> Result<Reply, Denial> {
    let is_read = matches!(session.req_header().method, Method::GET | Method::HEAD);
    match (
        context.route().map(|route| &route.destination),
        &context.findings.caller,
    ) {
        (Some(Destination::KeyApi), Some(caller)) => {
            let body = read_body(session, context).await?;
            // The body may have taken a while, and this request can make a new credential. So its own is checked
            // again, by the config now in use.
            gateway
                .authenticator(&gateway.snapshot.load_full())
                .recheck(caller, context.client, context.started.unix())
                .await?;
            let known_scopes = &context.snapshot.config.policy.scopes;
            key_api::answer(
                &gateway.keys,
                known_scopes,
                caller.identity(),
                session.req_header(),
                &body,
            )
            .await
        }
        (Some(Destination::Console | Destination::Jwks), _) if !is_read => {
            Err(Denial::method_not_allowed("GET, HEAD".into()))
        }
        (Some(Destination::Console), _) => Ok(console::page()),
        (Some(Destination::Jwks), _) => gateway
            .assertion_keys()
            .map(|keys| reply::jwks(&keys))
            .ok_or_else(|| Reason::NoRoute.into()),
        _ => Err(Reason::NoRoute.into()),
    }
}

/// Tells a client that waits with its body to send it. The gateway does this itself, once the request
/// is admitted, so it works whether the upstream knows `Expect` or not.
pub(super) async fn invite_body(session: &mut Session) -> pingora::Result<()> {
    if expects_continue(session) {
        // pingora takes any response that comes before the body's end as a reason to close.
        session.set_close_on_response_before_downstream_finish(false);
        session.write_continue_response().await?;
        session.set_close_on_response_before_downstream_finish(true);
    }
    Ok(())
}

fn expects_continue(session: &Session) -> bool {
    let request = session.req_header();
    request.version == Version::HTTP_11
        && request
            .headers
            .get(EXPECT)
            .is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"100-continue"))
}

async fn read_body(session: &mut Session, context: &RequestContext) -> Result<Bytes, Denial> {
    let limits = &context.snapshot.config.limits;
    let (limit, broken) = (limits.max_body.min(key_api::MAX_BODY), |_| {
        Denial::malformed("The request body is broken or incomplete")
    });
    let read = async {
        invite_body(session).await.map_err(broken)?;
        let mut body = BytesMut::new();
        while let Some(chunk) = session.read_request_body().await.map_err(broken)? {
            body.extend_from_slice(&chunk);
            if body.len() as u64 > limit {
                return Err(Denial::body_too_large(limit));
            }
        }
        Ok(body.freeze())
    };
    tokio::time::timeout(limits.body_timeout, read)
        .await
        .unwrap_or_else(|_| Err(Denial::from(Reason::BodyTimeout)))
}

async fn send(
    gateway: &Gateway,
    session: &mut Session,
    context: &RequestContext,
    reply: Reply,
) -> pingora::Result<()> {
    let (mut head, body) = reply.into_parts();
    if head.status != StatusCode::NO_CONTENT {
        head.headers.insert(CONTENT_LENGTH, body.len().into());
    }
    headers::label_response(&mut head.headers, context);
    if !session.is_body_done() && !expects_continue(session) {
        let is_small =
            declared_length(&session.req_header().headers).is_some_and(|length| length <= MAX_DRAINED_BYTES);
        session.set_close_on_response_before_downstream_finish(!is_small);
        session.set_total_drain_timeout(Some(DRAIN_TIMEOUT));
    }
    if gateway.is_draining() {
        session.set_keepalive(None);
    }
    let has_body = !body.is_empty() && session.req_header().method != Method::HEAD;
    session
        .write_response_header(Box::new(head.into()), !has_body)
        .await?;
    if has_body && session.is_http2() {
        // The socket's own deadline does not see a client that reads frames and grants no window.
        let (timeout, write) = (
            context.snapshot.config.limits.write_timeout,
            session.write_response_body(Some(body), true),
        );
        Box::pin(tokio::time::timeout(timeout, write))
            .await
            .map_err(|_| pingora::Error::new_down(pingora::ErrorType::WriteTimedout))??;
    } else if has_body {
        session.write_response_body(Some(body), true).await?;
    }
    if session.is_http2() && !session.is_body_done() {
        // A stream that is dropped now is reset, and some clients then report that in place of the answer.
        let drain = async { while let Ok(Some(_)) = session.read_request_body().await {} };
        let _ = Box::pin(tokio::time::timeout(DRAIN_TIMEOUT, drain)).await;
    }
    Ok(())
}
