//! Background tasks. Each belongs to a [`Tasks`], and ends with whatever holds that.
//!
//! The part that needs a task holds the `Tasks`, so an upstream's health checks end with the last request that uses its
//! pool. Only a node does the store's chores: a command keeps its connections and its view of the store current, and
//! nothing else. A loop that tries again after a failure takes its delays from a `Backoff`.

use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{io, thread};

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

/// The background tasks of one owner. Dropping it cancels them.
#[derive(Default)]
pub(crate) struct Tasks {
    cancellation: CancellationToken,
    /// Each task holds a receiver until it ends.
    running: watch::Sender<()>,
}

impl Tasks {
    /// Runs `task` until it ends or is cancelled, which may be at any `await`.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.track(until_cancelled(self.cancellation.clone(), task)));
    }

    /// For a task that has work to finish when it is cancelled. It must watch the token, and end by itself.
    pub fn spawn_graceful<F>(&self, task: impl FnOnce(CancellationToken) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        tokio::spawn(self.track(task(self.cancellation.clone())));
    }

    /// Like [`Tasks::spawn`], but on a new thread with a runtime of its own.
    pub fn spawn_thread(
        &self,
        name: &str,
        task: impl Future<Output = ()> + Send + 'static,
    ) -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let task = self.track(until_cancelled(self.cancellation.clone(), task));
        thread::Builder::new()
            .name(name.into())
            .spawn(move || runtime.block_on(task))?;
        Ok(())
    }

    pub fn cancel(&self) {
        self.cancellation.cancel();
    }

    /// Completes when every task has ended.
    pub async fn ended(&self) {
        self.running.closed().await;
    }

    fn track<F: Future<Output = ()>>(&self, task: F) -> impl Future<Output = ()> + use<F> {
        let running = self.running.subscribe();
        async move {
            task.await;
            drop(running);
        }
    }
}

impl Drop for Tasks {
    fn drop(&mut self) {
        self.cancel();
    }
}

/// A periodic task. It waits for `first_pause`, and then runs `round` again and again; each round returns the pause
/// before the next. It holds `owner` only during a round, so the owner may hold the task's [`Tasks`].
pub(crate) async fn repeat<T>(
    owner: Weak<T>,
    first_pause: Duration,
    mut round: impl AsyncFnMut(Arc<T>) -> Duration,
) {
    if !first_pause.is_zero() {
        tokio::time::sleep(first_pause).await;
    }
    while let Some(owner) = owner.upgrade() {
        let pause = round(owner).await;
        tokio::time::sleep(pause).await;
    }
}

/// Cancellation is checked first, so that a cancelled task takes no further step.
async fn until_cancelled(cancellation: CancellationToken, task: impl Future<Output = ()>) {
    tokio::select! {
        biased;
        () = cancellation.cancelled() => {}
        () = task => {}
    }
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use tokio::sync::{mpsc, oneshot};
    use tokio::time::{Instant, sleep};

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[tokio::test(start_paused = true)]
    async fn a_periodic_task_keeps_its_pauses_and_ends_with_its_owner() {
        let started = Instant::now();
        let owner = Arc::new(Tasks::default());
        let (report, mut rounds) = mpsc::unbounded_channel();
        owner.spawn(repeat(Arc::downgrade(&owner), SECOND, async move |_| {
            report.send(started.elapsed().as_secs()).unwrap();
            10 * SECOND
        }));
        assert_eq!([rounds.recv().await, rounds.recv().await], [Some(1), Some(11)]);
        drop(owner);
        assert_eq!(rounds.recv().await, None);
        assert_eq!(started.elapsed().as_secs(), 11, "it does not finish its pause");
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_graceful_task_outlasts_its_cancellation() {
        let started = Instant::now();
        let tasks = Tasks::default();
        tasks.spawn(sleep(100 * SECOND));
        tasks.spawn_graceful(async |cancellation| {
            cancellation.cancelled().await;
            sleep(SECOND).await;
        });
        tasks.cancel();
        tasks.ended().await;
        assert_eq!(started.elapsed().as_secs(), 1);
    }

    #[tokio::test]
    async fn a_task_on_its_own_thread_is_cancelled_too() {
        let tasks = Tasks::default();
        let (report, name) = oneshot::channel();
        let task = async move {
            report.send(thread::current().name().map(String::from)).unwrap();
            pending().await
        };
        tasks.spawn_thread("apart", task).unwrap();
        assert_eq!(name.await.unwrap().as_deref(), Some("apart"));
        tasks.cancel();
        tokio::time::timeout(60 * SECOND, tasks.ended()).await.unwrap();
    }
}
