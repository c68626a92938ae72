//! The keep-alive connections to one address.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::proxy::WorkerId;
use crate::proxy::session_io::SocketHandle;

/// Limit (Upstreams): Idle connections to one address, for each thread. Past it, the one that has waited longest is
/// closed.
const MAX_IDLE: usize = 4096;
/// A connection is given up this long before its server would close it, so that no request meets the close.
const HINT_MARGIN: Duration = Duration::from_secs(1);

/// Connections that wait for their next request. Each worker has its own, since a socket belongs to the runtime
/// that opened it.
pub(in crate::proxy) struct IdleConnections {
    by_worker: Box<[Stack]>,
    timeout: Duration,
}

/// The newest is last, and is used first, so that spare ones can expire. Only the sweep shares its lock with the
/// worker, and the alignment keeps two workers off one cache line.
#[derive(Default)]
#[repr(align(128))]
struct Stack(Mutex<VecDeque<Idle>>);

struct Idle {
    socket: SocketHandle,
    expires: Instant,
}

impl IdleConnections {
    pub fn new(workers: usize, timeout: Duration) -> Self {
        Self {
            by_worker: (0..workers).map(|_| Stack::default()).collect(),
            timeout,
        }
    }

    pub fn take(&self, worker: WorkerId, now: Instant) -> Option<SocketHandle> {
        let mut stack = self.by_worker.get(worker.0)?.0.lock();
        std::iter::from_fn(|| stack.pop_back())
            .find(|idle| idle.keep_or_close(now))
            .map(|idle| idle.socket)
    }

    /// `hint` is how long the server has said that it keeps the connection.
    pub fn put(&self, worker: WorkerId, socket: SocketHandle, now: Instant, hint: Option<Duration>) {
        let safe = hint.map_or(Duration::MAX, |hint| hint - HINT_MARGIN.min(hint / 2));
        let Some(stack) = self.by_worker.get(worker.0) else {
            return;
        };
        let mut stack = stack.0.lock();
        if stack.len() >= MAX_IDLE {
            stack.pop_front();
        }
        stack.push_back(Idle {
            socket,
            expires: now + self.timeout.min(safe),
        });
    }

    pub fn close_all(&self) {
        for stack in &self.by_worker {
            stack
                .0
                .lock()
                .drain(..)
                .for_each(|idle| idle.socket.lock().try_shutdown());
        }
    }

    /// Closes those that have expired, or that the server has closed or has written to.
    pub fn sweep(&self, now: Instant) {
        for stack in &self.by_worker {
            stack.0.lock().retain(|idle| idle.keep_or_close(now));
        }
    }
}

impl Idle {
    /// Returns whether it can take a request. If it cannot, the server is told that it closes.
    fn keep_or_close(&self, now: Instant) -> bool {
        let mut socket = self.socket.lock();
        let is_usable = now < self.expires && socket.is_quiet();
        if !is_usable {
            socket.try_shutdown();
        }
        is_usable
    }
}
