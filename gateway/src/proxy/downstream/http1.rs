//! The requests of one HTTP/1 connection, one after another.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use tokio::time::{Instant, sleep, timeout_at};

use super::http1_client::Http1Client;
use super::{Closing, DownstreamServer, head};
use crate::clock::Now;
use crate::config::Limits;
use crate::policy::{Denial, Reason};
use crate::proxy::connection_state::ConnectionState;
use crate::proxy::context::{Ending, RequestContext};
use crate::proxy::session_io::SocketHandle;
use crate::proxy::timer::Timer;
use crate::proxy::{TICK, cors, headers, request, respond};
use crate::services::reply;
use crate::telemetry::metrics::METRICS;

/// Some clients end a body with an empty line (RFC 9112, 2.2). More bytes than this count as the start of a head.
const MAX_EMPTY_LINE_BYTES: usize = 16;

/// Why there is no next request.
enum End {
    /// The client left, or stayed silent, and there is nothing to tell it.
    Quiet,
    Refused(Denial),
}

/// A connection between two requests.
struct Http1Connection<'a> {
    server: &'a DownstreamServer,
    socket: &'a SocketHandle,
    state: &'a ConnectionState,
    /// What has been read of the next request.
    bytes: BytesMut,
    timer: Timer,
    /// The first header's deadline, which counts from the accept. A later one's counts from its first byte.
    first_deadline: Option<Instant>,
}

pub(super) async fn serve(
    server: &DownstreamServer,
    socket: &SocketHandle,
    state: &ConnectionState,
    first_deadline: Instant,
) -> Closing {
    let mut connection = Http1Connection {
        server,
        socket,
        state,
        bytes: BytesMut::new(),
        timer: Timer::default(),
        first_deadline: Some(first_deadline),
    };
    loop {
        let outcome = match connection.read_head().await {
            // Boxed, so that an idle connection does not hold a request's memory.
            Ok(()) => Box::pin(connection.serve_request()).await,
            Err(End::Quiet) => {
                socket.lock().try_shutdown();
                Err(Closing::Plain)
            }
            Err(End::Refused(denial)) => Err(connection.refuse(&denial)),
        };
        if let Err(closing) = outcome {
            return closing;
        }
    }
}

impl Http1Connection<'_> {
    /// Returns `Ok` if the connection can take another request.
    async fn serve_request(&mut self) -> Result<(), Closing> {
        let arrived = Now::read();
        self.first_deadline = None;
        let mut bytes = std::mem::take(&mut self.bytes);
        head::use_origin_form(&mut bytes);
        let mut client = Http1Client::new(self.socket, bytes);
        if !client.parse().await {
            return Err(self.refuse(&Reason::RequestMalformed.into()));
        }
        request::serve(
            &self.server.gateway,
            self.state,
            &mut client,
            &mut self.timer,
            arrived,
        )
        .await;
        if client.needs_draining() {
            Box::pin(respond::drain_body(&mut client)).await;
        }
        self.bytes = client.finish()?;
        Ok(())
    }

    /// The usual case: a whole head arrives in one piece, within a tick of the last answer.
    async fn read_head(&mut self) -> Result<(), End> {
        let waiting_since = Instant::now();
        let first_bytes = poll_fn(|cx| match self.poll_begun(cx) {
            Poll::Pending => self.timer.poll_until(waiting_since + TICK, cx).map(Ok),
            begun => begun,
        });
        first_bytes.await?;
        if self.has_begun() && self.has_whole_head(&self.server.gateway.snapshot.load().config.limits)? {
            return Ok(());
        }
        // Boxed, since its timers would make every connection's future larger.
        Box::pin(self.read_slow_head(waiting_since)).await
    }

    async fn read_slow_head(&mut self, waiting_since: Instant) -> Result<(), End> {
        let server = self.server;
        let limits = server.gateway.config().limits;
        if !self.has_begun() {
            let deadline = self.first_deadline.unwrap_or(waiting_since + limits.idle_timeout);
            let read = tokio::select! {
                biased;
                read = timeout_at(deadline, poll_fn(|cx| self.poll_begun(cx))) => read,
                () = server.close_requested() => return Err(End::Quiet),
            };
            if read.is_err() && self.first_deadline.is_some() {
                count_header_timeout();
            }
            read.unwrap_or(Err(End::Quiet))?;
        }
        let deadline = self
            .first_deadline
            .unwrap_or_else(|| Instant::now() + limits.header_timeout);
        let read = tokio::select! {
            biased;
            read = timeout_at(deadline, self.read_rest_of_head(&limits)) => read,
            () = async { sleep(TICK).await; server.connections.shed_requested().await } => return Err(End::Quiet),
        };
        let Ok(outcome) = read else {
            count_header_timeout();
            return Err(End::Refused(Reason::HeaderTimeout.into()));
        };
        outcome
    }

    async fn read_rest_of_head(&mut self, limits: &Limits) -> Result<(), End> {
        while !self.has_whole_head(limits)? {
            // Parsing again for each byte of a slow drip would take quadratic time.
            loop {
                let known = self.bytes.len();
                self.read_more().await?;
                let has_new_line = self.bytes.iter().skip(known).any(|byte| *byte == b'\n');
                if has_new_line || self.bytes.len() > limits.max_headers {
                    break;
                }
            }
        }
        Ok(())
    }

    fn poll_begun(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), End>> {
        while !self.has_begun() {
            if !ready!(self.socket.lock().poll_append(cx, &mut self.bytes)) {
                return Poll::Ready(Err(End::Quiet));
            }
        }
        Poll::Ready(Ok(()))
    }

    fn has_begun(&self) -> bool {
        self.bytes.len() > MAX_EMPTY_LINE_BYTES || self.bytes.iter().any(|byte| !b"\r\n".contains(byte))
    }

    fn has_whole_head(&self, limits: &Limits) -> Result<bool, End> {
        head::is_complete(&self.bytes, limits).map_err(End::Refused)
    }

    async fn read_more(&mut self) -> Result<(), End> {
        let is_open = poll_fn(|cx| self.socket.lock().poll_append(cx, &mut self.bytes)).await;
        if is_open { Ok(()) } else { Err(End::Quiet) }
    }

    /// Answers a head that never became a request.
    fn refuse(&self, denial: &Denial) -> Closing {
        let gateway = &self.server.gateway;
        let snapshot = gateway.snapshot.load();
        let mut context = RequestContext::new(gateway, &snapshot, self.state, Now::read());
        if let Some(settings) = &snapshot.config.cors {
            context.sender.origin =
                head::origin(&self.bytes).and_then(|origin| cors::allowed(settings, origin));
        }
        context.status = Some(denial.status());
        context.ending = Ending::Refused(denial.reason);
        let mut refusal = reply::denial(denial);
        headers::label_response(refusal.headers_mut(), &context);
        let with_body = !self.bytes.trim_ascii_start().starts_with(b"HEAD ");
        self.socket.lock().enqueue(&reply::to_wire(&refusal, with_body));
        Closing::Lingering
    }
}

fn count_header_timeout() {
    METRICS
        .connections_dropped
        .with_label_values(&["header_timeout"])
        .inc();
}
