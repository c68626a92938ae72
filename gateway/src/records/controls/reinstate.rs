//! When each setting was last set, and how a setting that the store has lost is put back.

use serde::{Deserialize, Serialize};

use super::{AllowList, Controls};
use crate::policy::Rate;
use crate::records::change::Revision;

/// For each setting, a revision that orders its last `set` among the store's changes. Zero is older than any.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SetTimes {
    pub rate_limit_at: Revision,
    pub allow_from_at: Revision,
    pub require_mfa_at: Revision,
    pub max_key_life_at: Revision,
}

/// One setting of a [`Controls`], and when it was set.
struct Setting<'a, T>(&'a mut T, &'a mut Revision);

impl SetTimes {
    pub fn all(at: Revision) -> Self {
        Self {
            rate_limit_at: at,
            allow_from_at: at,
            require_mfa_at: at,
            max_key_life_at: at,
        }
    }
}

impl Controls {
    /// Keeps the later of each decision and each setting, whether it gives access or takes it away.
    pub(crate) fn merge(&mut self, other: &Self) {
        self.suspensions.merge(&other.suspensions);
        let own = self.set_times.get_or_insert_default();
        let at = other.set_times.unwrap_or_default();
        Setting(&mut self.rate_limit, &mut own.rate_limit_at).merge(&other.rate_limit, at.rate_limit_at);
        Setting(&mut self.allow_from, &mut own.allow_from_at).merge(&other.allow_from, at.allow_from_at);
        Setting(&mut self.require_mfa, &mut own.require_mfa_at).merge(&other.require_mfa, at.require_mfa_at);
        Setting(&mut self.max_key_life, &mut own.max_key_life_at)
            .merge(&other.max_key_life, at.max_key_life_at);
    }

    /// Takes away what each later setting of `seen` took away, and gives nothing that it gave.
    /// Returns the names of the settings that this changed. `inherited` is the list that holds for want of an own one.
    pub(crate) fn reinstate_settings(
        &mut self,
        seen: &Self,
        inherited: Option<&AllowList>,
    ) -> Vec<&'static str> {
        let own = self.set_times.get_or_insert_default();
        let at = seen.set_times.unwrap_or_default();
        let rate_limit = stricter(self.rate_limit, seen.rate_limit, slower);
        let allow_from = narrower(self.allow_from.as_ref(), seen.allow_from.as_ref(), inherited);
        let require_mfa = self.require_mfa || seen.require_mfa;
        let max_key_life = stricter(self.max_key_life, seen.max_key_life, Ord::min);
        let changed = [
            Setting(&mut self.rate_limit, &mut own.rate_limit_at)
                .reinstate(rate_limit, at.rate_limit_at)
                .then_some("rate_limit"),
            Setting(&mut self.allow_from, &mut own.allow_from_at)
                .reinstate(allow_from, at.allow_from_at)
                .then_some("allow_from"),
            Setting(&mut self.require_mfa, &mut own.require_mfa_at)
                .reinstate(require_mfa, at.require_mfa_at)
                .then_some("require_mfa"),
            Setting(&mut self.max_key_life, &mut own.max_key_life_at)
                .reinstate(max_key_life, at.max_key_life_at)
                .then_some("max_key_life"),
        ];
        changed.into_iter().flatten().collect()
    }
}

impl<T: Clone + PartialEq> Setting<'_, T> {
    fn merge(self, value: &T, at: Revision) {
        if at >= *self.1 {
            self.0.clone_from(value);
            *self.1 = at;
        }
    }

    /// Returns whether the value changed.
    fn reinstate(self, value: T, at: Revision) -> bool {
        let is_lacking = at > *self.1 && value != *self.0;
        if is_lacking {
            *self.0 = value;
            *self.1 = at;
        }
        is_lacking
    }
}

/// `None` restricts nothing.
fn stricter<T>(stored: Option<T>, seen: Option<T>, of_both: impl FnOnce(T, T) -> T) -> Option<T> {
    match (stored, seen) {
        (Some(stored), Some(seen)) => Some(of_both(stored, seen)),
        (stored, seen) => stored.or(seen),
    }
}

/// `None` stands for `inherited`: an agent's own list replaces its organization's, so clearing one can take access away.
fn narrower(
    stored: Option<&AllowList>,
    seen: Option<&AllowList>,
    inherited: Option<&AllowList>,
) -> Option<AllowList> {
    let [stored_list, seen_list] = [stored, seen].map(|own| own.or(inherited).cloned());
    let list = stricter(stored_list, seen_list, AllowList::narrowed_to);
    let stays_inherited = list.as_ref() == inherited && (stored.is_none() || seen.is_none());
    list.filter(|_| !stays_inherited)
}

/// The rate that allows fewer requests in the long run, or else the smaller burst.
fn slower(one: Rate, other: Rate) -> Rate {
    let has_larger_burst = !other.is_faster_than(one) && one.requests > other.requests;
    if one.is_faster_than(other) || has_larger_burst {
        other
    } else {
        one
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::records::parse_rate;

    fn settings(rate: &str, list: &str, require_mfa: bool, life: u64, at: Revision) -> Controls {
        Controls {
            rate_limit: parse_rate(rate).ok(),
            allow_from: list.parse().ok(),
            require_mfa,
            max_key_life: (life > 0).then(|| Duration::from_secs(life)),
            set_times: Some(SetTimes::all(at)),
            ..Controls::default()
        }
    }

    #[test]
    fn only_a_later_setting_that_takes_access_away_is_reinstated() {
        let strict = |at| settings("60/1m", "10.1.0.0/16", true, 60, at);
        for loose in [
            |at| settings("2/1s", "10.0.0.0/8", false, 90, at),
            |at| settings("", "", false, 0, at),
        ] {
            let mut stored = loose(10);
            assert_eq!(stored.reinstate_settings(&strict(20), None).len(), 4);
            assert_eq!(stored, strict(20));
            for (mut stored, seen) in [
                (strict(20), strict(20)),
                (strict(10), loose(20)),
                (loose(30), strict(20)),
            ] {
                let before = stored.clone();
                assert!(stored.reinstate_settings(&seen, None).is_empty());
                assert_eq!(stored, before);
            }
        }
    }

    #[test]
    fn a_lost_list_keeps_what_both_lists_allow_or_stands_whole_if_that_is_nothing() {
        for (stored, lost, expected) in [
            (
                "10.0.0.0/8,192.0.2.1",
                "10.1.0.0/16,192.0.2.0/24,::1",
                "10.1.0.0/16,192.0.2.1",
            ),
            ("10.0.0.0/8", "192.0.2.0/24", "192.0.2.0/24"),
        ] {
            let mut stored = settings("", stored, false, 0, 10);
            assert_eq!(
                stored.reinstate_settings(&settings("", lost, false, 0, 20), None),
                ["allow_from"]
            );
            assert_eq!(stored.allow_from, expected.parse().ok());
        }
    }
}
