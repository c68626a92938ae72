//! The commands of a fault run that shut an agent out and let it in again, and whether the answers kept to them.

use std::time::{Duration, Instant};

use super::history::{Answer, BOUND, History, Span};

/// The ways to shut an agent out that can be undone. Each agent has one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Means {
    Suspension,
    Scopes,
    Allowlist,
}

/// A command that shuts out the agent of one key, or lets it in again.
pub(super) struct Switch {
    pub means: Means,
    pub shuts_out: bool,
    pub begun: Instant,
    /// `None` if the command failed, which leaves open whether it took effect.
    pub acknowledged: Option<Instant>,
}

impl Means {
    pub const ALL: [Self; 3] = [Self::Suspension, Self::Scopes, Self::Allowlist];

    pub fn command(self, shuts_out: bool, agent: &str, key_id: &str) -> String {
        match (self, shuts_out) {
            (Self::Suspension, true) => format!("agents suspend {agent} --org acme"),
            (Self::Suspension, false) => format!("agents resume {agent} --org acme"),
            (Self::Scopes, true) => format!("keys edit {key_id} --scopes actions:write"),
            (Self::Scopes, false) => format!("keys edit {key_id} --scopes actions:read,actions:write"),
            (Self::Allowlist, true) => format!("agents set {agent} --org acme --allow-from 192.0.2.0/24"),
            (Self::Allowlist, false) => format!("agents set {agent} --org acme --allow-from none"),
        }
    }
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
        let begun = switches.partition_point(|switch| switch.begun <= answer.span.to);
        let Some((last, earlier)) = switches[..begun].split_last() else {
            return (answer.status == 403).then(|| "got 403 and was never shut out".into());
        };
        let late = self.time_since_switch(last, earlier, answer);
        let means = last.means;
        match (answer.status, last.shuts_out) {
            (200, true) if late > BOUND => {
                Some(format!("was let in {late:?} after it was shut out by {means:?}"))
            }
            (403, false) if late > BOUND => {
                Some(format!("got 403 {late:?} after its {means:?} let it in again"))
            }
            _ => None,
        }
    }

    /// Zero for a command that need not hold. Nodes write back what took access away if they saw it, and never what
    /// gave access.
    fn time_since_switch(&self, switch: &Switch, earlier: &[Switch], answer: &Answer) -> Duration {
        // If the edit before it was lost, an edit may find nothing to change, and then it leaves no trace.
        let previous = earlier.iter().rev().find_map(Switch::command);
        let may_be_idle =
            switch.means == Means::Scopes && previous.is_some_and(|edit| self.may_be_lost(edit));
        let holds = |command: &Span| {
            if switch.shuts_out {
                !self.may_be_lost_unseen(*command)
            } else {
                !self.may_be_lost(*command) && !may_be_idle
            }
        };
        match switch.command().filter(holds) {
            Some(command) => self.longest_uptime(command.to, answer.span.from),
            None => Duration::ZERO,
        }
    }
}
