//! The suspensions and resumes of a fault run, and whether the answers kept to them.

use std::time::{Duration, Instant};

use super::history::{Answer, BOUND, History, Span};

/// A command that suspends or resumes the agent of one key.
pub(super) struct Switch {
    pub suspends: bool,
    pub begun: Instant,
    /// `None` if the command failed, which leaves open whether it took effect.
    pub acknowledged: Option<Instant>,
}

impl Switch {
    pub fn command(&self) -> Option<Span> {
        self.acknowledged.map(|to| Span { from: self.begun, to })
    }
}

impl History {
    /// What is wrong with a 200 or a 403, by the last command that had begun when the answer came.
    pub fn switch_violation(&self, answer: &Answer) -> Option<String> {
        let switches = &self.lineage(answer.life).last()?.switches;
        let Some(last) = switches.iter().rfind(|switch| switch.begun <= answer.span.to) else {
            return (answer.status == 403).then(|| "got 403 and was never suspended".into());
        };
        let late = self.time_since_switch(last, answer);
        match (answer.status, last.suspends) {
            (200, true) if late > BOUND => Some(format!("was let in {late:?} after its suspension")),
            (403, false) if late > BOUND => Some(format!("got 403 {late:?} after its resume")),
            _ => None,
        }
    }

    /// Zero for a command that need not hold. Nodes write a lost suspension again if they saw it, and never a
    /// lost resume.
    fn time_since_switch(&self, switch: &Switch, answer: &Answer) -> Duration {
        let holds = |command: &Span| {
            if switch.suspends {
                !self.may_be_lost_unseen(*command)
            } else {
                !self.may_be_lost(*command)
            }
        };
        match switch.command().filter(holds) {
            Some(command) => self.longest_uptime(command.to, answer.span.from),
            None => Duration::ZERO,
        }
    }
}
