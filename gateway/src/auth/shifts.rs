//! The kinds of caller who gain or lose one request between two configs.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::owners::Owner;
use super::sample_callers::sample_callers;
use super::simulate;
use crate::config::Config;
use crate::policy::{
    Authenticated, CallerControls, CallerSpec, CredentialKind, Line, Policy, Restrictions, Route, period,
};

/// A config, and its route for the request.
pub(super) type Side<'a> = (&'a Config, Option<&'a Route>);

/// Whether a caller is let in by the old config, and by the new.
type Shift = [bool; 2];

/// Kinds of caller, in words.
#[derive(Default)]
pub(super) struct Shifts {
    pub gains: Vec<String>,
    pub loses: Vec<String>,
}

/// One request, under both configs.
struct Probe<'a> {
    line: Line<'a>,
    sides: [Side<'a>; 2],
}

impl Shifts {
    /// The line's target is `path`, perhaps with a host.
    pub fn of(line: Line<'_>, path: &str, sides: [Side<'_>; 2]) -> Self {
        let probe = Probe { line, sides };
        let owners = Owner::samples(line, path, sides.map(|(_, route)| route));
        let mut shifts = Self::default();
        for (kind, caller) in sample_callers(sides, line.message) {
            for (name, caller) in Owner::tell_apart(&owners, kind, caller) {
                if caller.auth == Some(CredentialKind::Jwt) {
                    shifts.note_person(&probe, &name, &caller);
                } else {
                    shifts.note(probe.shift(&caller, CallerControls::NONE), name);
                }
            }
        }
        shifts
    }

    /// People are told apart by their MFA and their organization only where that makes a difference.
    fn note_person(&mut self, probe: &Probe<'_>, name: &str, person: &CallerSpec) {
        let with_mfa_of = |age: Duration| {
            let person = CallerSpec {
                mfa_age: Some(age),
                ..person.clone()
            };
            probe.shift(&person, CallerControls::NONE)
        };
        let plain = probe.shift(person, CallerControls::NONE);
        let with_mfa = with_mfa_of(Duration::ZERO);
        let max_ages: BTreeSet<Duration> = probe
            .sides
            .into_iter()
            .filter_map(|(_, route)| route?.rule()?.mfa_max_age)
            .collect();
        let just_over = |age: Duration| (period::in_parts(age), with_mfa_of(age + Duration::from_secs(1)));
        let by_age: Vec<(String, Shift)> = max_ages.into_iter().map(just_over).collect();

        if by_age.iter().any(|(_, shift)| *shift != with_mfa) {
            self.note(plain, format!("{name} without MFA"));
            self.note(with_mfa, format!("{name} with recent MFA"));
            for (age, shift) in by_age {
                self.note(shift, format!("{name} with MFA just over {age} old"));
            }
        } else if plain == with_mfa {
            self.note(plain, name.into());
        } else {
            self.note(plain, format!("{name} without MFA"));
            self.note(with_mfa, format!("{name} with MFA"));
        }

        let must_pass_mfa = probe.shift(person, &requiring_mfa());
        if must_pass_mfa != plain {
            self.note(
                must_pass_mfa,
                format!("{name} without MFA, in an organization that requires it"),
            );
        }
        let alone = CallerSpec {
            org: None,
            mfa_age: Some(Duration::ZERO),
            ..person.clone()
        };
        let alone = probe.shift(&alone, CallerControls::NONE);
        if alone != with_mfa && person.org.as_deref() == Some(CallerSpec::EXAMPLE_ORG) {
            self.note(alone, format!("{name}, with no organization"));
        }
    }

    fn note(&mut self, shift: Shift, name: String) {
        match shift {
            [false, true] => self.gains.push(name),
            [true, false] => self.loses.push(name),
            _ => {}
        }
    }
}

impl Probe<'_> {
    fn shift(&self, caller: &CallerSpec, controls: &CallerControls) -> Shift {
        self.sides.map(|(config, _)| {
            let policy = &config.policy;
            let Ok(identity) = as_seen_by(policy, caller).identity(policy) else {
                return false;
            };
            let caller = identity.as_ref().map(|identity| Authenticated {
                identity,
                revoked: false,
                controls,
            });
            simulate(policy, &config.limits, self.line, caller)
                .outcome
                .is_ok()
        })
    }
}

fn requiring_mfa() -> CallerControls {
    let org = Restrictions {
        require_mfa: true,
        ..Restrictions::default()
    };
    CallerControls {
        org: Some(Arc::new(org)),
        agent: None,
    }
}

/// A key of a given type keeps working with those of its scopes that the policy lets it hold.
pub fn as_seen_by(policy: &Policy, caller: &CallerSpec) -> CallerSpec {
    let mut caller = caller.clone();
    if let (Some(key_type), Some(scopes)) = (caller.key_type, &mut caller.scopes) {
        *scopes = scopes
            .iter()
            .filter(|scope| policy.scopes.may_hold(key_type, scope))
            .collect();
    }
    caller
}
