//! Dates such as `0001-01-01` and `1970-01-01`, which programs write where they cannot write NULL.
//!
//! Most mean "none", but some programs end a key by setting such a date. Only the operator can tell which.

use std::str::FromStr;

use super::words::{is_one_of, plain};
use crate::text::quoted;

/// Every program's zero lies in this year or before it, and no key's real date does.
const LAST_ZERO_YEAR: u16 = 1970;
/// 1 January 1970, as a spreadsheet counts days.
const EPOCH_IN_A_SPREADSHEET: std::ops::Range<f64> = 25_568.0..25_570.0;

/// What a zero date means in one column: a value of `--zero-date`.
#[derive(Clone)]
pub struct ZeroDate {
    /// Without case or punctuation.
    column: String,
    means_ended: bool,
}

/// A zero date in a column that no `--zero-date` names.
pub(super) struct Unexplained {
    pub column: String,
    value: String,
}

impl FromStr for ZeroDate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.rsplit_once('=') {
            Some((column, meaning @ ("none" | "ended"))) => Ok(Self {
                column: plain(column),
                means_ended: meaning == "ended",
            }),
            _ => Err("write COLUMN=none or COLUMN=ended"),
        }
    }
}

impl Unexplained {
    pub fn cause(&self) -> String {
        let column = &self.column;
        format!(
            "the column `{column}` holds {}, which may stand for no date at all. If it does, pass --zero-date \
             '{column}=none'. If such a key has ended, pass --zero-date '{column}=ended'",
            quoted(&self.value)
        )
    }
}

/// The text to read in place of a zero date: NULL, or a time that has passed.
pub(super) fn replacement(
    column: &str,
    value: &str,
    given: &[ZeroDate],
) -> Result<&'static str, Unexplained> {
    let name = plain(column);
    match given.iter().rfind(|zero| zero.column == name) {
        Some(zero) if zero.means_ended => Ok("1970-01-01"),
        Some(_) => Ok("NULL"),
        None => Err(Unexplained {
            column: column.to_owned(),
            value: value.to_owned(),
        }),
    }
}

/// Goes by the year alone, so that it also knows a zero whose zone or day cannot be read, such as `0000-00-00`.
pub(super) fn is_zero(text: &str) -> bool {
    if let Ok(number) = text.parse::<f64>()
        && number.is_finite()
    {
        let is_compact_date = text.len() == 8 && !text.contains('.') && number < 19_710_000.0;
        return number <= 0.0 || is_compact_date || EPOCH_IN_A_SPREADSHEET.contains(&number);
    }
    let year = text.split_whitespace().find_map(year_in);
    is_bare_midnight(text) || year.is_some_and(|year| year <= LAST_ZERO_YEAR)
}

/// What is left of a zero where a program leaves out its day.
fn is_bare_midnight(text: &str) -> bool {
    let is_all_zeros = text.starts_with('0') && text.chars().all(|c| "0:./-+ ".contains(c));
    is_all_zeros || is_one_of(text, &["12:00 AM", "12:00:00 AM"])
}

/// Whether a date with a two-digit year is the first day of 1, 1753, 1900 or 1970, or the end of the year before.
fn is_short_zero(day_and_month: [&str; 2], year: &str) -> bool {
    let are_among = |words: &[&str]| day_and_month.iter().all(|part| is_one_of(part, words));
    match year {
        "00" | "01" | "53" | "70" => are_among(&["0", "00", "1", "01", "jan"]),
        "69" | "99" => are_among(&["12", "dec", "30", "31"]),
        _ => false,
    }
}

/// The year of a word such as `1970-01-01T00:00:00Z`, `1/1/1970` or `1970`.
fn year_in(word: &str) -> Option<u16> {
    let date = word.split([':', ',']).next()?;
    let parts: Vec<&str> = date.split(['-', '/', '.']).collect();
    let four_digits = |part: &str| {
        let is_year = part.len() == 4 && part.bytes().all(|byte| byte.is_ascii_digit());
        part.parse().ok().filter(|_| is_year)
    };
    match parts[..] {
        [first, middle, last]
            if is_short_zero([first, middle], last) || is_short_zero([middle, last], first) =>
        {
            Some(LAST_ZERO_YEAR)
        }
        [first, _, last] => four_digits(first).or_else(|| four_digits(last)),
        [alone] => four_digits(alone),
        _ => None,
    }
}
