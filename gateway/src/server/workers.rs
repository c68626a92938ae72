//! The threads that serve connections.
//!
//! Each runs a single-threaded runtime, and a connection stays on one of them for life. That costs less CPU than
//! work stealing: no task or socket moves between cores, and no thread wakes another.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::watch;

use crate::proxy::WorkerId;

/// For each runtime: SQLite calls, name lookups and file reads.
const MAX_BLOCKING_THREADS: usize = 128;
/// The polls of the store and the config go to each of those threads in turn. If an idle one waited longer, they
/// would keep alive every thread that a burst had ever started, with its memory.
const BLOCKING_THREAD_IDLE_TIME: Duration = Duration::from_secs(1);
/// How long a runtime waits for those at the end of the process.
pub(super) const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(200);

/// Hands each new connection to the worker that has the fewest.
pub(super) struct Workers {
    workers: Vec<Worker>,
    /// Where the search starts, so that workers with equal counts take connections in round-robin.
    next: AtomicUsize,
}

struct Worker {
    runtime: Handle,
    connections: Arc<AtomicUsize>,
}

/// The workers' threads. Dropping this ends them, and whatever they still serve.
pub(super) struct Threads {
    stop: watch::Sender<()>,
    threads: Vec<JoinHandle<()>>,
}

/// Counts one connection for as long as it lives.
struct Counted(Arc<AtomicUsize>);

pub(super) fn new_runtime() -> io::Result<Runtime> {
    Builder::new_current_thread()
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .thread_keep_alive(BLOCKING_THREAD_IDLE_TIME)
        .enable_all()
        .build()
}

/// A single worker shares the main thread. Several leave it to accepting, signals and background work.
pub(super) fn start(count: usize, main: &Handle) -> io::Result<(Workers, Threads)> {
    let mut threads = Threads {
        stop: watch::Sender::new(()),
        threads: Vec::new(),
    };
    let runtimes = match count {
        1 => vec![main.clone()],
        _ => (0..count)
            .map(|index| threads.spawn(index))
            .collect::<io::Result<_>>()?,
    };
    let workers = runtimes.into_iter().map(|runtime| Worker {
        runtime,
        connections: Arc::default(),
    });
    Ok((
        Workers {
            workers: workers.collect(),
            next: AtomicUsize::new(0),
        },
        threads,
    ))
}

impl Workers {
    pub fn count(&self) -> usize {
        self.workers.len()
    }

    /// `serve` makes the connection's future, which is first polled on the chosen worker.
    pub fn spawn<F: Future<Output = ()> + Send + 'static>(
        &self,
        serve: impl FnOnce(WorkerId) -> F + Send + 'static,
    ) {
        let first = self.next.fetch_add(1, Relaxed) % self.count();
        let in_turn = self
            .workers
            .iter()
            .enumerate()
            .cycle()
            .skip(first)
            .take(self.count());
        let Some((index, worker)) = in_turn.min_by_key(|(_, worker)| worker.connections.load(Relaxed)) else {
            return;
        };
        let counted = Counted::new(&worker.connections);
        worker.runtime.spawn(async move {
            serve(WorkerId(index)).await;
            drop(counted);
        });
    }
}

impl Threads {
    fn spawn(&mut self, index: usize) -> io::Result<Handle> {
        let runtime = new_runtime()?;
        let handle = runtime.handle().clone();
        let mut stop = self.stop.subscribe();
        let thread = thread::Builder::new()
            .name(format!("worker-{index}"))
            .spawn(move || {
                let _ = runtime.block_on(stop.changed());
                runtime.shutdown_timeout(SHUTDOWN_TIMEOUT);
            });
        self.threads.push(thread?);
        Ok(handle)
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.stop.send_replace(());
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

impl Counted {
    fn new(count: &Arc<AtomicUsize>) -> Self {
        count.fetch_add(1, Relaxed);
        Self(Arc::clone(count))
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}
