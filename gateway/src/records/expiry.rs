//! When a key ends, as people and programs write it.

use std::str::FromStr;
use std::time::Duration;

use super::dates::{self, DateOrder};
use super::key::ROTATION_PERIOD;
use crate::clock::UnixTime;
use crate::policy::period;

const MINUTES_OR_MONTHS: &str =
    "ambiguous: M could be minutes or months. Write minutes as 6m, and months in days, as 180d";

/// The end that is asked for a key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Expiry {
    /// None is asked for: 90 days, or the organization's longest key life if that is shorter.
    #[default]
    Default,
    /// From now.
    In(Duration),
    At(UnixTime),
    Never,
}

impl Expiry {
    pub fn resolve(self, now: UnixTime) -> Option<UnixTime> {
        match self {
            Self::Default => Some(now + ROTATION_PERIOD),
            Self::In(period) => Some(now + period),
            Self::At(time) => Some(time),
            Self::Never => None,
        }
    }

    /// Reads a length of time that concerns a key: its life, an overlap, or how soon it expires.
    pub fn period(text: &str) -> Result<Duration, &'static str> {
        match period::parse(text) {
            // `M` is the one unit whose case matters.
            Err(_) if period::parse(&text.to_ascii_lowercase()).is_ok() => Err(MINUTES_OR_MONTHS),
            outcome => outcome,
        }
    }

    /// Reads a length of time, a date or `never`.
    pub(crate) fn parse(text: &str, order: Option<DateOrder>) -> Result<Self, &'static str> {
        let period = Self::period(text);
        let text = text.trim().to_ascii_lowercase();
        match (text.as_str(), period) {
            ("never" | "infinity", _) => Ok(Self::Never),
            ("-infinity", _) => Ok(Self::At(UnixTime::from_seconds(0))),
            (_, Ok(period)) if text != "0" => Ok(Self::In(period)),
            (_, Err(MINUTES_OR_MONTHS)) => Err(MINUTES_OR_MONTHS),
            _ => dates::parse(&text, order).map(Self::At),
        }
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
