//! The `expires_at` of a table that another program owns.
//!
//! Postgres writes its date and time types in fixed forms, which are read exactly. Only a column of text or numbers
//! holds whatever its program chose, and is read as a written date.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;

use crate::clock::UnixTime;
use crate::records::dates;

/// `None` for a key that never expires. A length of time is refused, since nothing says when it began.
pub fn read(text: &str) -> Result<Option<UnixTime>, &'static str> {
    match text.trim().to_ascii_lowercase().as_str() {
        "infinity" | "never" => return Ok(None),
        "-infinity" => return Ok(Some(UnixTime::from_seconds(0))),
        _ => {}
    }
    if let Some(time) = postgres_time(text) {
        return Ok(Some(UnixTime::from_seconds(time.as_second())));
    }
    match dates::parse(text, None) {
        Ok(time) => Ok(Some(time)),
        Err(_) => Err("its expires_at is not a timestamp"),
    }
}

/// A `timestamptz`, `timestamp` or `date`, as `row_to_json` writes it. The last two are taken as UTC.
fn postgres_time(text: &str) -> Option<Timestamp> {
    // `%Y` would also take the 27 of `27-03-14` for a year.
    if text.find('-') != Some(4) {
        return None;
    }
    if let Ok(time) = Timestamp::strptime("%Y-%m-%dT%H:%M:%S%.f%:z", text) {
        return Some(time);
    }
    let civil = match DateTime::strptime("%Y-%m-%dT%H:%M:%S%.f", text) {
        Ok(civil) => civil,
        Err(_) => Date::strptime("%Y-%m-%d", text).ok()?.into(),
    };
    TimeZone::UTC.to_timestamp(civil).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::records::Expiry;

    const MIDNIGHT: i64 = 1_804_982_400;
    const HALF_PAST_ONE: i64 = MIDNIGHT + 48_600;

    #[test]
    fn the_types_of_postgres_need_no_guess() {
        for (text, seconds) in [
            ("2027-03-14", MIDNIGHT),
            ("2027-03-14T13:30:00", HALF_PAST_ONE),
            ("2027-03-14T13:30:00.999999", HALF_PAST_ONE),
            ("2027-03-14T13:30:00+00:00", HALF_PAST_ONE),
            ("2027-03-14T19:00:00.5+05:30", HALF_PAST_ONE),
            ("2027-03-14T08:30:00-05:00", HALF_PAST_ONE),
        ] {
            assert_eq!(
                postgres_time(text).map(Timestamp::as_second),
                Some(seconds),
                "{text}"
            );
            assert_both_read(text, Some(seconds));
        }
    }

    #[test]
    fn a_column_of_text_or_numbers_takes_the_forms_that_an_import_takes() {
        for text in [
            "2027/03/14",
            "20270314",
            "14.03.2027",
            "14/03/2027",
            "3/14/2027",
            "14-Mar-2027",
            "March 14, 2027",
            "2027-3-14",
            " 2027-03-14 ",
            "1804982400",
            "1804982400.25",
            "1804982400000",
            "3/14/2027 12:00 AM",
        ] {
            assert_both_read(text, Some(MIDNIGHT));
        }
        for text in [
            "2027-03-14T13:30:00Z",
            "2027-03-14 13:30:00+00",
            "2027-03-14 08:30:00 -0500",
            "2027-03-14 13:30",
            "2027-03-14T14:30:00+01:00[Europe/Paris]",
            "3/14/2027 1:30:00 PM",
            "Sun, 14 Mar 2027 13:30:00 GMT",
            "Sun Mar 14 13:30:00 2027 UTC",
            "Sun Mar 14 2027 14:30:00 GMT+0100 (CET)",
        ] {
            assert_both_read(text, Some(HALF_PAST_ONE));
        }
    }

    #[test]
    fn the_ends_of_time_are_read() {
        assert_both_read("infinity", None);
        assert_both_read(" Never", None);
        assert_both_read("-infinity", Some(0));
        assert_both_read("9999-12-31T23:59:59+00:00", Some(Timestamp::MAX.as_second()));
    }

    #[test]
    fn what_names_no_single_moment_is_refused() {
        for text in [
            "",
            "0",
            "90d",
            "6M",
            "3 days",
            "1 day 02:00:00",
            "01/02/2027",
            "27-03-14",
            "46460",
            "2027-02-30",
            "2027-03-14T13:30:00[America/Chicago]",
            "2027-03-14T13:30:00 BC",
            "true",
        ] {
            assert!(read(text).is_err(), "{text}");
        }
    }

    #[track_caller]
    fn assert_both_read(text: &str, seconds: Option<i64>) {
        let time = seconds.map(UnixTime::from_seconds);
        assert_eq!(read(text), Ok(time), "in a table: {text}");
        assert_eq!(
            Expiry::parse(text, None),
            Ok(time.map_or(Expiry::Never, Expiry::At)),
            "in a file: {text}"
        );
    }
}
