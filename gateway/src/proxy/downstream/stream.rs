//! A client's socket as pingora sees it: small writes are joined, and a write that stalls times out.
//!
//! pingora's own stream keeps a 64 KiB buffer for as long as the connection lives. This one keeps none.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use std::{fmt, io};

use async_trait::async_trait;
use pingora::protocols::raw_connect::ProxyDigest;
use pingora::protocols::{
    GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl, TimingDigest,
    UniqueID,
};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::time::{Sleep, sleep};

use super::frames::HeaderClock;
use crate::proxy::connection_state::ConnectionState;
use crate::telemetry::metrics::METRICS;

/// Writes are held back until they add up to this, so that a header and its body leave in one packet.
const JOIN_BYTES: usize = 16 << 10;

pub(super) trait Transport: AsyncRead + AsyncWrite + Unpin + Send + Sync {
    fn socket(&self) -> &TcpStream;
}

impl Transport for TcpStream {
    fn socket(&self) -> &TcpStream {
        self
    }
}

impl Transport for tokio_rustls::server::TlsStream<TcpStream> {
    fn socket(&self) -> &TcpStream {
        self.get_ref().0
    }
}

/// A socket, and where it goes when the stream is dropped.
type Loan = (Box<dyn Transport>, oneshot::Sender<Box<dyn Transport>>);

pub(super) struct ClientStream {
    /// `None` once it has failed.
    transport: Option<Loan>,
    held: Vec<u8>,
    held_sent: usize,
    needs_flush: bool,
    write_timeout: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
    pub header_clock: Option<HeaderClock>,
    /// On HTTP/1, to know when a request is whole.
    pub connection: Option<Arc<ConnectionState>>,
    /// The first byte of a request that came before the last was answered.
    next_request: Option<u8>,
}

impl ClientStream {
    /// pingora drops a stream that it is done with. The receiver then gets the socket, to close it with care.
    pub fn new(
        transport: Box<dyn Transport>,
        write_timeout: Duration,
    ) -> (Self, oneshot::Receiver<Box<dyn Transport>>) {
        let (sender, receiver) = oneshot::channel();
        let transport = Some((transport, sender));
        (
            Self {
                transport,
                held: Vec::new(),
                held_sent: 0,
                needs_flush: false,
                write_timeout,
                stalled: None,
                header_clock: None,
                connection: None,
                next_request: None,
            },
            receiver,
        )
    }

    fn poll_send_held(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while let Some(rest) = self.held.get(self.held_sent..).filter(|rest| !rest.is_empty()) {
            let attempt = open(&mut self.transport)?.poll_write(cx, rest);
            match ready!(self.time(attempt, cx))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => self.held_sent += count,
            }
        }
        (self.held, self.held_sent) = (Vec::new(), 0);
        Poll::Ready(Ok(()))
    }

    /// pingora reads on after a request to see whether the client leaves, and would fail it for any byte.
    fn poll_closed(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.next_request.is_none() {
            let mut byte = [0];
            let mut buffer = ReadBuf::new(&mut byte);
            ready!(open(&mut self.transport)?.poll_read(cx, &mut buffer))?;
            self.next_request = buffer.filled().first().copied();
        }
        if self.next_request.is_some() {
            Poll::Pending
        } else {
            Poll::Ready(Ok(()))
        }
    }

    /// Turns a write that has made no progress for `write_timeout` into an error.
    fn time<T>(&mut self, attempt: Poll<io::Result<T>>, cx: &mut Context<'_>) -> Poll<io::Result<T>> {
        if attempt.is_ready() {
            self.stalled = None;
            return attempt;
        }
        ready!(
            self.stalled
                .get_or_insert_with(|| Box::pin(sleep(self.write_timeout)))
                .as_mut()
                .poll(cx)
        );
        self.transport = None;
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

fn open(transport: &mut Option<Loan>) -> io::Result<Pin<&mut dyn Transport>> {
    match transport {
        Some((transport, _)) => Ok(Pin::new(&mut **transport)),
        None => Err(io::ErrorKind::NotConnected.into()),
    }
}

impl AsyncRead for ClientStream {
    /// pingora turns to reading whenever it has nothing more to write, so nothing stays held back.
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.needs_flush {
            let _ = self.as_mut().poll_flush(cx)?;
        }
        let this = &mut *self;
        if this
            .header_clock
            .as_mut()
            .is_some_and(|clock| clock.has_run_out(cx))
            && this.transport.take().is_some()
        {
            METRICS
                .connections_dropped
                .with_label_values(&["header_timeout"])
                .inc();
        }
        if this
            .connection
            .as_ref()
            .is_some_and(|connection| connection.progress.lock().has_whole_request)
        {
            return this.poll_closed(cx);
        }
        if let Some(byte) = this.next_request.take() {
            buffer.put_slice(&[byte]);
            return Poll::Ready(Ok(()));
        }
        let known = buffer.filled().len();
        ready!(open(&mut this.transport)?.poll_read(cx, buffer))?;
        if let Some(clock) = &mut this.header_clock {
            clock.follow(buffer.filled().get(known..).unwrap_or_default());
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for ClientStream {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.needs_flush = true;
        if self.held.len() + bytes.len() > JOIN_BYTES {
            ready!(self.poll_send_held(cx))?;
            let attempt = open(&mut self.transport)?.poll_write(cx, bytes);
            return self.time(attempt, cx);
        }
        if self.held.is_empty() {
            self.held.reserve(bytes.len().max(1 << 10));
        }
        self.held.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.needs_flush {
            ready!(self.poll_send_held(cx))?;
            let attempt = open(&mut self.transport)?.poll_flush(cx);
            ready!(self.time(attempt, cx))?;
            self.needs_flush = false;
        }
        Poll::Ready(Ok(()))
    }

    /// The socket itself is closed by whoever gets it back.
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

impl Drop for ClientStream {
    fn drop(&mut self) {
        if let Some((transport, sender)) = self.transport.take() {
            let _ = sender.send(transport);
        }
    }
}

#[async_trait]
impl Shutdown for ClientStream {
    async fn shutdown(&mut self) {
        let _ = self.flush().await;
    }
}

impl fmt::Debug for ClientStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ClientStream")
    }
}

// pingora needs these of every stream, and uses them only for pooling and for reports that go unread.
impl Peek for ClientStream {}

impl Ssl for ClientStream {}

impl UniqueID for ClientStream {
    fn id(&self) -> i32 {
        -1
    }
}

impl GetTimingDigest for ClientStream {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl GetProxyDigest for ClientStream {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl GetSocketDigest for ClientStream {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}
