//! The streams of one HTTP/2 connection, each in a task of its own.

use std::pin::pin;
use std::sync::Arc;

use pingora::apps::HttpServerApp;
use pingora::protocols::Digest;
use pingora::protocols::http::ServerSession;
use pingora::protocols::http::v2::server::{H2Accept, HttpSession, default_h2_options, handshake};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout_at};

use super::frames::HeaderClock;
use super::stream::ClientStream;
use super::{DownstreamServer, LINGER, TICK};
use crate::proxy::connection_state::{CONNECTION, ConnectionState};

const MAX_STREAMS: u32 = 100;
/// What a client may send ahead of the upstream, on one stream and on all together. An upload moves one window in
/// each round trip at most.
const STREAM_WINDOW: u32 = 2 << 20;
const CONNECTION_WINDOW: u32 = 2 * STREAM_WINDOW;
const SEND_BUFFER: usize = 64 << 10;
const MAX_MALFORMED_STREAMS: usize = 32;

pub(super) async fn serve(
    downstream: &Arc<DownstreamServer>,
    mut stream: ClientStream,
    connection: &ConnectionState,
    first_deadline: Instant,
) {
    let limits = downstream.gateway.config().limits;
    stream.header_clock = Some(HeaderClock::new(first_deadline, limits.header_timeout));
    let mut options = default_h2_options();
    options
        .max_concurrent_streams(MAX_STREAMS)
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_send_buffer_size(SEND_BUFFER)
        // Above the limit, so that a header which is merely too large gets the gateway's answer.
        .max_header_list_size(u32::try_from(4 * limits.max_headers).unwrap_or(u32::MAX));
    let mut http2 = tokio::select! {
        shaken = timeout_at(first_deadline, handshake(Box::new(stream), Some(options))) => match shaken {
            Ok(Ok(http2)) => http2,
            _ => return,
        },
        () = async { sleep(TICK).await; downstream.close_requested().await } => return,
    };

    let (digest, mut streams) = (Arc::new(Digest::default()), JoinSet::new());
    let (mut malformed, mut is_closing) = (0, false);
    loop {
        let idle = async {
            if is_closing {
                // A stream's task ends before its last frames are written.
                return sleep(LINGER).await;
            }
            tokio::select! {
                () = sleep(limits.idle_timeout) => {}
                () = async { sleep(TICK).await; downstream.connections.shed_requested().await } => {}
            }
        };
        tokio::select! {
            biased;
            _ = streams.join_next(), if !streams.is_empty() => continue,
            () = downstream.gateway.draining(), if !is_closing => {}
            accepted = HttpSession::from_h2_conn(&mut http2, Arc::clone(&digest)) => {
                match accepted {
                    // A stream that the client has reset no longer counts for it, but its task may still run.
                    Ok(Some(H2Accept::Session(_))) if streams.len() >= 4 * MAX_STREAMS as usize => return,
                    Ok(Some(H2Accept::Session(session))) => drop(streams.spawn(run(Arc::clone(downstream), connection.sibling(), session))),
                    Ok(Some(H2Accept::Rejected)) if malformed < MAX_MALFORMED_STREAMS => malformed += 1,
                    _ => return,
                }
                continue;
            }
            () = idle, if streams.is_empty() => {
                if is_closing {
                    return;
                }
            }
        }
        is_closing = true;
        http2.graceful_shutdown();
    }
}

async fn run(downstream: Arc<DownstreamServer>, connection: Arc<ConnectionState>, session: HttpSession) {
    super::batching::take(&connection).await;
    let request = downstream
        .proxy
        .process_new_http(ServerSession::new_http2(session), &downstream.shutdown);
    downstream
        .watched(
            &connection,
            pin!(sleep(TICK)),
            CONNECTION.scope(Arc::clone(&connection), request),
        )
        .await;
}
