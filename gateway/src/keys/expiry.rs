//! When a key ends, as people and programs write it.

use std::str::FromStr;
use std::time::Duration;

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::TimeZone;

use super::record::ROTATION_PERIOD;
use crate::clock::UnixTime;
use crate::config::Period;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];
const MINUTES_OR_MONTHS: &str =
    "ambiguous: M could be minutes or months. Write minutes as 6m, and months in days, as 180d";
const UNREADABLE: &str = "not a date that can be read: write it as 2027-03-01 or 2027-03-01T12:00:00Z";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    /// From now.
    In(Duration),
    At(UnixTime),
    Never,
}

/// How to read a date such as 01/02/2027.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    /// Day first
    Dmy,
    /// Month first
    Mdy,
}

impl Expiry {
    pub fn resolve(self, now: UnixTime) -> Option<UnixTime> {
        match self {
            Self::In(period) => Some(now + period),
            Self::At(time) => Some(time),
            Self::Never => None,
        }
    }

    /// Reads a length of time that concerns a key: its life, an overlap, or how soon it expires.
    pub fn period(text: &str) -> Result<Duration, &'static str> {
        match text.parse::<Period>() {
            Ok(period) => Ok(period.0),
            // `M` is the one unit whose case matters.
            Err(_) if text.to_ascii_lowercase().parse::<Period>().is_ok() => Err(MINUTES_OR_MONTHS),
            Err(cause) => Err(cause),
        }
    }

    /// A time with no zone is UTC, and a date with no time is its first second.
    pub(super) fn parse(text: &str, order: Option<DateOrder>) -> Result<Self, &'static str> {
        let period = Self::period(text);
        let text = text.trim().to_ascii_lowercase();
        match (text.as_str(), period) {
            ("never" | "infinity", _) => Ok(Self::Never),
            ("-infinity", _) => Ok(Self::At(UnixTime::from_seconds(0))),
            (_, Ok(period)) if text != "0" => Ok(Self::In(period)),
            (_, Err(MINUTES_OR_MONTHS)) => Err(MINUTES_OR_MONTHS),
            _ => timestamp(&text, order).map(UnixTime::from_seconds).map(Self::At),
        }
    }
}

impl Default for Expiry {
    fn default() -> Self {
        Self::In(ROTATION_PERIOD)
    }
}

impl FromStr for Expiry {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(text, None).map_err(|cause| match cause {
            MINUTES_OR_MONTHS => cause,
            _ => "write a length of time (90d), a date (2027-03-01) or never",
        })
    }
}

/// `text` is in lower case.
fn timestamp(text: &str, order: Option<DateOrder>) -> Result<i64, &'static str> {
    let whole = text
        .split_once('.')
        .filter(|(_, fraction)| is_number(fraction))
        .map_or(text, |(whole, _)| whole);
    match (whole.parse::<i64>(), whole.len()) {
        (Ok(seconds), 10) if is_number(whole) => return Ok(seconds),
        (Ok(millis), 13) if is_number(whole) => return Ok(millis / 1000),
        (Ok(_), 8) | (Err(_), _) => {}
        (Ok(_), _) => return Err("a bare number could be days or seconds: write the date as 2027-03-01"),
    }
    // The `t` of ISO 8601 stands between digits; others belong to words. Brackets hold a zone's name.
    let (text, zone_name) = text.split_once(['(', '[']).unwrap_or((text, ""));
    let is_separator = |at: &usize| {
        [at.wrapping_sub(1), at + 1]
            .iter()
            .all(|at| text.as_bytes().get(*at).is_some_and(u8::is_ascii_digit))
    };
    let separator = text.match_indices('t').map(|(at, _)| at).find(is_separator);
    let text: String = text
        .char_indices()
        .map(|(at, c)| if Some(at) == separator || c == ',' { ' ' } else { c })
        .collect();

    let (mut date_parts, mut clock, mut suffix) = (Vec::new(), None, String::new());
    for word in text.split_whitespace() {
        if word.starts_with(|c: char| c.is_ascii_digit()) && word.contains(':') && clock.is_none() {
            let end = word
                .find(|c: char| !c.is_ascii_digit() && !":.".contains(c))
                .unwrap_or(word.len());
            let (digits, rest) = word.split_at(end);
            clock = Some(digits);
            suffix.push_str(rest);
        } else if clock.is_some() && !is_number(word) {
            suffix.push_str(word);
        } else if position_by_prefix(&WEEKDAYS, word).is_none() {
            date_parts.extend(word.split(['-', '/', '.']).filter(|part| !part.is_empty()));
        }
    }
    let date = date(
        &date_parts,
        order.or(text
            .split_whitespace()
            .next()
            .is_some_and(|word| word.contains('.'))
            .then_some(DateOrder::Dmy)),
    )?;
    let (time, zone) = time_of_day(clock.unwrap_or("0:00"), &suffix).ok_or(UNREADABLE)?;
    let zone = if zone.is_empty() {
        zone_name.trim_end_matches([')', ']'])
    } else {
        zone
    };
    let offset = offset_seconds(zone).ok_or("a time zone must be UTC, Z or an offset such as +01:00")?;
    // The last days of year 9999, which some systems write for "never", are past what jiff can place.
    let instant = TimeZone::UTC
        .to_timestamp(DateTime::from_parts(date, time))
        .unwrap_or(jiff::Timestamp::MAX);
    Ok(instant.as_second() - offset)
}

fn date(parts: &[&str], order: Option<DateOrder>) -> Result<Date, &'static str> {
    let month_name = |part: &str| position_by_prefix(&MONTHS, part).map(|index| index as i8 + 1);
    let number = |part: &str| part.parse::<i8>().map_err(|_| UNREADABLE);
    let (year, month, day) = match *parts {
        [compact] if compact.len() == 8 && is_number(compact) => {
            let (year, rest) = compact.split_at(4);
            let (month, day) = rest.split_at(2);
            (year, number(month)?, number(day)?)
        }
        [year, month, day] if year.len() == 4 && is_number(year) => (
            year,
            month_name(month).map_or_else(|| number(month), Ok)?,
            number(day)?,
        ),
        [_, _, year] if year.len() == 2 => {
            return Err("a two-digit year is ambiguous: write all four digits");
        }
        [first, second, year] if year.len() == 4 => match (month_name(first), month_name(second)) {
            (Some(month), _) => (year, month, number(second)?),
            (_, Some(month)) => (year, month, number(first)?),
            _ => match (number(first)?, number(second)?, order) {
                (day, month, Some(DateOrder::Dmy)) | (month, day, Some(DateOrder::Mdy)) => (year, month, day),
                (a, b, None) if a == b || a.max(b) > 12 => (year, a.min(b), a.max(b)),
                _ => {
                    return Err(
                        "ambiguous: day and month could be either way round. Write 2027-03-01, or pass --date-order",
                    );
                }
            },
        },
        _ => return Err(UNREADABLE),
    };
    Date::new(year.parse().map_err(|_| UNREADABLE)?, month, day).map_err(|_| "there is no such date")
}

/// Returns the time, and what is left of `suffix` after any am or pm.
fn time_of_day<'a>(clock: &str, suffix: &'a str) -> Option<(Time, &'a str)> {
    let numbers: Vec<i8> = clock
        .split('.')
        .next()?
        .split(':')
        .map(|part| part.parse().ok())
        .collect::<Option<_>>()?;
    let (hour, minute, second) = match numbers[..] {
        [hour, minute] => (hour, minute, 0),
        [hour, minute, second] => (hour, minute, second),
        _ => return None,
    };
    let (hour, zone) = match suffix.split_at_checked(2) {
        Some(("am", zone)) if hour <= 12 => (hour % 12, zone),
        Some(("pm", zone)) if hour <= 12 => (hour % 12 + 12, zone),
        _ => (hour, suffix),
    };
    Some((Time::new(hour, minute, second, 0).ok()?, zone))
}

fn offset_seconds(zone: &str) -> Option<i64> {
    let zone = zone.replace("utc", "").replace("gmt", "").replace(':', "");
    let (sign, digits) = match zone.split_at_checked(1) {
        _ if matches!(zone.as_str(), "" | "z") => return Some(0),
        Some(("+", digits)) => (1, digits),
        Some(("-", digits)) => (-1, digits),
        _ => return None,
    };
    let number = i64::from(digits.parse::<u16>().ok().filter(|_| is_number(digits))?);
    let (hours, minutes) = if digits.len() <= 2 {
        (number, 0)
    } else {
        (number / 100, number % 100)
    };
    (hours < 24 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60))
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn position_by_prefix(names: &[&str], word: &str) -> Option<usize> {
    names
        .iter()
        .position(|name| word.len() >= 3 && name.starts_with(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    const MARCH_14_2027: UnixTime = UnixTime::from_seconds(1_804_982_400);

    #[test]
    fn the_usual_spellings_of_a_date_agree() {
        for text in [
            "2027-03-14",
            "2027/03/14",
            "20270314",
            "14.03.2027",
            "14/03/2027",
            "3/14/2027",
            "14-Mar-2027",
            "March 14, 2027",
            "1804982400",
            "1804982400000",
            "3/14/2027 12:00 AM",
        ] {
            assert_eq!(Expiry::parse(text, None), Ok(Expiry::At(MARCH_14_2027)), "{text}");
        }
    }

    #[test]
    fn the_usual_spellings_of_a_time_agree() {
        for text in [
            "2027-03-14T13:30:00Z",
            "2027-03-14 13:30:00+00",
            "2027-03-14 13:30:00.123456+00:00",
            "2027-03-14 19:00:00+05:30",
            "2027-03-14 08:30:00 -0500",
            "2027-03-14 13:30",
            "2027-03-14 13:30:00 UTC",
            "3/14/2027 1:30:00 PM",
            "Sun, 14 Mar 2027 13:30:00 GMT",
            "Sun Mar 14 13:30:00 2027 UTC",
            "Sun Mar 14 2027 14:30:00 GMT+0100 (CET)",
        ] {
            assert_eq!(
                Expiry::parse(text, None),
                Ok(Expiry::At(MARCH_14_2027 + Duration::from_secs(48_600))),
                "{text}"
            );
        }
    }

    #[test]
    fn what_could_mean_two_things_is_refused_until_the_order_is_given() {
        for text in [
            "01/02/2027",
            "1/2/27",
            "46460",
            "2027-03-14 13:30 CST",
            "2027-02-30",
            "soon",
        ] {
            assert!(Expiry::parse(text, None).is_err(), "{text}");
        }
        assert_eq!(
            Expiry::parse("01/02/2027", Some(DateOrder::Dmy)),
            Expiry::parse("2027-02-01", None)
        );
        assert_eq!(
            Expiry::parse("01/02/2027", Some(DateOrder::Mdy)),
            Expiry::parse("2027-01-02", None)
        );
    }
}
