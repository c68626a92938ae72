//! The columns that the import does not read.
//!
//! No list of names can cover every way to say that a key has ended, so the burden is reversed: a time or a
//! flag in such a column stops the import, unless the column's name shows that it means something else.

use std::collections::BTreeSet;

use serde_json::Value;

use super::object::as_text;
use super::words::{self, LIVE, NO, YES, plain};
use crate::policy::KEY_PREFIX;
use crate::records::Digest;
use crate::text::{may_hold_credential, printable};

/// Lines of JSON can each bring new names, so only this many are remembered.
const MAX_NAMES: usize = 100;
const MAX_NAME_CHARACTERS: usize = 80;

/// A column, or a member of a JSON value inside one, with what its name says about its values.
#[derive(Clone)]
pub(super) struct UnknownColumn {
    /// As the file spells it. A member's is a path, such as `metadata.archived_at`.
    name: String,
    meaning: Meaning,
}

#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    /// `--ignore-column` names it.
    Waived,
    /// Such as `not_revoked`, `ttl` or `remaining_uses`, where any value may mean an end.
    WhatIsLeft,
    /// Such as `archived_on` or `revoked_by`.
    End,
    /// Such as `valid_to` or `lifecycle_state`.
    Validity,
    /// When something else happened, such as `updated_at`.
    Activity,
    /// An identifier or a count, whose numbers are neither flags nor times.
    Number,
    /// Free text, and the names of people and things.
    Prose,
    Unclear,
}

/// A value that may say that its key has ended, or when it will.
pub(super) struct Doubt {
    pub column: String,
    /// What the value is, such as "a date".
    found: &'static str,
}

/// The names of columns, as they may be printed.
#[derive(Default)]
pub(super) struct Names(BTreeSet<String>);

impl UnknownColumn {
    /// `waived` holds the values of `--ignore-column`.
    pub fn new(name: &str, waived: &[String]) -> Self {
        let meaning = if is_waived(name, waived) {
            Meaning::Waived
        } else {
            Meaning::of(name)
        };
        Self {
            name: name.trim().to_owned(),
            meaning,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// `text` is not NULL. It may be JSON, as a `jsonb` column is in CSV too.
    pub fn doubt(&self, text: &str, waived: &[String]) -> Option<Doubt> {
        if text.starts_with(['{', '['])
            && let Ok(value) = serde_json::from_str(text)
        {
            return self.doubt_in_json(&value, waived);
        }
        self.doubt_in_text(text)
    }

    /// For a value beside a list of keys, where dates and flags are mostly about the page. `is_listed` says that it
    /// stands in another list.
    pub fn doubt_beside_keys(&self, value: &Value, is_listed: bool, waived: &[String]) -> Option<Doubt> {
        match (self.meaning, value) {
            (Meaning::Waived, _) => None,
            (Meaning::End | Meaning::WhatIsLeft, _) => self.doubt(as_text(value).trim(), waived),
            (_, Value::Array(items)) => items
                .iter()
                .find_map(|item| self.doubt_beside_keys(item, true, waived)),
            (_, Value::Object(members)) => members.iter().find_map(|(name, member)| {
                self.member(name, waived)
                    .doubt_beside_keys(member, is_listed, waived)
            }),
            _ => Some(Doubt {
                found: self.meaning.may_end_a_list(as_text(value).trim(), is_listed)?,
                column: shown(&self.name),
            }),
        }
    }

    fn doubt_in_json(&self, value: &Value, waived: &[String]) -> Option<Doubt> {
        match value {
            _ if self.meaning == Meaning::Waived => None,
            Value::Null => None,
            Value::Array(items) => items.iter().find_map(|item| self.doubt_in_json(item, waived)),
            Value::Object(members) => members
                .iter()
                .find_map(|(name, member)| self.member(name, waived).doubt_in_json(member, waived)),
            Value::String(text) => self.doubt_in_text(text.trim()),
            Value::Bool(_) | Value::Number(_) => self.doubt_in_text(&value.to_string()),
        }
    }

    fn member(&self, name: &str, waived: &[String]) -> Self {
        let path: String = format!("{}.{name}", self.name)
            .chars()
            .take(4 * MAX_NAME_CHARACTERS)
            .collect();
        let is_waived = is_waived(name, waived) || is_waived(&path, waived);
        let meaning = match (self.meaning, Meaning::of(name)) {
            _ if is_waived => Meaning::Waived,
            (Meaning::WhatIsLeft, _) | (_, Meaning::WhatIsLeft) => Meaning::WhatIsLeft,
            (Meaning::End, _) => Meaning::End,
            // `{"updated_at": {"$date": ...}}` is still about the update.
            (Meaning::Activity | Meaning::Validity, Meaning::Unclear) => self.meaning,
            (_, own) => own,
        };
        Self { name: path, meaning }
    }

    fn doubt_in_text(&self, text: &str) -> Option<Doubt> {
        let found = self.meaning.may_end(text)?;
        Some(Doubt {
            column: shown(&self.name),
            found,
        })
    }
}

impl Meaning {
    fn of(name: &str) -> Self {
        if words::names_what_is_left(name) {
            Self::WhatIsLeft
        } else if words::names_an_end(name) {
            Self::End
        } else if words::names_an_activity(name) {
            Self::Activity
        } else if words::names_validity(name) {
            Self::Validity
        } else if words::names_a_number(name) {
            Self::Number
        } else if words::names_prose(name) {
            Self::Prose
        } else {
            Self::Unclear
        }
    }

    /// What the value is, if it may mean an end under a name like this.
    fn may_end(self, text: &str) -> Option<&'static str> {
        let is_one_of = |list: &[&str]| words::is_one_of(text, list);
        match self {
            _ if words::says_nothing(text) => None,
            Self::Waived => None,
            Self::End if is_one_of(&NO) => None,
            Self::Validity if is_one_of(&YES) || is_one_of(&LIVE) => None,
            _ if words::says_ended(text) => Some("a word for an end"),
            Self::Activity => None,
            Self::Prose => words::gives_an_end_date(text).then_some("a date"),
            _ if words::holds_a_date(text) => Some("a date"),
            Self::End | Self::WhatIsLeft | Self::Validity => Some("a value"),
            Self::Number => None,
            Self::Unclear if words::is_a_flag(text) => Some("a yes or a no"),
            Self::Unclear => words::is_a_time_as_a_number(text).then_some("a number that may be a time"),
        }
    }

    /// The same for a value beside a list of keys.
    fn may_end_a_list(self, text: &str, is_listed: bool) -> Option<&'static str> {
        if words::says_ended(text) {
            Some("a word for an end")
        } else if is_listed && (text.starts_with(KEY_PREFIX) || Digest::from_hex(text).is_some()) {
            Some("a list of keys or digests")
        } else {
            let is_harmless = words::says_nothing(text) || words::says_all_is_well(text);
            (self == Self::Validity && !is_harmless).then_some("a value")
        }
    }
}

impl Doubt {
    pub fn cause(&self) -> String {
        let Self { column, found } = self;
        format!(
            "the unknown column `{column}` holds {found}, which may mean that the key ends or has ended. If \
             so, give it as expires_at or revoked_at. If not, pass --ignore-column '{column}'"
        )
    }
}

impl Names {
    /// Returns whether the name is new.
    pub fn insert(&mut self, name: &str) -> bool {
        if self.0.contains(name) || self.0.len() >= MAX_NAMES {
            return false;
        }
        self.0.insert(shown(name))
    }

    pub fn into_sorted(self) -> Vec<String> {
        self.0.into_iter().collect()
    }
}

/// Case and punctuation do not count, as in every column's name.
pub(super) fn is_waived(name: &str, waived: &[String]) -> bool {
    waived
        .iter()
        .any(|given| given == name.trim() || (plain(given) == plain(name) && !plain(name).is_empty()))
}

pub(super) fn shown(name: &str) -> String {
    if may_hold_credential(name) || name.chars().nth(MAX_NAME_CHARACTERS).is_some() {
        "(not shown)".into()
    } else {
        printable(name).into_owned()
    }
}
