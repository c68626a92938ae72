//! The requests of one HTTP/1 connection, one after another.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use pingora::apps::HttpServerApp;
use pingora::protocols::Stream;
use pingora::protocols::http::ServerSession;
use tokio::io::{AsyncRead, AsyncWriteExt, ReadBuf};
use tokio::time::{Instant, Sleep, sleep, timeout_at};

use super::stream::ClientStream;
use super::{DownstreamServer, TICK, head};
use crate::config::Limits;
use crate::policy::{Denial, Reason};
use crate::proxy::connection_state::{CONNECTION, ConnectionState};
use crate::proxy::context::RequestContext;
use crate::proxy::{cors, headers};
use crate::services::reply;
use crate::telemetry::metrics::METRICS;

/// Why there is no next request.
enum End {
    /// The client left, or stayed silent, and there is nothing to tell it.
    Quiet,
    Refused(Denial),
}

/// Returns whether the client may still have an answer to read.
pub(super) async fn serve(
    downstream: &DownstreamServer,
    mut stream: ClientStream,
    connection: Arc<ConnectionState>,
    first_deadline: Instant,
) -> bool {
    stream.connection = Some(Arc::clone(&connection));
    let mut stream: Stream = Box::new(stream);
    // One timer that just ticks on, since setting one for each request would cost more than its key check.
    let mut tick = pin!(sleep(TICK));
    let mut first_deadline = Some(first_deadline);
    loop {
        let mut bytes = BytesMut::new();
        match read_head(
            downstream,
            &mut stream,
            &mut bytes,
            tick.as_mut(),
            first_deadline.take(),
        )
        .await
        {
            Ok(()) => {}
            Err(End::Quiet) => return false,
            Err(End::Refused(denial)) => {
                return Box::pin(refuse(downstream, stream, connection, &bytes, denial))
                    .await
                    .is_ok();
            }
        }
        head::use_origin_form(&mut bytes);
        super::batching::take(&connection).await;
        let mut session = ServerSession::new_http1(stream);
        session.set_pipelined_prefix(bytes);
        let request = CONNECTION.scope(
            Arc::clone(&connection),
            downstream.proxy.process_new_http(session, &downstream.shutdown),
        );
        match downstream
            .watched(&connection, tick.as_mut(), request)
            .await
            .flatten()
        {
            Some(reusable) => stream = reusable.consume().0,
            None => return true,
        }
    }
}

/// The usual case: a whole head arrives in one piece, within two ticks of the last response.
async fn read_head(
    downstream: &DownstreamServer,
    stream: &mut Stream,
    bytes: &mut BytesMut,
    mut tick: Pin<&mut Sleep>,
    first_deadline: Option<Instant>,
) -> Result<(), End> {
    let waiting_since = Instant::now();
    while bytes.is_empty() && waiting_since.elapsed() < TICK {
        tokio::select! {
            biased;
            read = poll_fn(|cx| poll_more(stream, bytes, cx)) => read?,
            () = tick.as_mut() => tick.as_mut().reset(waiting_since + TICK),
        }
    }
    let limits = downstream.gateway.snapshot.load().config.limits;
    if !bytes.is_empty() && head::is_complete(bytes, &limits).map_err(End::Refused)? {
        return Ok(());
    }
    let idle_deadline = waiting_since + limits.idle_timeout;
    Box::pin(read_slow_head(
        downstream,
        stream,
        bytes,
        &limits,
        first_deadline,
        idle_deadline,
    ))
    .await
}

/// The header's deadline counts from the accept for the first request, and from its first byte for others.
async fn read_slow_head(
    downstream: &DownstreamServer,
    stream: &mut Stream,
    bytes: &mut BytesMut,
    limits: &Limits,
    first_deadline: Option<Instant>,
    idle_deadline: Instant,
) -> Result<(), End> {
    let timed_out = || {
        METRICS
            .connections_dropped
            .with_label_values(&["header_timeout"])
            .inc()
    };
    if bytes.is_empty() {
        let first_bytes = poll_fn(|cx| poll_more(stream, bytes, cx));
        let read = tokio::select! {
            biased;
            read = timeout_at(first_deadline.unwrap_or(idle_deadline), first_bytes) => read,
            () = downstream.close_requested() => return Err(End::Quiet),
        };
        read.map_err(|_| first_deadline.map_or((), |_| timed_out()))
            .unwrap_or(Err(End::Quiet))?;
    }
    let rest = async {
        while !head::is_complete(bytes, limits).map_err(End::Refused)? {
            // Parsing again for each byte of a slow drip would take quadratic time.
            loop {
                let known = bytes.len();
                poll_fn(|cx| poll_more(stream, bytes, cx)).await?;
                if bytes.len() > limits.max_headers || bytes.iter().skip(known).any(|byte| *byte == b'\n') {
                    break;
                }
            }
        }
        Ok(())
    };
    let read = tokio::select! {
        biased;
        read = timeout_at(first_deadline.unwrap_or_else(|| Instant::now() + limits.header_timeout), rest) => read,
        () = async { sleep(TICK).await; downstream.connections.shed_requested().await } => return Err(End::Quiet),
    };
    read.unwrap_or_else(|_| {
        timed_out();
        Err(End::Refused(Denial::from(Reason::HeaderTimeout)))
    })
}

/// Reads through the stack, so that a waiting connection holds no buffer.
fn poll_more(stream: &mut Stream, bytes: &mut BytesMut, cx: &mut Context<'_>) -> Poll<Result<(), End>> {
    let mut space = [const { MaybeUninit::uninit() }; 8 << 10];
    let mut space = ReadBuf::uninit(&mut space);
    let outcome = ready!(Pin::new(stream).poll_read(cx, &mut space));
    bytes.extend_from_slice(space.filled());
    Poll::Ready(if outcome.is_err() || space.filled().is_empty() {
        Err(End::Quiet)
    } else {
        Ok(())
    })
}

async fn refuse(
    downstream: &DownstreamServer,
    mut stream: Stream,
    connection: Arc<ConnectionState>,
    bytes: &[u8],
    denial: Denial,
) -> io::Result<()> {
    let mut context = RequestContext::new(connection, downstream.gateway.snapshot.load_full());
    context.origin = context
        .snapshot
        .config
        .cors
        .as_ref()
        .and_then(|settings| cors::allowed(settings, head::origin(bytes)?));
    context.record_denial(&denial);
    let mut refusal = reply::denial(&denial);
    headers::label_response(refusal.headers_mut(), &context);
    stream
        .write_all(&reply::to_wire(&refusal, !bytes.starts_with(b"HEAD ")))
        .await?;
    stream.flush().await
}
