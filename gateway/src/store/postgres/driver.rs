//! The task that moves one connection's messages, and how it ends.

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use tokio::task::AbortHandle;
use tokio::task::coop::unconstrained;

/// Runs a connection until this is dropped. If the client was dropped first, the server then gets a Terminate
/// message, and does not count the session as lost.
pub(super) struct Driver {
    connection: Shared<BoxFuture<'static, ()>>,
    task: AbortHandle,
}

impl Driver {
    pub fn spawn(connection: impl Future<Output: Send> + Send + 'static) -> Self {
        let connection = connection.map(drop).boxed().shared();
        let task = tokio::spawn(connection.clone()).abort_handle();
        Self { connection, task }
    }
}

/// Polls the connection once more, which sends Terminate even while the runtime shuts down. Polling for longer would
/// wait for answers from a server that may be frozen.
impl Drop for Driver {
    fn drop(&mut self) {
        unconstrained(self.connection.clone()).now_or_never();
        self.task.abort();
    }
}
