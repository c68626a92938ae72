//! How long to wait before trying again. Every retry takes its delays from a [`Backoff`].

use std::iter;
use std::time::Duration;

use crate::clock::Instant;

/// The delays between the attempts of one operation.
pub(crate) struct Backoff {
    first: Duration,
    longest: Duration,
    next: Duration,
}

impl Backoff {
    pub const fn constant(delay: Duration) -> Self {
        Self::exponential(delay, delay)
    }

    /// Each delay is twice the one before, up to `longest`.
    pub const fn exponential(first: Duration, longest: Duration) -> Self {
        Self {
            first,
            longest,
            next: first,
        }
    }

    /// Call it after a failure, for the time to wait.
    pub fn next_delay(&mut self) -> Duration {
        let delay = self.next;
        self.next = delay.saturating_mul(2).min(self.longest);
        delay
    }

    /// Call it after a failure, to wait.
    pub async fn wait(&mut self) {
        tokio::time::sleep(self.next_delay()).await;
    }

    /// Call it after a success, so that the next failure has the first delay again.
    pub fn reset(&mut self) {
        self.next = self.first;
    }

    /// The delays of an operation that gives up after this many retries.
    pub fn limited_to(mut self, retries: usize) -> impl Iterator<Item = Duration> {
        iter::repeat_with(move || self.next_delay()).take(retries)
    }

    /// The delays of an operation that gives up once `limit` has passed, counted from this call.
    pub fn within(mut self, limit: Duration) -> impl Iterator<Item = Duration> {
        let started = Instant::now();
        iter::from_fn(move || (started.elapsed() < limit).then(|| self.next_delay()))
    }
}

/// Repeats `attempt` while its outcome `is_transient` and a delay is left, and returns the last outcome.
/// It puts the thread to sleep, so it is not for async code.
pub(crate) fn retry_blocking<T>(
    mut delays: impl Iterator<Item = Duration>,
    mut attempt: impl FnMut() -> T,
    is_transient: impl Fn(&T) -> bool,
) -> T {
    loop {
        let outcome = attempt();
        match delays.next() {
            Some(delay) if is_transient(&outcome) => std::thread::sleep(delay),
            _ => return outcome,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn delays_double_up_to_the_longest_and_start_over_after_a_success() {
        let mut backoff = Backoff::exponential(SECOND, 5 * SECOND);
        let seconds = [(); 5].map(|()| backoff.next_delay().as_secs());
        assert_eq!(seconds, [1, 2, 4, 5, 5]);
        backoff.reset();
        assert_eq!(backoff.next_delay(), SECOND);
    }

    #[tokio::test(start_paused = true)]
    async fn a_time_limit_counts_the_attempts_as_well_as_the_delays() {
        let mut delays = Backoff::constant(SECOND).within(10 * SECOND);
        tokio::time::advance(9 * SECOND).await;
        assert_eq!(delays.next(), Some(SECOND));
        tokio::time::advance(SECOND).await;
        assert_eq!(delays.next(), None);
    }

    #[test]
    fn a_retry_ends_with_a_lasting_outcome_or_with_its_delays() {
        let attempts_made = |failures| {
            let mut attempts = 0;
            let attempt = || {
                attempts += 1;
                attempts
            };
            let delays = Backoff::constant(Duration::ZERO).limited_to(3);
            retry_blocking(delays, attempt, |number| *number <= failures)
        };
        assert_eq!([0, 2, 100].map(attempts_made), [1, 3, 4]);
    }
}
