//! A request's body, which is read whole before any of it goes on.

use std::future::poll_fn;
use std::task::Poll;

use bytes::Bytes;
use tokio::task::coop::consume_budget;

use super::memory::Charge;
use crate::clock::Instant;
use crate::policy::{Denial, Reason};
use crate::proxy::admission::declared_length;
use crate::proxy::client::Client;
use crate::proxy::context::RequestContext;
use crate::proxy::error::ProxyError;
use crate::proxy::respond;
use crate::proxy::timer::{Stall, Timer};

/// It goes on in pieces of this size, so that the upstream's queue never holds a second copy.
const PIECE_BYTES: usize = 64 << 10;

/// What has yet to be passed on, and the charge for it.
pub(super) struct Body<'a> {
    bytes: Bytes,
    pub charge: Charge<'a>,
}

impl<'a> Body<'a> {
    /// Reads under the same limits of size and pace as a body that is streamed.
    pub async fn read(
        client: &mut impl Client,
        context: &RequestContext<'_>,
        timer: &mut Timer,
        mut charge: Charge<'a>,
    ) -> Result<Self, ProxyError> {
        let limits = context.limits();
        let max_body = context.max_body();
        let max_length = usize::try_from(max_body).unwrap_or(usize::MAX);
        let declared = declared_length(&client.request().headers).unwrap_or(0);
        let declared = usize::try_from(declared).unwrap_or(usize::MAX).min(max_length);
        charge.grow_to(declared)?;
        let mut bytes = Vec::with_capacity(declared);
        respond::queue_continue(client)?;

        let mut stall = Stall::default();
        while !client.is_body_done() {
            let next_piece = poll_fn(|cx| {
                if let Poll::Ready(piece) = client.poll_body(cx) {
                    return Poll::Ready(piece);
                }
                // The client may be waiting for `100 Continue`.
                let _ = client.poll_flush(cx)?;
                let received = bytes.len() as u64;
                let paused = stall.since(received, Instant::now()) + limits.body_timeout;
                let due = limits.body_due(context.started.instant, received);
                timer
                    .poll_until(due.map_or(paused, |due| due.min(paused)), cx)
                    .map(|()| Err(Denial::from(Reason::BodyTimeout).into()))
            });
            let Some(piece) = next_piece.await? else { break };
            let length = bytes.len() + piece.len();
            if length > max_length {
                return Err(Denial::body_too_large(max_body).into());
            }
            if length > bytes.capacity() {
                let capacity = length.max(2 * bytes.capacity()).min(max_length);
                charge.grow_to(capacity)?;
                bytes.reserve_exact(capacity - bytes.len());
            }
            bytes.extend_from_slice(&piece);
            consume_budget().await;
        }
        Ok(Self {
            bytes: bytes.into(),
            charge,
        })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// `None` at the end. The last piece takes the memory with it.
    pub fn next_piece(&mut self) -> Option<Bytes> {
        if self.bytes.len() > PIECE_BYTES {
            return Some(self.bytes.split_to(PIECE_BYTES));
        }
        self.charge.release();
        Some(std::mem::take(&mut self.bytes)).filter(|rest| !rest.is_empty())
    }
}
