//! Forwards an admitted request: take a connection, send the request, relay the answer, give the connection back.

mod download;
pub(crate) mod frames;
mod relay;
mod tunnel;
mod upload;
mod watch;

use std::future::poll_fn;

use http::Method;

use self::download::Download;
use self::relay::Relay;
use self::upload::Upload;
use self::watch::AccessWatch;
use super::client::Client;
use super::context::RequestContext;
use super::error::ProxyError;
use super::snapshot::RouteUpstream;
use super::timer::Timer;
use super::upstream::{Affinity, UpstreamSession};
use super::{headers, respond, websocket};
use crate::auth::Caller;
use crate::clock::Instant;
use crate::config::Balance;
use crate::policy::{Denial, Permit, Reason};

/// The only way to an upstream, and it takes a permit. It returns `Ok` once the client has the whole answer,
/// has left its event stream, or its WebSocket has closed.
pub(super) async fn forward(
    _: &Permit,
    RouteUpstream { pool, timeouts }: &RouteUpstream,
    client: &mut impl Client,
    context: &mut RequestContext<'_>,
    timer: &mut Timer,
) -> Result<(), ProxyError> {
    headers::check_connection_options(&client.request().headers)?;
    let is_handshake = context.takes_websockets() && websocket::is_handshake(client.request());
    if is_handshake {
        // If the upstream declines, frames that the client sent early must not be read as a request.
        client.close_after_answer();
    }
    respond::queue_continue(client)?;
    let worker = context.connection.worker;
    let has_body = !client.is_body_done();
    let mut upload = Upload::new(is_safe(&client.request().method), context.max_body());
    let mut watch = AccessWatch::new(context.started.instant);
    if pool.settings.balance == Balance::Caller {
        let identity = context.findings.caller.as_ref().map(Caller::identity);
        context.attempts.affinity = Some(Affinity::of(identity, context.sender.client.counted_as()));
    }

    loop {
        let now = Instant::now();
        let endpoint = context.attempts.next(pool, now)?;
        let idle = endpoint.idle.take(worker, now);
        let was_reused = idle.is_some();
        // A server that declines a handshake may have stopped reading HTTP on that connection, as Node does.
        let mut may_keep = !is_handshake;
        let socket = match idle {
            Some(socket) => socket,
            None => {
                let place = context.gateway.upstream_place();
                may_keep &= place.is_some();
                let spare = || {
                    context
                        .is_lifeline()
                        .then(|| context.gateway.room.spare_upstream())?
                };
                let place = place
                    .or_else(spare)
                    .ok_or(Denial::from(Reason::ConnectionLimit))?;
                // Boxed, since most requests find a connection and a TLS handshake's future is large.
                match Box::pin(pool.connect(&endpoint, timeouts.connect)).await {
                    Ok(socket) => {
                        socket.lock().occupy(place);
                        socket
                    }
                    // Nothing has been sent, so any request may move to another server.
                    Err(error) => {
                        context.attempts.failed_to_connect(pool, error)?;
                        continue;
                    }
                }
            }
        };

        let (mut head, lines) = headers::for_upstream(
            client.request(),
            has_body,
            context,
            &pool.settings,
            &endpoint.server,
        )?;
        if is_handshake {
            websocket::ask_for_upgrade(&mut head)?;
        }
        client.amend_for_upstream(&mut head)?;
        let mut upstream = UpstreamSession::start(socket, head, lines)?;
        upload.start(&mut upstream)?;

        let mut relay = Relay {
            client,
            upstream: &mut upstream,
            context,
            upload: &mut upload,
            download: Download::new(is_handshake),
            watch: &mut watch,
            timer,
            timeouts,
            is_early: false,
        };
        match poll_fn(|cx| relay.poll(cx)).await {
            Ok(()) if relay.download.has_switched() => {
                // Boxed, so that the future of every other request stays small.
                return Box::pin(tunnel::run(client, upstream, context, watch, timer, timeouts)).await;
            }
            Ok(()) => {
                let hint = relay.upstream.keep_alive_hint();
                if may_keep
                    && relay.has_ended_cleanly()
                    && let Some(socket) = upstream.into_reusable()
                {
                    endpoint.idle.put(worker, socket, Instant::now(), hint);
                }
                return Ok(());
            }
            Err(ProxyError::Upstream(error)) => {
                // The upstream may have acted on the request, so only a safe one is sent again. After a timeout
                // not even that is, which would multiply the wait and the load.
                let may_replay = upload.can_replay() && context.status.is_none() && !error.is_timeout();
                context
                    .attempts
                    .broke(pool, upstream.socket(), error, may_replay, was_reused)?;
            }
            Err(ProxyError::ClientGone) if relay.download.may_be_left() => return Ok(()),
            Err(failure) => return Err(failure),
        }
    }
}

fn is_safe(method: &Method) -> bool {
    matches!(
        *method,
        Method::GET | Method::HEAD | Method::OPTIONS | Method::TRACE
    )
}
