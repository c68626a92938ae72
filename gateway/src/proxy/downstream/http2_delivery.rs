//! When an HTTP/2 connection may close without costing its client the end of an answer.
//!
//! Megabytes can lie in the sockets' buffers after a stream has ended. The client sends WINDOW_UPDATE and PING frames
//! as it reads them. A closed socket would answer those with a reset, which discards the rest.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{DownstreamServer, LINGER};
use crate::proxy::TICK;
use crate::proxy::session_io::SocketHandle;
use crate::proxy::timer::Stall;

/// In bytes a second. A client that has all of its answers may not look at an idle connection, and so never close it.
/// Assuming a speed keeps a stop from waiting for such a client after a small answer.
const SLOWEST_READER: f64 = 4096.0;

/// How long a client may still be reading.
pub(super) struct Delivery {
    read_by: Instant,
    stall: Stall,
}

impl Delivery {
    pub fn new() -> Self {
        Self {
            read_by: Instant::now(),
            stall: Stall::default(),
        }
    }

    pub fn add_answer(&mut self, bytes: u64) {
        let reading = Duration::from_secs_f64(bytes as f64 / SLOWEST_READER);
        self.read_by = self.read_by.max(Instant::now()) + reading;
    }

    /// Completes when the client has had its time, or when a new connection needs the place.
    pub async fn wait(&mut self, server: &DownstreamServer, socket: &SocketHandle) {
        sleep(LINGER).await;
        let config = server.gateway.config();
        let patience = config.limits.write_timeout.max(config.server.drain_timeout);
        while self.may_be_reading(socket, patience) {
            tokio::select! {
                () = sleep(TICK) => {}
                () = server.connections.shed_requested() => self.read_by = Instant::now(),
            }
        }
    }

    /// A connection on which nothing has moved for `patience` has no reader.
    fn may_be_reading(&mut self, socket: &SocketHandle, patience: Duration) -> bool {
        let now = Instant::now();
        let socket = socket.lock();
        let still_since = self
            .stall
            .since(socket.bytes_read() + socket.bytes_written(), now);
        now < self.read_by && now < still_since + patience
    }
}
