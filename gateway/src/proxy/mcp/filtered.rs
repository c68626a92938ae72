//! The client of an MCP route, as forwarding sees it. Its body has been read already, and what it is sent is filtered.

use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_LENGTH, ETAG};
use http::{HeaderMap, HeaderValue, response};
use pingora::http::RequestHeader;

use super::body::Body;
use super::call::{Call, Standing};
use super::memory::Charge;
use crate::mcp::{AnswerFilter, SESSION_ID, SessionSeal, Unreadable};
use crate::proxy::client::Client;
use crate::proxy::error::{ProxyError, UpstreamError};
use crate::proxy::headers;
use crate::proxy::session_io::Upgraded;
use crate::services::reply::Reply;

/// This much of a JSON answer is held back with its header. A small answer then keeps a length, and one that cannot
/// be read becomes a 502 and not a cut connection.
const HELD_BYTES: usize = 64 << 10;

pub(super) struct Filtered<'c, 'a, C> {
    client: &'c mut C,
    call: Arc<Call>,
    /// That of the first admission.
    standing: Standing<'a>,
    sessions: Sessions<'a>,
    body: Body<'a>,
    /// For the tool that the filter has in hand.
    charge: Charge<'a>,
    /// `None` until an answer with a body begins.
    filter: Option<AnswerFilter>,
    held_head: Option<response::Parts>,
    /// What has passed the filter, and is not yet queued.
    output: Vec<u8>,
    has_begun_answer: bool,
}

/// What it takes to seal the upstream's session ids.
pub(super) struct Sessions<'a> {
    pub seal: &'a SessionSeal,
    pub upstream: &'a str,
    /// The upstream's own id of the request's session.
    pub current: Option<HeaderValue>,
}

impl<'c, 'a, C: Client> Filtered<'c, 'a, C> {
    pub fn new(
        client: &'c mut C,
        call: Arc<Call>,
        standing: Standing<'a>,
        sessions: Sessions<'a>,
        body: Body<'a>,
    ) -> Self {
        Self {
            client,
            call,
            standing,
            sessions,
            charge: body.charge.another(),
            body,
            filter: None,
            held_head: None,
            output: Vec::new(),
            has_begun_answer: false,
        }
    }

    pub fn has_begun_answer(&self) -> bool {
        self.has_begun_answer
    }

    fn seal_session(&self, head: &mut response::Parts) -> Result<(), UpstreamError> {
        let Some(id) = head.headers.remove(SESSION_ID) else {
            return Ok(());
        };
        let Sessions { seal, upstream, .. } = self.sessions;
        // The usual answer repeats the request's own id, whose seal has been checked.
        let sealed = if self.sessions.current.as_ref() == Some(&id) {
            self.request().headers.get(SESSION_ID).cloned()
        } else {
            let owner = self.standing.identity();
            owner.and_then(|owner| seal.seal(&id, upstream, owner))
        };
        head.headers
            .insert(SESSION_ID, sealed.ok_or(UpstreamError::Internal)?);
        Ok(())
    }

    fn begin_answer(&mut self, head: response::Parts, has_body: bool) -> Result<(), ProxyError> {
        self.has_begun_answer = true;
        self.client.queue_head(head, has_body)
    }

    fn queue_output(&mut self) -> Result<(), ProxyError> {
        if let Some(head) = self.held_head.take() {
            self.begin_answer(head, true)?;
        }
        // Taken, so that a stream which goes quiet keeps no buffer.
        self.client.queue_body(&std::mem::take(&mut self.output))
    }
}

impl<C: Client> Client for Filtered<'_, '_, C> {
    fn request(&self) -> &RequestHeader {
        self.client.request()
    }

    fn amend_for_upstream(&self, head: &mut RequestHeader) -> Result<(), UpstreamError> {
        headers::for_mcp_server(head, self.sessions.current.clone())
    }

    fn is_body_done(&mut self) -> bool {
        self.body.bytes().is_empty()
    }

    fn poll_body(&mut self, _: &mut Context<'_>) -> Poll<Result<Option<Bytes>, ProxyError>> {
        Poll::Ready(Ok(self.body.next_piece()))
    }

    fn poll_gone(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.client.poll_gone(cx)
    }

    /// The client has had its `100 Continue`, and MCP has no use for any other.
    fn queue_interim(&mut self, _: response::Parts) -> Result<(), ProxyError> {
        Ok(())
    }

    fn queue_head(&mut self, mut head: response::Parts, has_body: bool) -> Result<(), ProxyError> {
        self.seal_session(&mut head)?;
        if !has_body {
            return self.begin_answer(head, false);
        }
        let filter = AnswerFilter::of(&self.request().method, &head)?;
        mark_as_filtered(&mut head.headers);
        if self.filter.insert(filter).is_event_stream() {
            return self.begin_answer(head, true);
        }
        self.held_head = Some(head);
        Ok(())
    }

    fn queue_body(&mut self, piece: &[u8]) -> Result<(), ProxyError> {
        let filter = self.filter.as_mut().ok_or(UpstreamError::Internal)?;
        let may_call = |tool: &str| self.call.may_call(tool, self.client.request(), &self.standing);
        self.output.reserve(piece.len());
        filter.push(piece, &may_call, &mut self.output)?;
        self.charge.release();
        self.charge.grow_to(filter.held_bytes())?;
        if self.held_head.is_some() && self.output.len() <= HELD_BYTES {
            return Ok(());
        }
        self.queue_output()
    }

    fn queue_end(&mut self) -> Result<(), ProxyError> {
        if let Some(filter) = &self.filter {
            filter.finish()?;
        }
        if let Some(head) = &mut self.held_head {
            head.headers.insert(CONTENT_LENGTH, self.output.len().into());
            self.queue_output()?;
        }
        self.client.queue_end()
    }

    fn queue_reply(&mut self, reply: Reply) -> Result<(), ProxyError> {
        self.client.queue_reply(reply)
    }

    /// What followed would pass no filter.
    fn switch_protocols(&mut self, _: response::Parts) -> Result<Upgraded, ProxyError> {
        Err(UpstreamError::InvalidHeader.into())
    }

    fn close_after_answer(&mut self) {
        self.client.close_after_answer();
    }

    fn is_full(&self) -> bool {
        self.client.is_full()
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), ProxyError>> {
        self.client.poll_flush(cx)
    }

    fn bytes_written(&self) -> u64 {
        self.client.bytes_written()
    }
}

/// The body is no longer the server's own, and differs from one caller to the next.
fn mark_as_filtered(headers: &mut HeaderMap) {
    headers.remove(CONTENT_LENGTH);
    headers.remove(ETAG);
    if headers.contains_key(CACHE_CONTROL) {
        headers.append(CACHE_CONTROL, const { HeaderValue::from_static("private") });
    }
}

impl From<Unreadable> for ProxyError {
    fn from(_: Unreadable) -> Self {
        UpstreamError::UnreadableMcpAnswer.into()
    }
}
