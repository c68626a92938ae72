//! The streams of one HTTP/2 connection, each in a task of its own.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use pingora::protocols::Digest;
use pingora::protocols::http::v2::server::{H2Accept, H2Options, HttpSession, default_h2_options, handshake};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout_at};

use super::header_clock::HeaderClock;
use super::http2_client::Http2Client;
use super::http2_stream::Http2Stream;
use super::http2_window::{self, Credit};
use super::{DownstreamServer, LINGER};
use crate::clock::Now;
use crate::config::Limits;
use crate::proxy::client::Client;
use crate::proxy::connection_state::ConnectionState;
use crate::proxy::session_io::{SessionStream, SocketHandle};
use crate::proxy::timer::Timer;
use crate::proxy::{Gateway, TICK, request, respond};

const MAX_STREAMS: u32 = 100;
/// A stream that the client has reset no longer counts for it, but its task may still run.
const MAX_TASKS: usize = 4 * MAX_STREAMS as usize;
const SEND_BUFFER: usize = 64 << 10;
const MAX_MALFORMED_STREAMS: usize = 32;

/// What the tasks of one connection share.
struct Shared {
    gateway: Arc<Gateway>,
    connection: ConnectionState,
}

pub(super) async fn serve(
    server: &DownstreamServer,
    socket: &SocketHandle,
    connection: ConnectionState,
    first_deadline: Instant,
) {
    let limits = server.gateway.config().limits;
    let header_clock = HeaderClock::new(first_deadline, limits.header_timeout);
    let credit = Credit::new();
    let stream = SessionStream(Http2Stream::new(
        socket.clone(),
        header_clock,
        credit.clone(),
        limits.write_timeout,
    ));
    let mut http2 = tokio::select! {
        shaken = timeout_at(first_deadline, handshake(Box::new(stream), Some(options(&limits)))) => match shaken {
            Ok(Ok(http2)) => http2,
            _ => return,
        },
        () = async { sleep(TICK).await; server.close_requested().await } => return,
    };

    let shared = Arc::new(Shared {
        gateway: Arc::clone(&server.gateway),
        connection,
    });
    let digest = Arc::new(Digest::default());
    let mut draining = pin!(server.gateway.draining());
    let mut tasks = JoinSet::new();
    let mut malformed = 0;
    let mut is_closing = false;
    let mut is_narrow = false;
    loop {
        tokio::select! {
            biased;
            _ = tasks.join_next(), if !tasks.is_empty() => continue,
            () = &mut draining, if !is_closing => {}
            accepted = HttpSession::from_h2_conn(&mut http2, Arc::clone(&digest)) => {
                match accepted {
                    Ok(Some(H2Accept::Session(session))) if tasks.len() < MAX_TASKS => {
                        tasks.spawn(serve_stream(Arc::clone(&shared), session));
                    }
                    Ok(Some(H2Accept::Rejected)) if malformed < MAX_MALFORMED_STREAMS => malformed += 1,
                    _ => return,
                }
                continue;
            }
            () = used_up(&credit), if !is_narrow => {
                is_narrow = true;
                http2_window::narrow(&mut http2, MAX_STREAMS);
                continue;
            }
            // A stream's task ends before its last frames are written.
            () = async { sleep(LINGER).await }, if tasks.is_empty() && is_closing => return,
            () = idle(server, &limits), if tasks.is_empty() && !is_closing => {}
        }
        is_closing = true;
        http2.graceful_shutdown();
    }
}

fn options(limits: &Limits) -> H2Options {
    let mut options = default_h2_options();
    http2_window::start_wide(&mut options);
    options
        .max_concurrent_streams(MAX_STREAMS)
        .max_send_buffer_size(SEND_BUFFER)
        // Above the limit, so that a header which is merely too large gets the gateway's answer.
        .max_header_list_size(u32::try_from(4 * limits.max_headers).unwrap_or(u32::MAX));
    options
}

/// Needs no waker: the credit changes only while the connection is polled, which the same task has just done.
async fn used_up(credit: &Credit) {
    poll_fn(|_| {
        if credit.is_used_up() {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    })
    .await;
}

/// Completes when a connection with no stream should close.
async fn idle(server: &DownstreamServer, limits: &Limits) {
    tokio::select! {
        () = sleep(limits.idle_timeout) => {}
        () = async { sleep(TICK).await; server.connections.shed_requested().await } => {}
    }
}

async fn serve_stream(shared: Arc<Shared>, session: HttpSession) {
    let arrived = Now::read();
    let mut client = Http2Client::new(session);
    request::serve(
        &shared.gateway,
        &shared.connection,
        &mut client,
        &mut Timer::default(),
        arrived,
    )
    .await;
    if !client.has_whole_answer() {
        return client.reset().await;
    }
    // A stream that is dropped in mid-body is reset, and some clients then report that in place of the answer.
    if !client.is_body_done() {
        Box::pin(respond::drain_body(&mut client)).await;
    }
}
