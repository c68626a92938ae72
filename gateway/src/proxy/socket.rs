//! A TCP or TLS connection, to a client or to an upstream, whose writes are queued.
//!
//! A pingora session can do one thing at a time, and its writes cannot be interrupted. So a session only ever
//! writes into the queue, which never blocks, and whoever drives it decides when to flush and when to wait.
//! That lets a body and its answer flow at once, and a header leave in the same packet as its body.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::BytesMut;
use rustls::AlertDescription;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;

/// Writes are gathered up to this size. Whoever has queued more must flush before reading on.
pub(super) const QUEUE_LIMIT: usize = 16 << 10;
/// Room for a usual header and a small body. It is the largest size that the allocator serves on its fast path.
const FIRST_QUEUE_SIZE: usize = 1 << 10;

/// TCP, or TLS over it.
pub(super) trait Transport: AsyncRead + AsyncWrite + Unpin + Send + Sync {
    fn tcp(&self) -> &TcpStream;
}

/// A connection and its queue. It holds no buffer while it is idle.
pub(super) struct Socket {
    transport: Box<dyn Transport>,
    queue: Vec<u8>,
    /// How much of the queue the transport has taken.
    queue_sent: usize,
    /// Something is in the queue, or may be in the transport's own buffer.
    needs_flush: bool,
    /// A byte that was read only to see whether the peer had closed.
    read_ahead: Option<u8>,
    /// A write met the peer's reset. The kernel reports that once, so a read would see a proper end.
    was_reset: bool,
    resets_on_close: bool,
    /// The TLS alert with which the peer ended the connection.
    alert: Option<AlertDescription>,
    bytes_read: u64,
    bytes_written: u64,
    /// Its place in a limit on open sockets.
    place: Option<OwnedSemaphorePermit>,
}

impl Socket {
    pub fn new(transport: impl Transport + 'static) -> Self {
        Self {
            transport: Box::new(transport),
            queue: Vec::new(),
            queue_sent: 0,
            needs_flush: false,
            read_ahead: None,
            was_reset: false,
            resets_on_close: false,
            alert: None,
            bytes_read: 0,
            bytes_written: 0,
            place: None,
        }
    }

    /// Keeps `place` until the socket closes.
    pub fn occupy(&mut self, place: OwnedSemaphorePermit) {
        self.place = Some(place);
    }

    pub fn bytes_read(&self) -> u64 {
        self.bytes_read
    }

    /// Bytes that have left the queue.
    pub fn bytes_written(&self) -> u64 {
        self.bytes_written
    }

    pub fn alert(&self) -> Option<AlertDescription> {
        self.alert
    }

    pub fn is_flushed(&self) -> bool {
        !self.needs_flush
    }

    pub fn is_full(&self) -> bool {
        self.queue.len() >= QUEUE_LIMIT
    }

    pub fn enqueue(&mut self, mut bytes: &[u8]) {
        if self.queue_sent == 0 && self.queue.len() + bytes.len() > QUEUE_LIMIT {
            bytes = self.write_through(bytes);
        }
        self.queue_for(bytes.len()).extend_from_slice(bytes);
    }

    /// The queue itself, for a caller that writes about `size` bytes in many small pieces.
    pub fn queue_for(&mut self, size: usize) -> &mut Vec<u8> {
        self.needs_flush = true;
        if self.queue.is_empty() && size > 0 {
            self.queue.reserve(size.max(FIRST_QUEUE_SIZE));
        }
        &mut self.queue
    }

    /// Saves copying a large piece: sends what the transport takes just now, and returns the rest of the piece.
    /// An error is left for the flush to meet again.
    fn write_through<'a>(&mut self, bytes: &'a [u8]) -> &'a [u8] {
        let pieces = [IoSlice::new(&self.queue), IoSlice::new(bytes)];
        let mut cx = Context::from_waker(Waker::noop());
        let attempt = Pin::new(&mut self.transport).poll_write_vectored(&mut cx, &pieces);
        let Poll::Ready(Ok(count)) = self.remember_reset(attempt) else {
            return bytes;
        };
        self.bytes_written += count as u64;
        let from_queue = count.min(self.queue.len());
        self.queue.drain(..from_queue);
        bytes.get(count - from_queue..).unwrap_or_default()
    }

    pub fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.needs_flush {
            return Poll::Ready(Ok(()));
        }
        while let Some(rest @ [_, ..]) = self.queue.get(self.queue_sent..) {
            let attempt = Pin::new(&mut self.transport).poll_write(cx, rest);
            let count = ready!(self.remember_reset(attempt))?;
            if count == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            self.queue_sent += count;
            self.bytes_written += count as u64;
        }
        ready!(Pin::new(&mut self.transport).poll_flush(cx))?;
        self.queue = Vec::new();
        self.queue_sent = 0;
        self.needs_flush = false;
        Poll::Ready(Ok(()))
    }

    fn remember_reset(&mut self, attempt: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if let Poll::Ready(Err(error)) = &attempt {
            self.was_reset |= error.kind() == io::ErrorKind::ConnectionReset;
        }
        attempt
    }

    pub fn poll_read(&mut self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let known = buffer.filled().len();
        match self.read_ahead.take_if(|_| buffer.remaining() > 0) {
            Some(byte) => buffer.put_slice(&[byte]),
            None => ready!(self.poll_transport(cx, buffer))?,
        }
        let count = buffer.filled().len() - known;
        if count == 0 && self.was_reset {
            return Poll::Ready(Err(io::ErrorKind::ConnectionReset.into()));
        }
        self.bytes_read += count as u64;
        Poll::Ready(Ok(()))
    }

    fn poll_transport(&mut self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let outcome = ready!(Pin::new(&mut self.transport).poll_read(cx, buffer));
        if let Err(error) = &outcome
            && let Some(rustls::Error::AlertReceived(alert)) =
                error.get_ref().and_then(|cause| cause.downcast_ref())
        {
            self.alert = Some(*alert);
        }
        Poll::Ready(outcome)
    }

    /// Adds what has arrived to `bytes`, or returns false at the connection's end. It reads through the stack, so
    /// that a waiting connection holds no buffer.
    pub fn poll_append(&mut self, cx: &mut Context<'_>, bytes: &mut BytesMut) -> Poll<bool> {
        let mut space = [const { MaybeUninit::uninit() }; 8 << 10];
        let mut buffer = ReadBuf::uninit(&mut space);
        let outcome = ready!(self.poll_read(cx, &mut buffer));
        bytes.extend_from_slice(buffer.filled());
        Poll::Ready(outcome.is_ok() && !buffer.filled().is_empty())
    }

    /// Ready when the peer has closed or the connection has broken. Once the peer has sent more, that is kept
    /// for the next read, and the close is not seen until then.
    pub fn poll_closed(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.read_ahead.is_none() {
            let mut space = [0];
            let mut buffer = ReadBuf::new(&mut space);
            let _ = ready!(self.poll_transport(cx, &mut buffer));
            self.read_ahead = buffer.filled().first().copied();
        }
        if self.read_ahead.is_some() {
            Poll::Pending
        } else {
            Poll::Ready(())
        }
    }

    /// Whether an idle connection is still open, and has no byte that nobody asked for. It goes by what the
    /// runtime has seen of the socket, so it makes no system call for a sound one.
    pub fn is_quiet(&mut self) -> bool {
        let closed = std::future::poll_fn(|cx| self.poll_closed(cx));
        // A task that has used up its budget would find every socket quiet.
        let closed = std::pin::pin!(tokio::task::unconstrained(closed));
        let is_closed = closed.poll(&mut Context::from_waker(Waker::noop())).is_ready();
        !is_closed && self.read_ahead.is_none()
    }

    /// Sends what is queued, and then the end of the stream.
    pub fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_flush(cx))?;
        if self.resets_on_close {
            self.resets_on_close = false;
            socket2::SockRef::from(self.transport.tcp()).set_linger(None)?;
        }
        Pin::new(&mut self.transport).poll_shutdown(cx)
    }

    /// One try at TLS's close_notify before an idle connection is dropped, which saves the peer an error.
    pub fn try_shutdown(&mut self) {
        let _ = self.poll_shutdown(&mut Context::from_waker(Waker::noop()));
    }

    /// Makes the close a reset, which no peer can take for a proper end, unless a shutdown comes first.
    pub fn reset_on_close(&mut self) {
        self.resets_on_close = true;
        let _ = socket2::SockRef::from(self.transport.tcp()).set_linger(Some(Duration::ZERO));
    }
}

impl Transport for TcpStream {
    fn tcp(&self) -> &TcpStream {
        self
    }
}

impl Transport for tokio_rustls::server::TlsStream<TcpStream> {
    fn tcp(&self) -> &TcpStream {
        self.get_ref().0
    }
}

impl Transport for tokio_rustls::client::TlsStream<TcpStream> {
    fn tcp(&self) -> &TcpStream {
        self.get_ref().0
    }
}
