//! One stream of an HTTP/2 connection.

use std::task::{Context, Poll, Waker, ready};

use bytes::{Bytes, BytesMut};
use h2::{Reason, SendStream};
use http::header::CONTENT_LENGTH;
use http::{Method, StatusCode, response};
use pingora::http::RequestHeader;
use pingora::protocols::http::v2::server::HttpSession;

use super::http2_stream::SMALL_FRAME;
use crate::proxy::client::Client;
use crate::proxy::error::{ProxyError, UpstreamError};
use crate::proxy::session_io::Upgraded;
use crate::proxy::socket::QUEUE_LIMIT;
use crate::services::reply::Reply;

/// pingora's session for one stream, and the part of the answer that waits for the client's window.
pub(super) struct Http2Client {
    session: HttpSession,
    /// Taken from the session with the answer's header, since the session's own writes cannot be interrupted.
    writer: Option<SendStream<Bytes>>,
    /// The header of a refusal that came before the request's end, kept until its body is here too. curl ends its
    /// upload as soon as it sees such a header. `h2` then resets the stream for its length, and the body is lost.
    held_head: Option<response::Parts>,
    queue: BytesMut,
    end: End,
    bytes_written: u64,
}

/// How far the END_STREAM flag has come.
#[derive(Clone, Copy, PartialEq)]
enum End {
    NotReached,
    Queued,
    Sent,
}

impl Http2Client {
    pub fn new(session: HttpSession) -> Self {
        Self {
            session,
            writer: None,
            held_head: None,
            queue: BytesMut::new(),
            end: End::NotReached,
            bytes_written: 0,
        }
    }

    fn write_head(&mut self, head: response::Parts, has_body: bool) -> Result<(), ProxyError> {
        self.session
            .write_response_header(Box::new(head.into()), !has_body)
            .map_err(|_| ProxyError::ClientGone)?;
        self.writer = self.session.take_response_body_writer();
        if !has_body {
            self.end = End::Sent;
        }
        Ok(())
    }

    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, ProxyError>> {
        self.session
            .poll_read_body_bytes(cx)
            .map(|piece| piece.transpose().map_err(|_| ProxyError::ClientGone))
    }

    /// Whether the client has reset the stream already.
    pub fn is_cancelled(&mut self) -> bool {
        self.poll_gone(&mut Context::from_waker(Waker::noop())).is_ready()
    }

    pub fn has_begun_answer(&self) -> bool {
        self.writer.is_some()
    }

    pub fn has_whole_answer(&self) -> bool {
        self.end == End::Sent
    }

    /// Ends an answer that was cut short. Dropping the stream would send CANCEL, which Node takes for no error.
    pub async fn reset(&mut self) {
        if let Some(head) = self.held_head.take() {
            let _ = self.write_head(head, true);
        }
        let Some(writer) = &mut self.writer else { return };
        // A reset discards frames that have not left, so the connection gets a turn to send them.
        tokio::task::yield_now().await;
        writer.send_reset(Reason::INTERNAL_ERROR);
    }
}

impl Client for Http2Client {
    fn request(&self) -> &RequestHeader {
        self.session.req_header()
    }

    fn is_body_done(&mut self) -> bool {
        self.session.is_body_done()
    }

    /// Small frames are joined, so that the stream takes them as fast as the connection reads them.
    fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, ProxyError>> {
        let mut joined = match ready!(self.poll_frame(cx))? {
            Some(piece) if piece.len() < SMALL_FRAME && !self.is_body_done() => BytesMut::from(&*piece),
            other => return Poll::Ready(Ok(other)),
        };
        while joined.len() < QUEUE_LIMIT
            && let Poll::Ready(Some(piece)) = self.poll_frame(cx)?
        {
            joined.extend_from_slice(&piece);
        }
        Poll::Ready(Ok(Some(joined.freeze())))
    }

    fn poll_gone(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        match &mut self.writer {
            Some(writer) => writer.poll_reset(cx).map(drop),
            None => std::pin::pin!(self.session.idle()).poll(cx).map(drop),
        }
    }

    /// pingora's session cannot send one.
    fn queue_interim(&mut self, _: response::Parts) -> Result<(), ProxyError> {
        Ok(())
    }

    fn queue_head(&mut self, head: response::Parts, has_body: bool) -> Result<(), ProxyError> {
        if has_body && !head.status.is_success() && !self.is_body_done() {
            self.held_head = Some(head);
            return Ok(());
        }
        self.write_head(head, has_body)
    }

    fn queue_body(&mut self, piece: &[u8]) -> Result<(), ProxyError> {
        self.queue.extend_from_slice(piece);
        Ok(())
    }

    fn queue_end(&mut self) -> Result<(), ProxyError> {
        if self.end == End::NotReached {
            self.end = End::Queued;
        }
        Ok(())
    }

    fn queue_reply(&mut self, reply: Reply) -> Result<(), ProxyError> {
        let (mut head, body) = reply.into_parts();
        if head.status != StatusCode::NO_CONTENT {
            head.headers.insert(CONTENT_LENGTH, body.len().into());
        }
        let has_body = !body.is_empty() && self.request().method != Method::HEAD;
        self.queue_head(head, has_body)?;
        if has_body {
            self.queue_body(&body)?;
        }
        self.queue_end()
    }

    fn switch_protocols(&mut self, _: response::Parts) -> Result<Upgraded, ProxyError> {
        Err(UpstreamError::InvalidHeader.into())
    }

    fn close_after_answer(&mut self) {}

    fn is_full(&self) -> bool {
        self.queue.len() >= QUEUE_LIMIT
    }

    /// Hands over only what the client's window allows. `h2` would take any amount, and hold it with no deadline.
    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ProxyError>> {
        let is_due = self.end == End::Queued || self.is_full() || self.is_body_done();
        if let Some(head) = self.held_head.take_if(|_| is_due) {
            self.write_head(head, true)?;
        }
        let Some(writer) = &mut self.writer else {
            return Poll::Ready(Ok(()));
        };
        while !self.queue.is_empty() || self.end == End::Queued {
            writer.reserve_capacity(self.queue.len());
            while writer.capacity() == 0 && !self.queue.is_empty() {
                ready!(writer.poll_capacity(cx))
                    .and_then(Result::ok)
                    .ok_or(ProxyError::ClientGone)?;
            }
            let piece = self
                .queue
                .split_to(writer.capacity().min(self.queue.len()))
                .freeze();
            let is_last = self.queue.is_empty() && self.end == End::Queued;
            self.bytes_written += piece.len() as u64;
            writer
                .send_data(piece, is_last)
                .map_err(|_| ProxyError::ClientGone)?;
            if is_last {
                self.end = End::Sent;
            }
        }
        Poll::Ready(Ok(()))
    }

    fn bytes_written(&self) -> u64 {
        self.bytes_written
    }
}
