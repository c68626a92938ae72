//! Suspensions and resumes, with enough about each to tell which came later after the store has lost one.

use serde::{Deserialize, Serialize};

use crate::clock::UnixTime;

/// The operator's last decision and the organization's own. They are kept apart, so that an admin's resume
/// never outranks an operator's suspension, even one that the store has lost.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Suspensions {
    pub by_operator: Decision,
    pub by_organization: Decision,
}

/// A suspension or a resume. The default is older than any other, and suspends nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Decision {
    /// Unix time in microseconds, and later than the decision that it replaced.
    pub at_micros: i64,
    /// `None` for a resume.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub suspension: Option<Box<Suspension>>,
}

/// Who suspended, and why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Suspension {
    /// As in the audit trail.
    pub actor: String,
    pub reason: Option<String>,
}

impl Suspensions {
    pub fn is_suspended(&self) -> bool {
        self.by_operator.is_suspension() || self.by_organization.is_suspension()
    }

    /// Keeps the later of each decision, whether it suspends or resumes.
    pub fn merge(&mut self, other: &Self) {
        for (own, other) in self.paired_with(other) {
            if other.at_micros > own.at_micros {
                own.clone_from(other);
            }
        }
    }

    /// Takes over each suspension of `seen` that no later decision has replaced. Returns whether one was lacking.
    pub fn reinstate(&mut self, seen: &Self) -> bool {
        let mut was_lacking = false;
        for (own, seen) in self.paired_with(seen) {
            if seen.is_suspension() && seen.at_micros > own.at_micros {
                own.clone_from(seen);
                was_lacking = true;
            }
        }
        was_lacking
    }

    fn paired_with<'a>(&'a mut self, other: &'a Self) -> [(&'a mut Decision, &'a Decision); 2] {
        [
            (&mut self.by_operator, &other.by_operator),
            (&mut self.by_organization, &other.by_organization),
        ]
    }
}

impl Decision {
    pub fn is_suspension(&self) -> bool {
        self.suspension.is_some()
    }

    pub fn time(&self) -> UnixTime {
        UnixTime::from_seconds(self.at_micros / 1_000_000)
    }

    /// Replaces this decision with one that is later, even if the clock has stepped back.
    pub fn replace(&mut self, suspension: Option<Box<Suspension>>, now_micros: i64) {
        self.at_micros = now_micros.max(self.at_micros.saturating_add(1));
        self.suspension = suspension;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decision(at_micros: i64, suspends: bool) -> Decision {
        let suspension = Suspension {
            actor: "cli:root".into(),
            reason: None,
        };
        Decision {
            at_micros,
            suspension: suspends.then(|| Box::new(suspension)),
        }
    }

    fn by_operator(at_micros: i64, suspends: bool) -> Suspensions {
        Suspensions {
            by_operator: decision(at_micros, suspends),
            ..Suspensions::default()
        }
    }

    #[test]
    fn a_lost_suspension_is_reinstated_once_and_never_over_a_later_resume() {
        let seen = by_operator(20, true);
        let mut stored = by_operator(10, false);
        assert!(stored.reinstate(&seen) && stored.is_suspended());
        assert!(!stored.reinstate(&seen));
        let mut resumed = by_operator(30, false);
        assert!(!resumed.reinstate(&seen) && !resumed.is_suspended());
    }

    #[test]
    fn a_lost_resume_is_remembered_but_not_reinstated() {
        let mut stored = by_operator(10, true);
        assert!(!stored.reinstate(&by_operator(20, false)) && stored.is_suspended());
        stored.merge(&by_operator(20, false));
        stored.merge(&by_operator(10, true));
        assert!(!stored.is_suspended());
    }

    #[test]
    fn an_organizations_resume_does_not_outrank_the_operators_lost_suspension() {
        let mut stored = Suspensions {
            by_organization: decision(30, false),
            ..Suspensions::default()
        };
        assert!(stored.reinstate(&by_operator(20, true)) && stored.is_suspended());
    }

    #[test]
    fn a_decision_is_later_than_the_one_before_whatever_the_clock_says() {
        let mut last = decision(100, true);
        last.replace(None, 50);
        assert_eq!(last, decision(101, false));
    }
}
