//! A node's copy of what the store knows: recent changes, controls, revoked people and lost history.
//!
//! All of it is one state machine, in [`state`], which does no I/O. [`poller`] reads the store for it, and
//! [`write_back`] writes what the store has lost. Requests read a [`View`], and never wait for the state's lock
//! unless their key is in no cache.

mod controls;
mod edits;
mod freshness;
mod history;
mod journal;
mod poller;
mod revocation;
mod revocations;
mod source;
mod state;
mod view;
mod write_back;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::timeout;

pub use self::controls::read_controls;
use self::freshness::{FRESH_FOR, Freshness};
use self::poller::Poller;
pub(crate) use self::source::KeySource;
pub(crate) use self::state::Outdated;
use self::state::{Event, Next, State};
pub(crate) use self::view::KeyCaches;
use self::view::View;
pub(crate) use self::write_back::write_back_losses;
use crate::clock::{Instant, UnixTime};
use crate::policy::{CallerControls, Identity, is_token_revoked};
use crate::records::Digest;
use crate::records::change::{Change, Reading, Revision};
use crate::records::key::Grant;
use crate::store::StoreError;
use crate::tasks::Tasks;

/// Follows the store, and keeps a node's caches true to it.
pub(crate) struct Replica {
    state: Mutex<State>,
    view: View,
    poll_wanted: Notify,
}

impl Replica {
    /// Reads the store once, and then polls it in the background.
    pub async fn start(
        store: &dyn KeySource,
        caches: Box<dyn KeyCaches>,
        max_stale: Duration,
        tasks: &Tasks,
    ) -> Result<Arc<Self>, StoreError> {
        let now = Instant::now();
        let replica = Arc::new(Self {
            state: Mutex::new(State::new(now)),
            view: View::new(caches, Freshness::new(max_stale, now)),
            poll_wanted: Notify::new(),
        });
        let poller = Poller::start(Arc::clone(&replica), store.dedicated()?).await?;
        tasks.spawn(poller.run());
        Ok(replica)
    }

    pub fn freshness(&self) -> &Freshness {
        &self.view.freshness
    }

    /// Whether the store has the tables for controls, usage and child keys, by the latest poll.
    pub fn has_schema_v2(&self) -> bool {
        self.view.has_schema_v2()
    }

    /// A count that rises whenever a key, a control or the revoked people may have changed.
    pub fn changes_seen(&self) -> u64 {
        self.view.changes_seen()
    }

    pub fn controls_of(&self, identity: &Identity) -> CallerControls {
        self.view.controls.of(identity)
    }

    pub fn is_user_revoked(&self, subject: &str, issued_at: Option<UnixTime>) -> bool {
        is_token_revoked(issued_at, self.view.user_revoked_at(subject))
    }

    /// How far this node has read the change log.
    pub fn revision(&self) -> Revision {
        self.state.lock().journal().revision()
    }

    /// Whether this key was created or changed lately, and so certainly exists.
    pub fn was_changed(&self, digest: &Digest) -> bool {
        self.state.lock().journal().mentions(digest)
    }

    /// Applies changes that have been committed, without waiting to read them from the store.
    pub fn apply_committed(&self, changes: &[Change]) {
        self.apply(Event::Committed(changes));
        self.poll_wanted.notify_one();
    }

    /// Checks what a lookup read from the store, and hands `cache` the grant that requests are to go by.
    /// A revocation that the store lacks is put in `reading` too, so that it reaches other nodes through Redis.
    /// `cache` runs under the state's lock, so a change comes either before the check or after the insert.
    pub fn accept_reading<T>(
        &self,
        digest: Digest,
        reading: &mut Reading,
        cache: impl FnOnce(Option<&Grant>) -> T,
    ) -> Result<T, Outdated> {
        let mut state = self.state.lock();
        let grant = state.accept_reading(digest, reading, Instant::now())?;
        Ok(cache(grant.as_ref()))
    }

    /// As [`Replica::accept_reading`], for a grant that some node read at `revision` and put in Redis.
    pub fn accept_shared<T>(
        &self,
        digest: Digest,
        grant: Grant,
        revision: Revision,
        cache: impl FnOnce(&Grant) -> T,
    ) -> Result<T, Outdated> {
        let state = self.state.lock();
        let grant = state.accept_shared(digest, grant, revision)?;
        Ok(cache(&grant))
    }

    /// Asks for polls, and waits a bounded time for [`Freshness::is_fresh`].
    pub async fn await_fresh(&self) {
        let until_fresh = async {
            loop {
                let poll_ended = self.freshness().poll_ended();
                if self.freshness().is_fresh(Instant::now()) {
                    return;
                }
                self.poll_wanted.notify_one();
                poll_ended.await;
            }
        };
        let _ = timeout(2 * FRESH_FOR, until_fresh).await;
    }

    /// Returns whether the store is down. If the last poll found it up, waits for another.
    pub async fn confirm_outage(&self) -> bool {
        if self.freshness().is_up() {
            self.await_poll().await;
        }
        !self.freshness().is_up()
    }

    /// Asks for a poll, and waits a bounded time for one to end.
    pub async fn await_poll(&self) {
        let poll_ended = self.freshness().poll_ended();
        self.poll_wanted.notify_one();
        let _ = timeout(FRESH_FOR, poll_ended).await;
    }

    fn apply(&self, event: Event<'_>) -> Next {
        self.state.lock().apply(event, Instant::now(), &self.view)
    }
}
