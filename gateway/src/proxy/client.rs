//! The client's side of one request, which looks the same for HTTP/1 and HTTP/2.

use std::task::{Context, Poll};

use bytes::Bytes;
use http::response;
use pingora::http::RequestHeader;

use super::error::{ProxyError, UpstreamError};
use super::session_io::Upgraded;
use crate::services::reply::Reply;

/// A request that has arrived, and the way to answer it.
///
/// The `queue_` methods never wait. Back-pressure comes from the caller, who stops while [`Client::is_full`].
pub(super) trait Client: Send {
    fn request(&self) -> &RequestHeader;

    /// Has the last word on the header that the upstream gets.
    fn amend_for_upstream(&self, _: &mut RequestHeader) -> Result<(), UpstreamError> {
        Ok(())
    }

    /// Whether nothing of the request's body is left to read.
    fn is_body_done(&mut self) -> bool;

    /// The next piece of the body, which may be empty, or `None` at its proper end.
    fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, ProxyError>>;

    /// Ready when the client has left.
    fn poll_gone(&mut self, cx: &mut Context<'_>) -> Poll<()>;

    /// A 1xx answer. It is dropped for a client that cannot be sent one.
    fn queue_interim(&mut self, head: response::Parts) -> Result<(), ProxyError>;

    /// The final answer's header, with no hop-by-hop field. The client's own framing is added to it.
    fn queue_head(&mut self, head: response::Parts, has_body: bool) -> Result<(), ProxyError>;

    fn queue_body(&mut self, piece: &[u8]) -> Result<(), ProxyError>;

    /// Marks the answer as whole. Without this, the client is shown that it was cut short.
    fn queue_end(&mut self) -> Result<(), ProxyError>;

    /// A whole answer that the gateway made itself.
    fn queue_reply(&mut self, reply: Reply) -> Result<(), ProxyError>;

    /// Queues a 101 answer, and gives up the connection to the new protocol. Only HTTP/1.1 can.
    fn switch_protocols(&mut self, head: response::Parts) -> Result<Upgraded, ProxyError>;

    /// Makes this request the last of an HTTP/1 connection. Call it before the answer's header.
    fn close_after_answer(&mut self);

    fn is_full(&self) -> bool;

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ProxyError>>;

    /// A count that rises whenever the client takes some of the answer.
    fn bytes_written(&self) -> u64;
}
