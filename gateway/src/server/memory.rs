//! Gives freed memory back to the system.

use std::hint::black_box;
use std::time::Duration;

/// As long as mimalloc waits before it gives a free page back.
const INTERVAL: Duration = Duration::from_secs(1);
/// A block of this size has a page of its own.
const PAGE_SIZED: usize = 1 << 20;

/// mimalloc has no timer: it gives back the pages that have been free for a while only when another page becomes
/// free. A gateway that goes quiet after a burst would keep them all, so this frees a page at each interval. The
/// page is never touched, and takes no memory.
pub(super) async fn release_periodically() {
    loop {
        tokio::time::sleep(INTERVAL).await;
        drop(black_box(Vec::<u8>::with_capacity(PAGE_SIZED)));
    }
}
