//! Dates as people, spreadsheets and exports write them. The form is guessed, and one that could mean two things is
//! refused.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::TimeZone;

use crate::clock::UnixTime;

pub(crate) const MONTHS: [&str; 12] = [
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
const UNREADABLE: &str = "not a date that can be read: write it as 2027-03-01 or 2027-03-01T12:00:00Z";

/// How to read a date such as 01/02/2027.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    /// Day first
    Dmy,
    /// Month first
    Mdy,
}

/// A time with no zone is UTC, and a date with no time is its first second.
pub(crate) fn parse(text: &str, order: Option<DateOrder>) -> Result<UnixTime, &'static str> {
    unix_seconds(&text.trim().to_ascii_lowercase(), order).map(UnixTime::from_seconds)
}

/// `text` is in lower case.
fn unix_seconds(text: &str, order: Option<DateOrder>) -> Result<i64, &'static str> {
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

    let mut date_parts = Vec::new();
    let mut clock = None;
    let mut suffix = String::new();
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
    let has_dots = text
        .split_whitespace()
        .next()
        .is_some_and(|word| word.contains('.'));
    let implied_order = has_dots.then_some(DateOrder::Dmy);
    let date = date(&date_parts, order.or(implied_order))?;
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
