//! A change to the settings of an agent or an organization, as it is asked for.

use std::time::Duration;

use super::error::{KeyError, Result};
use crate::policy::{Rate, period};
use crate::records::change::Revision;
use crate::records::{Actor, AllowList, Controls, Expiry, Owner, SetTimes, rate_text};

/// What to do with one setting.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Update<T> {
    #[default]
    Keep,
    Clear,
    Set(T),
}

/// What to do with each setting. The last two are for organizations only.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub rate_limit: Update<Rate>,
    pub allow_from: Update<AllowList>,
    pub require_mfa: Option<bool>,
    pub max_key_life: Update<Duration>,
}

impl<T: Clone> Update<T> {
    /// Parses a setting's new value, where `none` clears the setting. Empty text does not clear it, since that is what
    /// a shell makes of an unset variable.
    pub fn parse(
        text: &str,
        parse_value: impl Fn(&str) -> std::result::Result<T, String>,
    ) -> std::result::Result<Self, String> {
        // A value that was pasted, or read from a file, may have invisible marks around it.
        let text = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}'));
        if text.eq_ignore_ascii_case("none") {
            return Ok(Self::Clear);
        }
        parse_value(text).map(Self::Set)
    }

    /// Updates one setting, and returns the words for the audit trail. Returns `None` if the setting is kept.
    fn apply_to(&self, setting: &mut Option<T>, name: &str, text: impl Fn(T) -> String) -> Option<String> {
        let new = match self {
            Self::Keep => return None,
            Self::Clear => None,
            Self::Set(value) => Some(value.clone()),
        };
        let old = std::mem::replace(setting, new.clone());
        let [old, new] = [old, new].map(|value| value.map_or("none".into(), &text));
        Some(format!("{name} {new} (was {old})"))
    }
}

/// Reads a longest key life, such as `365d`.
pub fn parse_key_life(text: &str) -> std::result::Result<Duration, String> {
    let life = Expiry::period(text)?;
    if life.is_zero() || life.subsec_nanos() != 0 {
        return Err("a key's life is a whole number of seconds, and at least 1s".into());
    }
    Ok(life)
}

impl Settings {
    pub(super) fn check(&self, actor: &Actor<'_>, owner: &Owner) -> Result<()> {
        if *self == Self::default() {
            return Err(KeyError::Invalid("name at least one setting to change".into()));
        }
        if self.rate_limit != Update::Keep {
            actor.ensure_operator("change a rate limit")?;
        }
        if owner.agent.is_some() && (self.require_mfa.is_some() || self.max_key_life != Update::Keep) {
            return Err(KeyError::Invalid(
                "required MFA and the longest key life are settings of an organization, not of an agent"
                    .into(),
            ));
        }
        Ok(())
    }

    /// Dates each setting that is named, even if it keeps its value, so that it outranks one that the store has lost.
    pub(super) fn date(&self, times: &mut SetTimes, at: Revision) {
        for (is_named, time) in [
            (self.rate_limit != Update::Keep, &mut times.rate_limit_at),
            (self.allow_from != Update::Keep, &mut times.allow_from_at),
            (self.require_mfa.is_some(), &mut times.require_mfa_at),
            (self.max_key_life != Update::Keep, &mut times.max_key_life_at),
        ] {
            if is_named {
                *time = at;
            }
        }
    }

    /// Updates the controls, and returns the words for the audit trail.
    pub(super) fn apply_to(&self, controls: &mut Controls) -> String {
        let mut changes = Vec::new();
        changes.extend(
            self.rate_limit
                .apply_to(&mut controls.rate_limit, "rate_limit", rate_text),
        );
        changes.extend(
            self.allow_from
                .apply_to(&mut controls.allow_from, "allow_from", String::from),
        );
        if let Some(is_required) = self.require_mfa {
            changes.push(format!(
                "require_mfa {is_required} (was {})",
                controls.require_mfa
            ));
            controls.require_mfa = is_required;
        }
        changes.extend(self.max_key_life.apply_to(
            &mut controls.max_key_life,
            "max_key_life",
            period::in_one_unit,
        ));
        changes.join("; ")
    }
}
