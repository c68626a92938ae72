//! Spreads a thread's signature checks among its other work.
//!
//! A check takes several times as long as a whole request with a known credential. If every new token were checked
//! as it arrived, a flood of them would stand in front of all other callers. So new tokens wait in a queue of their
//! own, and the thread looks at its sockets between one and the next.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

/// A busy thread takes long over each pass of its tasks, and one check in each would starve people who sign in. So
/// it makes one more for each such time that a pass takes, which is that of about three checks.
const PASS_FOR_EACH_CHECK: Duration = Duration::from_micros(250);

struct Queue {
    permits: Semaphore,
    /// How many permits there are, free or not.
    checks_in_a_pass: AtomicU32,
}

thread_local! {
    static QUEUE: Arc<Queue> = Arc::new(Queue {
        permits: Semaphore::new(1),
        checks_in_a_pass: AtomicU32::new(1),
    });
}

/// Returns when the caller may check one token. It holds nothing afterwards, so a caller who must then wait for a
/// signing key holds up no other.
pub(super) async fn wait_for_turn() {
    let queue = QUEUE.with(Arc::clone);
    let Ok(permit) = queue.permits.acquire().await else {
        return;
    };
    let began = Instant::now();
    // tokio comes back to this task only after it has polled the sockets.
    tokio::task::yield_now().await;
    let pass = began.elapsed();

    let checks = queue.checks_in_a_pass.load(Relaxed);
    if pass > PASS_FOR_EACH_CHECK * checks {
        queue.checks_in_a_pass.fetch_add(1, Relaxed);
        queue.permits.add_permits(1);
    } else if checks > 1 {
        queue.checks_in_a_pass.fetch_sub(1, Relaxed);
        permit.forget();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;

    use tokio::task::{JoinSet, yield_now};

    use super::*;

    const TOKENS: usize = 40;

    /// Returns the count of checks made so far.
    fn flood(tasks: &mut JoinSet<()>) -> Arc<AtomicUsize> {
        let checked = Arc::new(AtomicUsize::new(0));
        for _ in 0..TOKENS {
            let checked = Arc::clone(&checked);
            tasks.spawn(async move {
                wait_for_turn().await;
                checked.fetch_add(1, Relaxed);
            });
        }
        checked
    }

    #[tokio::test]
    async fn a_request_that_arrives_behind_a_flood_of_tokens_does_not_wait_for_them() {
        let mut tasks = JoinSet::new();
        let checked = flood(&mut tasks);
        let seen = Arc::clone(&checked);
        let request = tokio::spawn(async move {
            yield_now().await;
            seen.load(Relaxed)
        });
        assert!(request.await.unwrap() <= 1);
        tasks.join_all().await;
        assert_eq!(checked.load(Relaxed), TOKENS);
    }

    #[tokio::test]
    async fn a_busy_thread_checks_several_tokens_in_a_pass() {
        let mut tasks = JoinSet::new();
        let checked = flood(&mut tasks);
        let mut passes = 0;
        while checked.load(Relaxed) < TOKENS {
            std::thread::sleep(PASS_FOR_EACH_CHECK * 20);
            yield_now().await;
            passes += 1;
        }
        assert!(passes < TOKENS / 2, "{passes}");
    }

    #[tokio::test]
    async fn callers_who_leave_give_up_their_turns() {
        let mut tasks = JoinSet::new();
        flood(&mut tasks);
        yield_now().await;
        tasks.shutdown().await;
        let queue = QUEUE.with(Arc::clone);
        let free = queue.permits.available_permits();
        assert_eq!(free, queue.checks_in_a_pass.load(Relaxed) as usize);
    }
}
