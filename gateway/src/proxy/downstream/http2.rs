//! The streams of one HTTP/2 connection, each in a task of its own.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use h2::Reason;
use h2::server::Connection;
use pingora::protocols::http::v2::server::{H2Accept, H2Options, HttpSession, default_h2_options, handshake};
use pingora::protocols::{Digest, Stream};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::header_clock::HeaderClock;
use super::http2_client::Http2Client;
use super::http2_delivery::Delivery;
use super::http2_stream::{Http2Stream, SMALL_FRAME};
use super::http2_window::{self, Credit};
use super::tally::Tally;
use super::{Closing, DownstreamServer, LINGER, linger};
use crate::clock::Now;
use crate::config::Limits;
use crate::proxy::client::Client;
use crate::proxy::connection_state::ConnectionState;
use crate::proxy::session_io::{SessionStream, SocketHandle};
use crate::proxy::timer::Timer;
use crate::proxy::{Gateway, TICK, request, respond};
use crate::telemetry::metrics::METRICS;

/// Limit (HTTP): Concurrent streams on an HTTP/2 connection.
const MAX_STREAMS: u32 = 100;
/// A stream that the client has reset no longer counts for it, but its task may still run.
const MAX_TASKS: usize = 4 * MAX_STREAMS as usize;
/// A browser that leaves a page cancels all of its streams at once. More than this in one period, each before its
/// answer began, are a reset flood.
const MAX_CANCELLED_STREAMS: usize = 10 * MAX_STREAMS as usize;
const CANCELLING_PERIOD: Duration = Duration::from_secs(10);
/// Small DATA frames that may wait for an upstream. Each takes far more memory than it takes of the window.
const MAX_WAITING_SMALL_FRAMES: usize = 32 << 10;
const SEND_BUFFER: usize = 64 << 10;
const MAX_MALFORMED_STREAMS: usize = 32;

/// What the tasks of one connection share.
struct Shared {
    gateway: Arc<Gateway>,
    connection: ConnectionState,
}

/// Why a connection takes no more streams.
enum End {
    /// One side has closed it, and the client may still be reading.
    Orderly,
    Flooded,
    Broken,
}

/// How a stream ended.
enum Outcome {
    /// The client left before an answer began.
    Cancelled,
    Answered {
        bytes: u64,
    },
}

pub(super) async fn serve(
    server: &DownstreamServer,
    socket: &SocketHandle,
    connection: ConnectionState,
    first_deadline: Instant,
) -> Closing {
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
            _ => return Closing::Lingering,
        },
        () = async { sleep(TICK).await; server.close_requested().await } => return Closing::Lingering,
    };

    let shared = Arc::new(Shared {
        gateway: Arc::clone(&server.gateway),
        connection,
    });
    let digest = Arc::new(Digest::default());
    let mut draining = pin!(server.gateway.draining());
    let mut tasks = JoinSet::new();
    let mut malformed = 0;
    let mut cancelled = Tally::new(MAX_CANCELLED_STREAMS, CANCELLING_PERIOD);
    let mut delivery = Delivery::new();
    let mut is_closing = false;
    let mut is_narrow = false;
    let end = loop {
        let outcome = tokio::select! {
            biased;
            Some(ended) = tasks.join_next() => ended.ok(),
            () = &mut draining, if !is_closing => {
                is_closing = true;
                http2.graceful_shutdown();
                None
            }
            accepted = HttpSession::from_h2_conn(&mut http2, Arc::clone(&digest)) => match accepted {
                Ok(Some(H2Accept::Session(session))) if tasks.len() < MAX_TASKS => {
                    start_stream(&shared, session, &mut tasks)
                }
                Ok(Some(H2Accept::Rejected)) if malformed < MAX_MALFORMED_STREAMS => {
                    malformed += 1;
                    None
                }
                Ok(Some(_)) => break End::Flooded,
                Err(error) if is_flood(&error) => break End::Flooded,
                Err(_) => break End::Broken,
                Ok(None) => break End::Orderly,
            },
            () = used_up(&credit), if !is_narrow => {
                is_narrow = true;
                http2_window::narrow(&mut http2, MAX_STREAMS);
                None
            }
            // A stream's task ends before its last frames are written.
            () = delivery.wait(server, socket), if tasks.is_empty() && is_closing => break End::Orderly,
            () = idle(server, &limits), if tasks.is_empty() && !is_closing => {
                is_closing = true;
                http2.graceful_shutdown();
                None
            }
        };
        match outcome {
            Some(Outcome::Answered { bytes }) => delivery.add_answer(bytes),
            Some(Outcome::Cancelled) if cancelled.add(1).is_some() => break End::Flooded,
            _ => {}
        }
    };
    match end {
        End::Orderly => {
            wind_down(http2, tasks).await;
            linger(socket, delivery.wait(server, socket)).await;
            Closing::Plain
        }
        End::Flooded => {
            METRICS
                .connections_dropped
                .with_label_values(&["http2_flood"])
                .inc();
            http2.abrupt_shutdown(Reason::ENHANCE_YOUR_CALM);
            let _ = timeout(LINGER, poll_fn(|cx| http2.poll_closed(cx))).await;
            Closing::Lingering
        }
        End::Broken => {
            wind_down(http2, tasks).await;
            Closing::Lingering
        }
    }
}

/// Lets the open streams find that their client has gone, so that each records how it ended.
async fn wind_down(http2: Connection<Stream, Bytes>, mut tasks: JoinSet<Outcome>) {
    drop(http2);
    let _ = timeout(TICK, async { while tasks.join_next().await.is_some() {} }).await;
}

/// Whether `h2` has closed the connection at one of its own limits.
fn is_flood(error: &pingora::Error) -> bool {
    let cause = error.root_cause().downcast_ref::<h2::Error>();
    cause.is_some_and(|cause| cause.is_library() && cause.reason() == Some(Reason::ENHANCE_YOUR_CALM))
}

fn options(limits: &Limits) -> H2Options {
    let mut options = default_h2_options();
    http2_window::start_wide(&mut options);
    options
        .max_concurrent_streams(MAX_STREAMS)
        .max_pending_accept_reset_streams(MAX_CANCELLED_STREAMS)
        .data_frame_budget(MAX_WAITING_SMALL_FRAMES * SMALL_FRAME)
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

/// A stream that was cancelled before it was read ends here, and costs neither a key lookup nor an upstream.
fn start_stream(shared: &Arc<Shared>, session: HttpSession, tasks: &mut JoinSet<Outcome>) -> Option<Outcome> {
    let mut client = Http2Client::new(session);
    if client.is_cancelled() {
        request::record_cancelled(&shared.gateway, &shared.connection, &client);
        return Some(Outcome::Cancelled);
    }
    tasks.spawn(serve_stream(Arc::clone(shared), client));
    None
}

async fn serve_stream(shared: Arc<Shared>, mut client: Http2Client) -> Outcome {
    request::serve(
        &shared.gateway,
        &shared.connection,
        &mut client,
        &mut Timer::default(),
        Now::read(),
    )
    .await;
    if !client.has_whole_answer() {
        client.reset().await;
    } else if !client.is_body_done() {
        // A stream that is dropped in mid-body is reset, and some clients then report that in place of the answer.
        Box::pin(respond::drain_body(&mut client)).await;
    }
    if client.has_begun_answer() {
        Outcome::Answered {
            bytes: client.bytes_written(),
        }
    } else {
        Outcome::Cancelled
    }
}
