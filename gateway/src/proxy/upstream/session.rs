//! One request and its answer on an upstream connection.

use std::pin::pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use http::HeaderName;
use pingora::ErrorType;
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::protocols::http::v1::client::HttpSession;

use crate::proxy::error::UpstreamError;
use crate::proxy::header_lines::HeaderLines;
use crate::proxy::headers::{list, says_close};
use crate::proxy::session_io::{SocketHandle, Upgraded, queued};

const KEEP_ALIVE: HeaderName = HeaderName::from_static("keep-alive");

/// pingora's client session, on a socket that may outlive it. As for a [`Client`](crate::proxy::client::Client),
/// the `queue_` methods never wait.
pub(in crate::proxy) struct UpstreamSession {
    session: HttpSession,
    socket: SocketHandle,
}

impl UpstreamSession {
    /// Queues the request's header, with `lines` added. Its own `Content-Length` or `Transfer-Encoding` decides how
    /// the body is framed.
    pub fn start(
        socket: SocketHandle,
        request: Box<RequestHeader>,
        lines: HeaderLines,
    ) -> Result<Self, UpstreamError> {
        let mut session = HttpSession::new(socket.lend_adding(lines));
        queued(session.write_request_header(request)).ok_or(UpstreamError::Internal)?;
        Ok(Self { session, socket })
    }

    pub fn queue_body(&mut self, piece: &[u8]) -> Result<(), UpstreamError> {
        // An empty chunk would be the last one.
        if !piece.is_empty() {
            queued(self.session.write_body(piece)).ok_or(UpstreamError::WriteFailed)?;
        }
        Ok(())
    }

    pub fn queue_end(&mut self) -> Result<(), UpstreamError> {
        queued(self.session.finish_body())
            .map(drop)
            .ok_or(UpstreamError::WriteFailed)
    }

    pub fn socket(&self) -> &SocketHandle {
        &self.socket
    }

    /// The next header, which may be a 1xx.
    pub fn poll_head(&mut self, cx: &mut Context<'_>) -> Poll<Result<&ResponseHeader, UpstreamError>> {
        ready!(pin!(self.session.read_response()).poll(cx)).map_err(|error| read_error(&error))?;
        Poll::Ready(self.head())
    }

    /// The next piece of the answer's body, which may be empty. Only for use after the final header.
    pub fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Result<&[u8], UpstreamError>> {
        let read = ready!(pin!(self.session.read_body_ref()).poll(cx));
        Poll::Ready(
            read.map(Option::unwrap_or_default)
                .map_err(|error| read_error(&error)),
        )
    }

    /// Only for use after the final header. It is also true after an error.
    pub fn is_answer_done(&mut self) -> bool {
        self.session.is_body_done()
    }

    /// The header that [`Self::poll_head`] gave last.
    pub fn head(&self) -> Result<&ResponseHeader, UpstreamError> {
        self.session.resp_header().ok_or(UpstreamError::InvalidHeader)
    }

    /// Only for use after a 101. The session's first read then gives all that it holds, without waiting.
    pub fn into_upgraded(mut self) -> Upgraded {
        let read_ahead = queued(self.session.read_body_bytes()).flatten();
        Upgraded {
            socket: self.socket,
            read_ahead: read_ahead.unwrap_or_default(),
        }
    }

    /// How long the server says that it keeps an idle connection, in `Keep-Alive: timeout=SECONDS`.
    pub fn keep_alive_hint(&self) -> Option<Duration> {
        list(&self.head().ok()?.headers, &KEEP_ALIVE).find_map(|parameter| {
            let (name, value) = str::from_utf8(parameter).ok()?.split_once('=')?;
            let seconds = value.trim().trim_matches('"').parse().ok()?;
            name.trim()
                .eq_ignore_ascii_case("timeout")
                .then(|| Duration::from_secs(seconds))
        })
    }

    /// The socket, if the answer came to its proper end with no byte after it, and the server keeps it open.
    pub fn into_reusable(mut self) -> Option<SocketHandle> {
        let is_last = says_close(&self.session.resp_header()?.headers);
        self.session.respect_keepalive();
        let is_kept = queued(async { Ok(self.session.reuse().await) })
            .flatten()
            .is_some();
        if is_kept && !is_last {
            return Some(self.socket);
        }
        self.socket.lock().try_shutdown();
        None
    }
}

fn read_error(error: &pingora::Error) -> UpstreamError {
    match error.etype() {
        ErrorType::ConnectionClosed => UpstreamError::Closed,
        ErrorType::ReadError => UpstreamError::ReadFailed,
        ErrorType::InvalidHTTPHeader => UpstreamError::InvalidHeader,
        _ => UpstreamError::InvalidChunk,
    }
}
