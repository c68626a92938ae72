//! One timer for all the deadlines of a connection.

use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::time::{Instant, Sleep, sleep_until};

/// Wakes its task by a deadline, and sometimes earlier.
///
/// Setting a timer for each request would cost more than checking its key. So the timer is left alone while it is
/// set for sooner than asked, and the task looks at the clock when it wakes.
#[derive(Default)]
pub(super) struct Timer(Option<Pin<Box<Sleep>>>);

impl Timer {
    pub fn wake_by(&mut self, deadline: Instant, cx: &mut Context<'_>) {
        let sleep = self.0.get_or_insert_with(|| Box::pin(sleep_until(deadline)));
        if sleep.is_elapsed() || sleep.deadline() > deadline {
            sleep.as_mut().reset(deadline);
        }
        if sleep.as_mut().poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
    }

    /// Ready once the deadline has passed.
    pub fn poll_until(&mut self, deadline: Instant, cx: &mut Context<'_>) -> Poll<()> {
        if Instant::now() >= deadline {
            return Poll::Ready(());
        }
        self.wake_by(deadline, cx);
        Poll::Pending
    }
}

/// Since when a transfer has stood still, going by a count that rises as it moves.
#[derive(Default)]
pub(super) struct Stall(Option<(u64, Instant)>);

impl Stall {
    pub fn since(&mut self, count: u64, now: Instant) -> Instant {
        match self.0 {
            Some((known, since)) if known == count => since,
            _ => self.0.insert((count, now)).1,
        }
    }

    /// For a transfer that is not being waited for.
    pub fn clear(&mut self) {
        self.0 = None;
    }
}
