//! Under load, finishes old requests before it starts many new ones.
//!
//! pingora keeps some 40 KB for each request under way, and a busy thread that starts all it can find spends most of
//! its time waiting for memory. So a thread starts a few, looks for answers from upstreams, and starts a few more.
//! This bounds no number of requests in flight: a thread with nothing else to do goes straight on.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::Semaphore;

const BATCH: usize = 4;

struct Batch {
    left: Semaphore,
    taken: AtomicUsize,
}

thread_local! {
    static CURRENT: Arc<Batch> = Arc::new(Batch { left: Semaphore::new(BATCH), taken: AtomicUsize::new(0) });
}

/// First come, first served. The wait counts as time in the gateway.
pub(super) async fn wait_for_room() {
    let batch = CURRENT.with(Arc::clone);
    let Ok(()) = batch.left.acquire().await.map(|permit| permit.forget()) else {
        return;
    };
    if batch.taken.fetch_add(1, Ordering::Relaxed) % BATCH == BATCH - 1 {
        tokio::spawn(async move {
            // This comes back once the runtime has polled the sockets.
            tokio::task::yield_now().await;
            batch.left.add_permits(BATCH);
        });
    }
}
