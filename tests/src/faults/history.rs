//! What happened in a fault run, and whether any of it broke a promise.

use std::fmt;
use std::time::{Duration, Instant};

use crate::site::Key;

/// A revocation reaches every node within this, whatever has happened to Redis.
const BOUND: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct History {
    pub keys: Vec<Life>,
    pub answers: Vec<Answer>,
    /// From just before each failure of the store until it answered again.
    pub store_outages: Vec<(Instant, Instant)>,
    pub faults: usize,
}

/// A key whose creation was acknowledged.
pub(super) struct Life {
    pub key: Key,
    /// From here on it may be revoked, even if the command failed.
    pub revocation_begun: Option<Instant>,
    pub revocation_acknowledged: Option<Instant>,
}

pub(super) struct Answer {
    pub key: usize,
    pub sent: Instant,
    pub received: Instant,
    pub status: u16,
}

#[derive(Debug)]
pub struct Verdict {
    pub faults: usize,
    pub created: usize,
    pub revoked: usize,
    pub admitted: usize,
    pub refused: usize,
    pub unavailable: usize,
    /// The latest that a revoked key was let in, counting only time in which the store was up.
    pub latest_admit: Duration,
    pub violations: Vec<String>,
}

impl History {
    pub fn judge(&self) -> Verdict {
        let count = |status| self.answers.iter().filter(|answer| answer.status == status).count();
        let admits = self.answers.iter().filter(|answer| answer.status == 200);
        Verdict {
            faults: self.faults,
            created: self.keys.len(),
            revoked: self.keys.iter().filter(|life| life.revocation_acknowledged.is_some()).count(),
            admitted: count(200),
            refused: count(401),
            unavailable: count(503),
            latest_admit: admits.map(|answer| self.time_since_revocation(answer)).max().unwrap_or_default(),
            violations: self.answers.iter().filter_map(|answer| self.violation(answer)).take(20).collect(),
        }
    }

    fn violation(&self, answer: &Answer) -> Option<String> {
        let (life, late) = (&self.keys[answer.key], self.time_since_revocation(answer));
        let may_be_revoked = life.revocation_begun.is_some_and(|begun| begun <= answer.received);
        let store_was_out =
            self.store_outages.iter().any(|&(from, to)| from <= answer.received && answer.sent <= to + BOUND);
        let fault = match answer.status {
            200 if late > BOUND => format!("was let in {late:?} after its revocation"),
            401 if !may_be_revoked => "got 401 while it was valid".into(),
            503 if !store_was_out => "got 503 while the store was up".into(),
            200 | 401 | 503 => return None,
            other => format!("got {other}"),
        };
        Some(format!("{} {fault}", life.key.id))
    }

    /// A node cannot learn of a revocation while the store is down, and serves known keys until `max_stale`.
    /// So the bound runs in each stretch in which the store is up, and this is the longest of those.
    fn time_since_revocation(&self, answer: &Answer) -> Duration {
        let Some(mut from) = self.keys[answer.key].revocation_acknowledged else { return Duration::ZERO };
        let mut longest = Duration::ZERO;
        for &(down, up) in self.store_outages.iter().filter(|(down, _)| *down < answer.sent) {
            longest = longest.max(down.saturating_duration_since(from));
            from = from.max(up);
        }
        longest.max(answer.sent.saturating_duration_since(from))
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, to: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { faults, created, revoked, admitted, refused, unavailable, latest_admit, violations } =
            self;
        write!(
            to,
            "{faults} faults, {created} keys created, {revoked} revoked; {admitted} answers were 200, {refused} were \
             401 and {unavailable} were 503; the latest admit came {} ms after its revocation; {} violations",
            latest_admit.as_millis(),
            violations.len()
        )
    }
}
