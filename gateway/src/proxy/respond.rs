//! Sends the answers that the gateway makes itself, and deals with a body that nobody has read.

use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use http::header::EXPECT;
use http::{StatusCode, Version};

use super::admission::declared_length;
use super::client::Client;
use super::context::{Ending, RequestContext};
use super::error::ProxyError;
use super::headers;
use super::timer::{Stall, Timer};
use crate::clock::Instant;
use crate::policy::Denial;
use crate::services::reply::{self, Reply};

/// An unread body up to this size is read and dropped, so that its connection can be used again.
const MAX_DRAINED_BYTES: u64 = 64 << 10;
const DRAIN_TIMEOUT: Duration = Duration::from_secs(2);

/// Sends a built-in service's answer or a refusal, and records how the request ended.
pub(super) async fn send(
    client: &mut impl Client,
    context: &mut RequestContext<'_>,
    timer: &mut Timer,
    answer: Result<Reply, Denial>,
) {
    let queued = queue(client, context, answer);
    let is_sent = queued.is_ok() && flush(client, timer, context.limits().write_timeout).await.is_ok();
    if is_sent && !matches!(context.ending, Ending::Refused(_)) {
        context.ending = Ending::Answered;
    }
}

fn queue(
    client: &mut impl Client,
    context: &mut RequestContext<'_>,
    answer: Result<Reply, Denial>,
) -> Result<(), ProxyError> {
    let mut reply = answer.unwrap_or_else(|denial| {
        context.ending = Ending::Refused(denial.reason);
        let mut reply = reply::denial(&denial);
        if let Some(route) = context.route() {
            reply::name_resource(&mut reply, &denial, route);
        }
        reply
    });
    context.status = Some(reply.status());
    headers::label_response(reply.headers_mut(), context);
    if context.gateway.closes_connections() || !(client.is_body_done() || can_drain(client)) {
        client.close_after_answer();
    }
    client.queue_reply(reply)
}

/// Ends a request that failed on its way, and tells the client why if its answer has not begun.
pub(super) async fn fail(
    client: &mut impl Client,
    context: &mut RequestContext<'_>,
    timer: &mut Timer,
    failure: ProxyError,
) {
    if context.status.is_some() {
        cut_short(client, context, timer, failure).await;
    } else if let Some(denial) = failure.into_denial() {
        // What is left of the request on its connection is not known.
        client.close_after_answer();
        send(client, context, timer, Err(denial)).await;
    }
}

/// Ends an answer that has begun. The client gets what the upstream did send, but no more under a dead credential.
async fn cut_short(
    client: &mut impl Client,
    context: &mut RequestContext<'_>,
    timer: &mut Timer,
    failure: ProxyError,
) {
    let is_upstream_fault = matches!(failure, ProxyError::Upstream(_));
    if let Some(denial) = failure.into_denial() {
        context.ending = Ending::Cut(denial.reason);
    }
    if is_upstream_fault {
        let _ = flush(client, timer, context.limits().write_timeout).await;
    }
}

/// Tells a client that waits with its body to send it. The gateway does this itself, once the request is
/// admitted, so it works whether the upstream knows `Expect` or not.
pub(super) fn queue_continue(client: &mut impl Client) -> Result<(), ProxyError> {
    if client.is_body_done() || !expects_continue(client) {
        return Ok(());
    }
    let (mut head, ()) = http::Response::new(()).into_parts();
    head.status = StatusCode::CONTINUE;
    client.queue_interim(head)
}

/// Waits until the client has taken all that is queued, or has taken nothing for `timeout`.
pub(super) async fn flush(
    client: &mut impl Client,
    timer: &mut Timer,
    timeout: Duration,
) -> Result<(), ProxyError> {
    let mut stall = Stall::default();
    poll_fn(|cx| {
        if let Poll::Ready(outcome) = client.poll_flush(cx) {
            return Poll::Ready(outcome);
        }
        let since = stall.since(client.bytes_written(), Instant::now());
        timer
            .poll_until(since + timeout, cx)
            .map(|()| Err(ProxyError::ClientGone))
    })
    .await
}

/// Reads and drops what is left of the request's body, for a short while.
pub(super) async fn drain_body(client: &mut impl Client) {
    let drain = async { while let Ok(Some(_)) = poll_fn(|cx| client.poll_body(cx)).await {} };
    let _ = tokio::time::timeout(DRAIN_TIMEOUT, drain).await;
}

/// A client that waits for `100 Continue` may or may not send its body after a refusal.
fn can_drain(client: &impl Client) -> bool {
    let is_small =
        declared_length(&client.request().headers).is_some_and(|length| length <= MAX_DRAINED_BYTES);
    is_small && !expects_continue(client)
}

fn expects_continue(client: &impl Client) -> bool {
    let request = client.request();
    let expectation = request.headers.get(EXPECT);
    request.version == Version::HTTP_11
        && expectation.is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"100-continue"))
}
