//! Lends a [`Socket`] to pingora's sessions.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::{fmt, io};

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};
use pingora::protocols::raw_connect::ProxyDigest;
use pingora::protocols::{
    GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl, Stream,
    TimingDigest, UniqueID,
};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::header_lines::HeaderLines;
use super::socket::Socket;

/// A socket that a session reads and writes while its owner flushes it. Both run in one task, so the lock is
/// never contended. It is there because pingora's streams must be `Sync`.
#[derive(Clone)]
pub(super) struct SocketHandle(Arc<Mutex<Socket>>);

/// A connection that has left HTTP after a 101.
pub(super) struct Upgraded {
    pub socket: SocketHandle,
    /// What its session had read beyond the header. It comes before anything in the socket.
    pub read_ahead: Bytes,
}

/// A socket as a session has it.
struct Lent {
    socket: SocketHandle,
    /// Added to the head that the session writes first.
    lines: HeaderLines,
}

/// Any reader and writer, with the further traits that pingora asks of a stream and that nothing here uses.
pub(super) struct SessionStream<T>(pub T);

impl SocketHandle {
    pub fn new(socket: Socket) -> Self {
        Self(Arc::new(Mutex::new(socket)))
    }

    pub fn lock(&self) -> MutexGuard<'_, Socket> {
        self.0.lock()
    }

    /// For an HTTP/1 session. Its writes go into the queue, and its flushes do nothing.
    pub fn lend(&self) -> Stream {
        self.lend_adding(HeaderLines::default())
    }

    /// The same, and `lines` are put after the start line of the session's first head.
    pub fn lend_adding(&self, lines: HeaderLines) -> Stream {
        let socket = self.clone();
        Box::new(SessionStream(Lent { socket, lines }))
    }
}

/// Runs a session's write, which a lent socket never holds up. `None` if it failed.
pub(super) fn queued<T>(write: impl Future<Output = pingora::Result<T>>) -> Option<T> {
    match pin!(write).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => outcome.ok(),
        Poll::Pending => None,
    }
}

impl AsyncRead for Lent {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.socket.lock().poll_read(cx, buffer)
    }
}

impl AsyncWrite for Lent {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let Self { socket, lines } = self.get_mut();
        let mut socket = socket.lock();
        let mut rest = bytes;
        if !lines.as_bytes().is_empty() {
            // A session writes a head in one piece.
            let start_line = memchr::memchr(b'\n', bytes).and_then(|end| rest.split_off(..=end));
            socket.enqueue(start_line.ok_or(io::ErrorKind::InvalidInput)?);
            socket.enqueue(std::mem::take(lines).as_bytes());
        }
        socket.enqueue(rest);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for SessionStream<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for SessionStream<T> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

#[async_trait]
impl<T: Send> Shutdown for SessionStream<T> {
    /// The socket's owner closes it.
    async fn shutdown(&mut self) {}
}

impl<T> fmt::Debug for SessionStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SessionStream")
    }
}

impl<T> Peek for SessionStream<T> {}

impl<T> Ssl for SessionStream<T> {}

impl<T> UniqueID for SessionStream<T> {
    fn id(&self) -> i32 {
        -1
    }
}

impl<T> GetTimingDigest for SessionStream<T> {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl<T> GetProxyDigest for SessionStream<T> {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl<T> GetSocketDigest for SessionStream<T> {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}
