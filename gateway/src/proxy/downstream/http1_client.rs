//! One request of an HTTP/1 connection.

use std::pin::pin;
use std::task::{Context, Poll, ready};

use bytes::{Bytes, BytesMut};
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderValue, Method, Version, response};
use pingora::ErrorType;
use pingora::http::RequestHeader;
use pingora::protocols::http::date::get_cached_date;
use pingora::protocols::http::v1::server::HttpSession;

use super::Closing;
use crate::policy::Denial;
use crate::proxy::client::Client;
use crate::proxy::error::ProxyError;
use crate::proxy::headers::says_close;
use crate::proxy::session_io::{SocketHandle, Upgraded, queued};
use crate::services::reply::{self, Reply};

/// pingora's session for one request, on a socket that outlives it.
pub(super) struct Http1Client<'a> {
    session: HttpSession,
    socket: &'a SocketHandle,
    answer: Answer,
}

/// How far the final answer has come.
#[derive(Clone, Copy, PartialEq)]
enum Answer {
    NotBegun,
    /// With a length or chunks, by which the client can tell if it is cut short.
    Framed,
    /// Only the connection's end will mark its end.
    UntilClose,
    Whole,
}

impl<'a> Http1Client<'a> {
    /// `bytes` starts with a whole head.
    pub fn new(socket: &'a SocketHandle, bytes: BytesMut) -> Self {
        let mut session = HttpSession::new(socket.lend());
        // The gateway keeps its own deadlines, and decides itself when an unread body closes the connection.
        session.set_read_timeout(None);
        session.set_close_on_response_before_downstream_finish(false);
        session.set_pipelining_enabled(true);
        session.set_pipelined_prefix(bytes);
        Self {
            session,
            socket,
            answer: Answer::NotBegun,
        }
    }

    /// Must come first, and nothing else may follow if it returns false: pingora has refused the head.
    pub async fn parse(&mut self) -> bool {
        let is_parsed = matches!(self.session.read_request().await, Ok(Some(_)));
        if is_parsed && says_close(&self.request().headers) {
            self.close_after_answer();
        }
        is_parsed
    }

    /// Whether only an unread body stands between this request and the next.
    pub fn needs_draining(&mut self) -> bool {
        !self.session.is_body_done() && self.keeps_alive()
    }

    /// What has been read already of the next request, if the connection can take one.
    pub fn finish(mut self) -> Result<BytesMut, Closing> {
        if self.answer == Answer::UntilClose {
            return Err(Closing::Reset);
        }
        if !self.keeps_alive() || !self.session.is_body_done() {
            return Err(Closing::Lingering);
        }
        let reusable = queued(self.session.reuse()).flatten().ok_or(Closing::Lingering)?;
        Ok(reusable.into_parts().1.unwrap_or_default())
    }

    fn keeps_alive(&self) -> bool {
        self.answer == Answer::Whole && self.session.will_keepalive() && self.socket.lock().is_flushed()
    }

    fn is_http11(&self) -> bool {
        self.request().version == Version::HTTP_11
    }

    fn write_head(&mut self, mut head: response::Parts) -> Result<(), ProxyError> {
        head.version = Version::HTTP_11;
        queued(self.session.write_response_header(Box::new(head.into()))).ok_or(ProxyError::ClientGone)
    }
}

impl Client for Http1Client<'_> {
    fn request(&self) -> &RequestHeader {
        self.session.req_header()
    }

    fn is_body_done(&mut self) -> bool {
        self.session.is_body_done()
    }

    fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, ProxyError>> {
        let read = ready!(pin!(self.session.read_body_bytes()).poll(cx));
        Poll::Ready(read.map_err(|error| {
            // pingora counts a broken body as done, but nothing that follows it can be trusted.
            self.close_after_answer();
            match error.etype() {
                ErrorType::ConnectionClosed | ErrorType::ReadError => ProxyError::ClientGone,
                _ => Denial::malformed("The request's body framing is not valid").into(),
            }
        }))
    }

    fn poll_gone(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        // Until the body is done, only reading it can show a close.
        if !self.is_body_done() {
            return Poll::Pending;
        }
        self.socket.lock().poll_closed(cx)
    }

    fn queue_interim(&mut self, head: response::Parts) -> Result<(), ProxyError> {
        if self.is_http11() {
            self.write_head(head)
        } else {
            Ok(())
        }
    }

    fn queue_head(&mut self, mut head: response::Parts, has_body: bool) -> Result<(), ProxyError> {
        self.answer = Answer::Framed;
        if has_body && !head.headers.contains_key(CONTENT_LENGTH) {
            if self.is_http11() {
                head.headers
                    .insert(TRANSFER_ENCODING, const { HeaderValue::from_static("chunked") });
            } else {
                self.answer = Answer::UntilClose;
                // From now, since the task may be dropped at the end of the process.
                self.socket.lock().reset_on_close();
                self.close_after_answer();
            }
        }
        self.write_head(head)
    }

    fn queue_body(&mut self, piece: &[u8]) -> Result<(), ProxyError> {
        // An empty chunk would be the last one.
        if !piece.is_empty() {
            queued(self.session.write_body(piece)).ok_or(ProxyError::ClientGone)?;
        }
        Ok(())
    }

    fn queue_end(&mut self) -> Result<(), ProxyError> {
        queued(self.session.finish_body()).ok_or(ProxyError::ClientGone)?;
        self.answer = Answer::Whole;
        Ok(())
    }

    /// Written as bytes: through the session, a refusal would cost half as much again.
    fn queue_reply(&mut self, reply: Reply) -> Result<(), ProxyError> {
        let framing = reply::Framing {
            with_body: self.request().method != Method::HEAD,
            keep_alive: self.session.will_keepalive(),
            date: Some(get_cached_date()),
        };
        reply::write_http1(&reply, &framing, self.socket.lock().queue_for(reply.body().len()));
        self.answer = Answer::Whole;
        Ok(())
    }

    fn switch_protocols(&mut self, head: response::Parts) -> Result<Upgraded, ProxyError> {
        self.close_after_answer();
        self.write_head(head)?;
        self.answer = Answer::Whole;
        // After a 101, the session's first read gives all that it holds, without waiting.
        let read_ahead = queued(self.session.read_body_bytes()).flatten();
        Ok(Upgraded {
            socket: self.socket.clone(),
            read_ahead: read_ahead.unwrap_or_default(),
        })
    }

    fn close_after_answer(&mut self) {
        self.session.set_server_keepalive(None);
    }

    fn is_full(&self) -> bool {
        self.socket.lock().is_full()
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ProxyError>> {
        self.socket
            .lock()
            .poll_flush(cx)
            .map_err(|_| ProxyError::ClientGone)
    }

    fn bytes_written(&self) -> u64 {
        self.socket.lock().bytes_written()
    }
}
