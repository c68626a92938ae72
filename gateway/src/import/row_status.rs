//! The columns by which an export says that a key no longer works. A value that is not understood is refused:
//! one guess would revive a dead key, and the other would revoke a live one for good.

use std::rc::Rc;
use std::time::Duration;

use super::words::{ENDED, LIVE, NO, YES, holds_a_date, is_a_time_as_a_number, is_one_of};
use crate::clock::UnixTime;
use crate::records::{DateOrder, Expiry};
use crate::text::quoted;

/// A local time with no zone is read as UTC, so a revocation that has happened can seem this far ahead.
const ZONE_ALLOWANCE: Duration = Duration::from_hours(24);

/// A column that says whether a key still works.
#[derive(Clone)]
pub(super) struct StatusColumn {
    /// As the file spells it.
    pub name: Rc<str>,
    pub kind: RowStatus,
}

/// A kind of column that says whether a key still works.
#[derive(Clone, Copy)]
pub(super) enum RowStatus {
    /// Such as `revoked`, `is_deleted` or `disabled_at`.
    Ended,
    /// `expired` or `expired_at`. Some schemas use it for the time at which a key will expire.
    Expired,
    /// Such as `is_active`.
    Live,
    Status,
}

/// What one value says about its key.
pub(super) enum Says {
    InForce,
    Revoked,
    /// Past or future.
    ExpiresAt(UnixTime),
}

impl RowStatus {
    /// `name` has no case or punctuation.
    pub fn named(name: &str) -> Option<Self> {
        let word = name
            .strip_prefix("is")
            .or(name.strip_suffix("at"))
            .unwrap_or(name);
        match name {
            "status" | "state" | "keystatus" => Some(Self::Status),
            _ if word == "expired" => Some(Self::Expired),
            _ if ENDED.contains(&word) => Some(Self::Ended),
            _ => (LIVE.contains(&word) && !name.ends_with("at")).then_some(Self::Live),
        }
    }

    /// Whether `text` stands where a time may, and is no plain "no" such as `0`.
    pub fn may_be_a_time(self, text: &str) -> bool {
        matches!(self, Self::Ended | Self::Expired) && !is_one_of(text, &NO)
    }

    /// Reads one value. An error's text is written to follow the column's name.
    pub fn read(self, text: &str, order: Option<DateOrder>, now: UnixTime) -> Result<Says, String> {
        let is = |words: &[&str]| is_one_of(text, words);
        let is_time = text.bytes().filter(u8::is_ascii_digit).count() >= 4 && !text.starts_with("000");
        let expected = match self {
            Self::Ended | Self::Expired if is(&YES) => return Ok(Says::Revoked),
            Self::Ended | Self::Expired if is(&NO) => return Ok(Says::InForce),
            Self::Ended if is_time && names_a_day(text, order) => return revocation(text, order, now),
            Self::Expired if is_time => return expiry(text, order),
            Self::Live if is(&YES) => return Ok(Says::InForce),
            Self::Live if is(&NO) => return Ok(Says::Revoked),
            Self::Status if is(&LIVE) => return Ok(Says::InForce),
            Self::Status if is(&ENDED) => return Ok(Says::Revoked),
            Self::Ended | Self::Expired => "true, false or a time",
            Self::Live => "true or false",
            Self::Status => "a status such as active or revoked",
        };
        Err(format!(
            "cannot tell from {} whether the key is still in force: write {expected}",
            quoted(text)
        ))
    }
}

/// The day need not be clear, but digits alone, as in a time of day, do not say that anything has happened.
fn names_a_day(text: &str, order: Option<DateOrder>) -> bool {
    holds_a_date(text)
        || is_a_time_as_a_number(text)
        || matches!(Expiry::parse(text, order), Ok(Expiry::At(_)))
}

/// Some programs take any time here as the end, and others wait for it, so one in the future is unclear.
fn revocation(text: &str, order: Option<DateOrder>, now: UnixTime) -> Result<Says, String> {
    match Expiry::parse(text, order) {
        Ok(Expiry::At(time)) if time > now + ZONE_ALLOWANCE => Err(format!(
            "the key is marked as ended at {}, which is in the future: if it works until then, give that as \
             expires_at, and if not, write true",
            quoted(text)
        )),
        _ => Ok(Says::Revoked),
    }
}

fn expiry(text: &str, order: Option<DateOrder>) -> Result<Says, String> {
    match Expiry::parse(text, order) {
        Ok(Expiry::At(time)) => Ok(Says::ExpiresAt(time)),
        Ok(_) => Err(format!("{}: write a date, such as 2027-03-01", quoted(text))),
        Err(cause) => Err(format!("{}: {cause}", quoted(text))),
    }
}
