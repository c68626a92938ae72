//! Lengths of time as text. Everything that reads or prints one goes through here.

use std::time::Duration;

const SECOND: u64 = 1000;
const MINUTE: u64 = 60 * SECOND;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;
/// Each unit's name and its length in milliseconds.
const UNITS: [(&str, u64); 6] = [
    ("w", 7 * DAY),
    ("d", DAY),
    ("h", HOUR),
    ("m", MINUTE),
    ("s", SECOND),
    ("ms", 1),
];

/// Reads `500ms`, `10s` or `1h30m`. It may be zero.
pub fn parse(text: &str) -> Result<Duration, &'static str> {
    match sum_of_units(text, &UNITS) {
        Some(millis) if millis <= 36_500 * DAY => Ok(Duration::from_millis(millis)),
        Some(_) => Err("a length of time is at most 100 years"),
        None => {
            Err("write a length of time as a whole number and a unit (ms, s, m, h, d or w), such as \"30s\"")
        }
    }
}

/// Adds up terms such as `1h 30m`. Zero needs no unit.
pub fn sum_of_units(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let mut rest = text.trim();
    if rest == "0" {
        return Some(0);
    }
    let mut total: u64 = 0;
    loop {
        let (number, tail) = rest.split_at_checked(rest.find(|c: char| !c.is_ascii_digit())?)?;
        let tail = tail.trim_start();
        let (unit, tail) = tail.split_at_checked(
            tail.find(|c: char| !c.is_ascii_alphabetic())
                .unwrap_or(tail.len()),
        )?;
        // `M` could be minutes, months or megabytes.
        let (_, factor) = units
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(unit) && unit != "M")?;
        total = total.checked_add(number.parse::<u64>().ok()?.checked_mul(*factor)?)?;
        rest = tail.trim_start();
        if rest.is_empty() {
            return Some(total);
        }
    }
}

/// Prints `1h 30m`, for sentences.
pub fn in_parts(period: Duration) -> String {
    let period = jiff::SignedDuration::try_from(period).unwrap_or(jiff::SignedDuration::MAX);
    format!("{period:#}")
}

/// Prints `365d`, `90m` or `500ms`, in the largest unit that divides the period. Settings are stored in this form.
pub fn in_one_unit(period: Duration) -> String {
    let millis = period.as_millis();
    let (unit, length) = largest_unit(|length| millis.is_multiple_of(length));
    format!("{}{unit}", millis / length)
}

/// Prints an age, rounded to the largest unit that it has at least two of. A negative one is `0s`.
pub fn rounded(seconds: i64) -> String {
    let millis = Duration::from_secs(seconds.try_into().unwrap_or(0)).as_millis();
    let (unit, length) = largest_unit(|length| millis >= 2 * length || length == SECOND.into());
    format!("{}{unit}", (millis + length / 2) / length)
}

/// The largest unit whose length `fits`. Weeks are read, but never printed.
fn largest_unit(fits: impl Fn(u128) -> bool) -> (&'static str, u128) {
    let [_weeks, printed @ .., smallest] = UNITS.map(|(unit, length)| (unit, u128::from(length)));
    printed
        .into_iter()
        .find(|(_, length)| fits(*length))
        .unwrap_or(smallest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_keeps_its_spelling() {
        for (text, expected) in [
            ("0", ["0s", "0d", "0s"]),
            ("1500ms", ["1s 500ms", "1500ms", "1s"]),
            ("119s", ["1m 59s", "119s", "119s"]),
            ("1h30m", ["1h 30m", "90m", "90m"]),
            ("150m", ["2h 30m", "150m", "3h"]),
            ("2w", ["336h", "14d", "14d"]),
        ] {
            let period = parse(text).unwrap();
            let age = rounded(period.as_secs().cast_signed());
            assert_eq!([in_parts(period), in_one_unit(period), age], expected);
        }
    }
}
