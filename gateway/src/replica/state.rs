//! The replica's state machine. It takes an [`Event`], brings the [`View`] up to date, and says what to read next.
//!
//! Most polls are `Tick`, then `Log`. When the log does not continue what this node knows, the poll goes on with
//! `WholeLog`, and then a `ControlsPage` for each page. A poll may be given up at any point: the next `Tick` starts anew.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use super::controls::{ControlRows, ControlUpdate};
use super::history::{Continuity, History};
use super::journal::Journal;
use super::revocation::Revocation;
use super::revocations::{RecentRevocations, Unverified};
use super::view::View;
use crate::clock::{Instant, UnixTime};
use crate::records::change::{Change, Changed, LogTail, Reading, Revision};
use crate::records::key::Grant;
use crate::records::{Controls, Digest, OwnedControls, Owner};
use crate::store::ControlsPage;
use crate::telemetry::metrics::METRICS;

/// How often old revocations are forgotten.
const TIDY_INTERVAL: Duration = Duration::from_secs(60);

pub(super) enum Event<'a> {
    /// A poll begins.
    Tick,
    /// The answer to [`Next::ReadLog`] or [`Next::Reconnect`].
    Log(LogTail),
    /// The answer to [`Next::ReadWholeLog`]: the log, and the revoked people.
    WholeLog(LogTail, HashMap<String, UnixTime>),
    /// The answer to [`Next::ReadControls`].
    ControlsPage(ControlsPage),
    /// Changes that a Redis message told of, or that this node made. They may come late, twice or out of order.
    Committed(&'a [Change]),
    /// The store that this node polls has all of these.
    Verified(&'a Unverified),
}

/// What the poller is to do after an event.
pub(super) enum Next {
    /// Nothing more: the event has been dealt with, and if it belongs to a poll, the poll is complete.
    Done,
    /// Read the change log from this revision on.
    ReadLog(Revision),
    /// The same, on a new connection.
    Reconnect(Revision),
    ReadWholeLog,
    /// Read the page of controls that comes after this owner, or the first.
    ReadControls(Option<Owner>),
    /// Fail the poll, for this cause.
    Fail(&'static str),
}

/// A later change has overtaken a reading, or the store has lost the revision that it was read at.
pub(crate) struct Outdated;

pub(super) struct State {
    journal: Journal,
    history: History,
    revocations: RecentRevocations,
    poll: Poll,
    has_read_log: bool,
    /// Whether the table of controls may lack a change that the journal has, or hold one that was lost.
    are_controls_outdated: bool,
    tidied_at: Instant,
}

/// What the poll under way has gathered.
#[derive(Default)]
struct Poll {
    /// The revisions that were witnessed before it began. Only those are sure to be in its answer.
    expected: BTreeSet<Revision>,
    has_reconnected: bool,
    /// What it found of the log. `None` in a node's first poll, which has nothing to compare with.
    continuity: Option<Continuity>,
    /// The next table of controls. Requests use the old one until this is whole.
    controls: ControlRows,
}

impl State {
    pub fn new(now: Instant) -> Self {
        Self {
            journal: Journal::default(),
            history: History::default(),
            revocations: RecentRevocations::default(),
            poll: Poll::default(),
            has_read_log: false,
            are_controls_outdated: true,
            tidied_at: now,
        }
    }

    pub fn apply(&mut self, event: Event<'_>, now: Instant, view: &View) -> Next {
        match event {
            Event::Tick => self.begin_poll(now, view),
            Event::Log(tail) => self.follow_log(&tail, now, view),
            Event::WholeLog(log, users) => {
                view.revoke_users(Vec::from_iter(users));
                self.start_over(&log, now, view)
            }
            Event::ControlsPage(page) => self.add_controls(page, view),
            Event::Committed(changes) => {
                self.apply_ahead_of_log(changes, now, view);
                Next::Done
            }
            Event::Verified(checked) => {
                for digest in self.revocations.mark_verified(checked, &self.journal) {
                    view.caches.evict_key(&digest);
                    view.count_change();
                }
                Next::Done
            }
        }
    }

    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    /// The revocations that the store may lack, if there are any.
    pub fn unverified(&self) -> Option<Unverified> {
        self.revocations.unverified()
    }

    /// Returns the reading's grant, less what this node has seen taken from it.
    /// A reading may be ahead of the poll. The next poll must then find its revision, or the caches start over.
    pub fn accept_reading(
        &mut self,
        digest: Digest,
        reading: &mut Reading,
        now: Instant,
    ) -> Result<Option<Grant>, Outdated> {
        if let Some(revocation) = Revocation::in_reading(digest, reading) {
            self.revocations.record(revocation, now);
        }
        let revision = reading.revision;
        if !self.journal.has_seen(revision) {
            // A slow answer, or a connection to the old primary, can show a revision after its loss was
            // dealt with. No later poll would evict that reading.
            if revision < self.journal.revision() || self.history.may_have_lost(revision) {
                return Err(Outdated);
            }
            self.history.witness(revision);
        }
        if !self
            .journal
            .is_current(&digest, revision, reading.grant.is_some())
        {
            return Err(Outdated);
        }
        let Some(grant) = &mut reading.grant else {
            return Ok(None);
        };
        let store_lacks_revocation = self.revocations.enforce(digest, grant);
        if store_lacks_revocation {
            self.revocations.verify_key(digest);
        }
        // On a copy, since the reading goes to Redis, where a hold would outlast its cause.
        Ok(Some(self.held_to_edits(digest, grant.clone(), revision)))
    }

    /// The same for an entry from Redis. Its revision must be in the journal, since Redis may hold any history's.
    pub fn accept_shared(
        &self,
        digest: Digest,
        mut grant: Grant,
        revision: Revision,
    ) -> Result<Grant, Outdated> {
        if !self.journal.has_seen(revision) || !self.journal.is_current(&digest, revision, true) {
            return Err(Outdated);
        }
        self.revocations.enforce(digest, &mut grant);
        Ok(self.held_to_edits(digest, grant, revision))
    }

    fn held_to_edits(&self, digest: Digest, mut grant: Grant, read_at: Revision) -> Grant {
        if let Some(edits) = self.revocations.edits_of(digest) {
            edits.cap(&mut grant, read_at, &self.journal, &self.history);
        }
        grant
    }

    fn begin_poll(&mut self, now: Instant, view: &View) -> Next {
        // Only while the store is up, so that an outage of any length ends with the revocations from before it.
        let is_store_up = view.freshness.is_up() && view.freshness.is_fresh(now);
        if is_store_up && now - self.tidied_at >= TIDY_INTERVAL {
            self.revocations.forget_old(now);
            self.tidied_at = now;
        }
        self.poll = Poll {
            expected: self.history.witnessed.clone(),
            ..Poll::default()
        };
        if self.has_read_log {
            Next::ReadLog(self.journal.revision())
        } else {
            Next::ReadWholeLog
        }
    }

    fn follow_log(&mut self, tail: &LogTail, now: Instant, view: &View) -> Next {
        view.set_schema(tail.schema);
        let known = self.journal.revision();
        let mut continuity = self.history.continuity(known, tail);
        if continuity == Continuity::Unbroken {
            self.advance(tail.after(known), now, view);
            if self
                .poll
                .expected
                .iter()
                .any(|revision| self.journal.lacks(*revision))
            {
                continuity = Continuity::Lost;
            }
        }
        self.poll.continuity = Some(continuity);
        match continuity {
            Continuity::Unbroken => {
                self.history.settle(&self.poll.expected);
                self.reload_controls_if_outdated(view)
            }
            // The fault may be the connection's, if it leads to a server that has been replaced.
            Continuity::Lost if !self.poll.has_reconnected => {
                self.poll.has_reconnected = true;
                Next::Reconnect(self.journal.revision())
            }
            Continuity::Lost | Continuity::Unreadable => Next::ReadWholeLog,
        }
    }

    /// Applies the changes that come next in the log.
    fn advance(&mut self, changes: &[Change], now: Instant, view: &View) {
        let Some(last) = changes.last() else { return };
        for change in changes {
            self.journal.append(change);
            view.caches.evict(change);
        }
        self.remember(changes, now, view);
        self.update_controls(changes, view);
        self.history.latest = Some(last.what.clone());
        // An import that is repeated after a loss can bring back a key whose row and revocation were both lost.
        if self.history.lost_up_to.is_some() && changes.iter().any(|change| change.what == Changed::Import) {
            self.revocations.verify_all();
        }
        view.count_change();
    }

    fn apply_ahead_of_log(&mut self, changes: &[Change], now: Instant, view: &View) {
        for change in changes {
            self.journal.note(change);
            self.history.witness(change.revision);
            view.caches.evict(change);
        }
        // Controls and edits can be undone, so a message that the log has overtaken must not bring back an earlier state.
        let is_final =
            |change: &Change| !matches!(change.what, Changed::Controls(_)) && change.key_terms.is_none();
        let news = changes
            .iter()
            .filter(|change| is_final(change) || self.journal.lacks(change.revision));
        self.remember(news.collect::<Vec<_>>(), now, view);
        let ahead = changes.iter().filter(|change| {
            change.revision > self.journal.revision() && !self.history.may_have_lost(change.revision)
        });
        self.update_controls(ahead, view);
        view.count_change();
    }

    /// Empties the caches. The journal is filled from the whole log, so that entries in Redis can still be judged.
    fn start_over(&mut self, log: &LogTail, now: Instant, view: &View) -> Next {
        let newest_expected = self.poll.expected.last().copied().unwrap_or_default();
        let node_revision = self.journal.revision().max(newest_expected);
        view.set_schema(log.schema);
        self.journal = Journal::of(log);
        self.history.latest = log.latest().map(|change| change.what.clone());
        self.has_read_log = true;
        self.are_controls_outdated = true;
        self.remember(&log.changes, now, view);
        view.caches.clear();
        view.count_change();
        match self.poll.continuity {
            Some(Continuity::Lost) => {
                self.history.lost_up_to = self.history.lost_up_to.max(Some(node_revision));
                self.history.settle(&self.poll.expected);
                self.revocations.verify_all();
                METRICS.history_lost.inc();
                log::error!(
                    node_revision, store_revision = log.revision;
                    "the key store has lost history, as after a failover or a restore; changes that this node saw \
                     take access away are written again, and other changes are gone"
                );
            }
            // The expected revisions have not been looked for, so they wait for the next poll.
            Some(Continuity::Unreadable) => {
                self.revocations.verify_all();
                log::warn!(
                    "the store's change log does not continue from what this node knows, so its caches start empty"
                );
            }
            Some(Continuity::Unbroken) | None => {}
        }
        self.reload_controls_if_outdated(view)
    }

    /// Keeps what `changes` may have taken away, in case the store loses them.
    fn remember<'a>(&mut self, changes: impl IntoIterator<Item = &'a Change>, now: Instant, view: &View) {
        let mut users = Vec::new();
        for change in changes {
            self.revocations.record_edit(change, &self.journal, now);
            let Some(revocation) = Revocation::of(change) else {
                continue;
            };
            if let Revocation::User { subject, revoked_at } = &revocation {
                users.push((subject.clone(), *revoked_at));
            }
            self.revocations.record(revocation, now);
        }
        view.revoke_users(users);
    }

    /// A suspension or a setting that this node has seen stands until a later one replaces it, whatever a change says.
    fn update_controls<'a>(&self, changes: impl IntoIterator<Item = &'a Change>, view: &View) {
        let mut updates = Vec::new();
        for change in changes {
            if let Changed::Controls(changed) = &change.what {
                let controls = self
                    .revocations
                    .reinstated(&changed.owner, &changed.controls, &view.controls);
                updates.push(ControlUpdate::new(&changed.owner, &controls, change.revision));
            }
        }
        view.controls.update(updates, self.journal.revision());
    }

    fn reload_controls_if_outdated(&mut self, view: &View) -> Next {
        if !self.are_controls_outdated {
            Next::Done
        } else if view.has_schema_v2() {
            Next::ReadControls(None)
        } else {
            self.publish_controls(view)
        }
    }

    fn add_controls(&mut self, page: ControlsPage, view: &View) -> Next {
        let log_revision = self.journal.revision();
        if page.revision < log_revision {
            return Next::Fail("the controls were read from a server that is behind the change log");
        }
        if page.revision > log_revision {
            // If the store loses what this page showed, a poll must notice.
            self.history.witness(page.revision);
        }
        for OwnedControls { owner, controls } in &page.rows {
            self.revocations.catch_up(owner, controls);
            let controls = self.revocations.reinstated(owner, controls, &view.controls);
            let update = ControlUpdate::new(owner, &controls, page.revision);
            self.poll.controls.put(update, log_revision);
        }
        match page.next {
            Some(owner) => Next::ReadControls(Some(owner)),
            None => self.publish_controls(view),
        }
    }

    fn publish_controls(&mut self, view: &View) -> Next {
        let mut rows = std::mem::take(&mut self.poll.controls);
        for owner in self.revocations.owners() {
            let remembered = self
                .revocations
                .reinstated(owner, &Controls::default(), &view.controls);
            rows.add_remembered(owner, &remembered);
        }
        view.controls.replace(rows);
        self.are_controls_outdated = false;
        view.count_change();
        Next::Done
    }
}
