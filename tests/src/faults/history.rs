//! What happened in a fault run, and whether any of it broke a promise.

use std::fmt;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use super::pauses::{Means, Switch};
use crate::env::Key;

/// A revocation reaches every node within this, and a node notices within this that the store has gone or is back.
pub(super) const BOUND: Duration = Duration::from_secs(2);
const VIOLATIONS_SHOWN: usize = 20;

#[derive(Default)]
pub(super) struct History {
    pub lives: Vec<Life>,
    pub answers: Vec<Answer>,
    /// The probes of `/readyz`, and whether each said `ready`.
    pub probes: Vec<(Span, bool)>,
    /// From just before each failure of the store until it answered again.
    pub outages: Vec<Span>,
    /// The parts of the outages in which no node can have reached a primary.
    pub blackouts: Vec<Span>,
    pub losses: Vec<Loss>,
    /// From each move of the store's address until the last node had left the old primary, which stayed writable.
    pub split_brains: Vec<Span>,
    /// The last moment of each time that a node was frozen.
    pub freezes: Vec<Instant>,
    /// Each fault's name, and when it began.
    pub faults: Vec<(String, Instant)>,
    /// What a fault found wrong by itself.
    pub violations: Vec<String>,
}

#[derive(Clone, Copy)]
pub(super) struct Span {
    pub from: Instant,
    pub to: Instant,
}

/// The promotion of a standby that lagged.
pub(super) struct Loss {
    /// A command that ran at any time in this may have been lost.
    pub span: Span,
    pub primary_killed: Instant,
}

#[derive(Clone)]
pub(super) enum Credential {
    Key(Key),
    Token { subject: String, token: String },
}

/// A credential whose creation was acknowledged.
pub(super) struct Life {
    pub credential: Credential,
    /// The command that made it. A token needs none, nor does a key from before the run.
    pub creation: Option<Span>,
    pub end: Option<End>,
    /// For a child key: its parent's place among the lives.
    pub parent: Option<usize>,
    /// In their order. Only a key whose agent has no other gets any.
    pub switches: Vec<Switch>,
}

/// A revocation, or a rotation with a short overlap.
pub(super) struct End {
    /// From here on the credential may be refused, even if the command failed.
    pub begun: Instant,
    pub acknowledged: Option<Instant>,
    pub overlap: Option<Duration>,
}

pub(super) struct Answer {
    pub life: usize,
    pub span: Span,
    pub status: u16,
}

#[derive(Debug, Default)]
pub struct Verdict {
    pub faults: usize,
    /// Keys and tokens.
    pub created: usize,
    pub revoked: usize,
    pub people_revoked: usize,
    pub rotated: usize,
    pub suspended: usize,
    pub resumed: usize,
    /// Edits that took a scope away.
    pub narrowed: usize,
    /// Allowlists that shut an agent out.
    pub fenced: usize,
    pub children: usize,
    pub children_revoked: usize,
    /// Children whose parent was revoked or rotated.
    pub orphaned: usize,
    /// Changes that took access away, that a promotion may have lost, and that had to hold all the same.
    pub held_through_loss: usize,
    /// Those that were too late for any node to be sure to see them, and are not judged.
    pub excused: usize,
    pub admitted: usize,
    pub refused: usize,
    pub forbidden: usize,
    pub unavailable: usize,
    /// Probes of `/readyz` at which the node could not vouch for its answers.
    pub blind_probes: usize,
    /// The latest that an ended credential was let in, counting only time in which the store was up.
    pub latest_admit: Duration,
    pub violations: Vec<String>,
}

impl Span {
    pub fn since(from: Instant) -> Self {
        Self {
            from,
            to: Instant::now(),
        }
    }

    fn overlaps(self, other: Self) -> bool {
        self.from <= other.to && other.from <= self.to
    }
}

impl Credential {
    pub fn name(&self) -> &str {
        match self {
            Self::Key(key) => &key.id,
            Self::Token { subject, .. } => subject,
        }
    }
}

impl End {
    fn command(&self) -> Option<Span> {
        self.acknowledged.map(|to| Span { from: self.begun, to })
    }
}

impl History {
    /// Adds this history's counts and violations to `verdict`.
    pub fn judge(&self, verdict: &mut Verdict) {
        verdict.faults += self.faults.len();
        verdict.created += self.lives.len();
        self.count_children(verdict);
        self.count_ends(verdict);
        self.count_switches(verdict);
        let mut violations = self.violations.clone();
        for answer in &self.answers {
            match answer.status {
                200 => {
                    verdict.admitted += 1;
                    verdict.latest_admit = verdict.latest_admit.max(self.time_since_end(answer));
                }
                401 => verdict.refused += 1,
                403 => verdict.forbidden += 1,
                503 => verdict.unavailable += 1,
                _ => {}
            }
            violations.extend(self.violation(answer));
        }
        for (probe, said_ready) in self.probes.iter().filter(|(probe, _)| self.is_blind(*probe)) {
            verdict.blind_probes += 1;
            if *said_ready {
                violations.push(format!(
                    "a node with no primary said `ready`, {}",
                    self.when(probe.from)
                ));
            }
        }
        verdict
            .violations
            .extend(violations.into_iter().take(VIOLATIONS_SHOWN));
    }

    /// A life, and then its parent's if it has one.
    pub fn lineage(&self, life: usize) -> impl Iterator<Item = &Life> {
        let own = &self.lives[life];
        std::iter::once(own).chain(own.parent.map(|parent| &self.lives[parent]))
    }

    /// Whether a command that joins the change log ran wholly within `span`, and succeeded.
    pub fn has_change_within(&self, span: Span) -> bool {
        let creations = self
            .lives
            .iter()
            .filter(|life| life.parent.is_none())
            .filter_map(|life| life.creation);
        let ends = self.lives.iter().filter_map(|life| life.end.as_ref()?.command());
        let switches = self.lives.iter().flat_map(|life| &life.switches);
        creations
            .chain(ends)
            .chain(switches.filter_map(Switch::command))
            .any(|command| span.from <= command.from && command.to <= span.to)
    }

    fn count_children(&self, verdict: &mut Verdict) {
        for parent in self.lives.iter().filter_map(|life| life.parent) {
            verdict.children += 1;
            verdict.orphaned += usize::from(self.lives[parent].end.is_some());
        }
    }

    fn count_ends(&self, verdict: &mut Verdict) {
        for life in &self.lives {
            let Some(end) = &life.end else { continue };
            let Some(command) = end.command() else { continue };
            match (&life.credential, end.overlap) {
                (Credential::Token { .. }, _) => verdict.people_revoked += 1,
                (Credential::Key(_), _) if life.parent.is_some() => verdict.children_revoked += 1,
                (Credential::Key(_), Some(_)) => verdict.rotated += 1,
                (Credential::Key(_), None) => verdict.revoked += 1,
            }
            self.count_loss(command, verdict);
        }
    }

    fn count_switches(&self, verdict: &mut Verdict) {
        for switch in self.lives.iter().flat_map(|life| &life.switches) {
            let Some(command) = switch.command() else { continue };
            match (switch.means, switch.shuts_out) {
                (Means::Suspension, true) => verdict.suspended += 1,
                (Means::Suspension, false) => verdict.resumed += 1,
                (Means::Scopes, true) => verdict.narrowed += 1,
                (Means::Allowlist, true) => verdict.fenced += 1,
                (Means::Scopes | Means::Allowlist, false) => {}
            }
            if switch.shuts_out {
                self.count_loss(command, verdict);
            }
        }
    }

    fn count_loss(&self, command: Span, verdict: &mut Verdict) {
        if self.may_be_lost_unseen(command) {
            verdict.excused += 1;
        } else if self.may_be_lost(command) {
            verdict.held_through_loss += 1;
        }
    }

    fn violation(&self, answer: &Answer) -> Option<String> {
        let life = &self.lives[answer.life];
        let late = self.time_since_end(answer);
        let may_have_ended = self.ends_of(answer).any(|end| end.begun <= answer.span.to);
        let may_not_exist = self
            .lineage(answer.life)
            .any(|life| self.may_have_lost_creation(life));
        let store_was_out = self.outages.iter().any(|outage| {
            Span {
                to: outage.to + BOUND,
                ..*outage
            }
            .overlaps(answer.span)
        });
        // A lookup's time runs out while its node is frozen.
        let was_frozen = self
            .freezes
            .iter()
            .any(|at| (answer.span.from..answer.span.to).contains(at));
        let fault = match answer.status {
            200 if late > BOUND => format!("was let in {late:?} after its end"),
            401 if !may_have_ended && !may_not_exist => "got 401 while it was valid".into(),
            503 if !store_was_out && !was_frozen => "got 503 while the store was up".into(),
            200 | 403 => self.switch_violation(answer)?,
            401 | 503 => return None,
            other => format!("got {other}"),
        };
        Some(format!(
            "{} {fault}, {}",
            life.credential.name(),
            self.when(answer.span.from)
        ))
    }

    /// Only a child can go to the old primary in a split brain: a node mints it, on a connection that it already has.
    /// Other keys come from commands, which connect anew.
    fn may_have_lost_creation(&self, life: &Life) -> bool {
        let Some(command) = life.creation else {
            return false;
        };
        let was_in_split_brain = self.split_brains.iter().any(|split| split.overlaps(command));
        self.may_be_lost(command) || (life.parent.is_some() && was_in_split_brain)
    }

    pub fn may_be_lost(&self, command: Span) -> bool {
        self.losses.iter().any(|loss| loss.span.overlaps(command))
    }

    pub fn may_be_lost_unseen(&self, command: Span) -> bool {
        self.losses
            .iter()
            .any(|loss| loss.span.overlaps(command) && command.to + BOUND > loss.primary_killed)
    }

    fn is_blind(&self, probe: Span) -> bool {
        self.blackouts
            .iter()
            .any(|blackout| blackout.from + BOUND <= probe.from && probe.to <= blackout.to)
    }

    fn ends_of(&self, answer: &Answer) -> impl Iterator<Item = &End> {
        self.lineage(answer.life).filter_map(|life| life.end.as_ref())
    }

    /// For a child, since its own end or its parent's, whichever came first.
    fn time_since_end(&self, answer: &Answer) -> Duration {
        let times = self.ends_of(answer).map(|end| self.time_since(end, answer));
        times.max().unwrap_or_default()
    }

    fn time_since(&self, end: &End, answer: &Answer) -> Duration {
        let Some(command) = end.command().filter(|command| !self.may_be_lost_unseen(*command)) else {
            return Duration::ZERO;
        };
        self.longest_uptime(command.to + end.overlap.unwrap_or_default(), answer.span.from)
    }

    /// A node cannot learn of a change while the store is down, and serves known keys until `max_stale`.
    /// So the bound runs in each stretch in which the store is up, and this is the longest of those.
    pub fn longest_uptime(&self, mut from: Instant, to: Instant) -> Duration {
        let mut longest = Duration::ZERO;
        for outage in self.outages.iter().filter(|outage| outage.from < to) {
            longest = longest.max(outage.from.saturating_duration_since(from));
            from = from.max(outage.to);
        }
        longest.max(to.saturating_duration_since(from))
    }

    fn when(&self, moment: Instant) -> String {
        // In UTC, as the nodes' logs have it.
        let since_1970 = (SystemTime::now() - moment.elapsed())
            .duration_since(UNIX_EPOCH)
            .unwrap();
        let minute = since_1970.as_secs() / 60;
        let second = since_1970.as_secs_f64() % 60.0;
        let time = format!("{:02}:{:02}:{second:06.3}", minute / 60 % 24, minute % 60);
        match self.faults.iter().rfind(|(_, begun)| *begun <= moment) {
            Some((name, begun)) => format!("at {time}, {:.1?} after {name} began", moment - *begun),
            None => format!("at {time}, before any fault"),
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, to: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            faults,
            created,
            revoked,
            people_revoked,
            rotated,
            suspended,
            resumed,
            narrowed,
            fenced,
            children,
            children_revoked,
            orphaned,
            forbidden,
            held_through_loss,
            excused,
            ..
        } = self;
        let Self {
            admitted,
            refused,
            unavailable,
            blind_probes,
            latest_admit,
            violations,
            ..
        } = self;
        write!(
            to,
            "{faults} faults; {created} keys and tokens made, {revoked} keys and {people_revoked} people revoked, \
             {rotated} keys rotated, {suspended} agents suspended and {resumed} resumed; \
             {narrowed} edits and {fenced} allowlists shut an agent out; \
             {children} of the keys were children, of which {children_revoked} were revoked and {orphaned} lost their \
             parent; {held_through_loss} of those \
             ends had to outlive a lagging standby, and {excused} came too late for that; {admitted} answers were \
             200, {refused} were 401, {forbidden} were 403 and {unavailable} were 503; \
             {blind_probes} probes met a node with no primary; the latest admit came {} ms after its credential's \
             end, counting time with the store up; {} violations",
            latest_admit.as_millis(),
            violations.len()
        )
    }
}
