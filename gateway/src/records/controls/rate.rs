//! A rate as people write it: `600/1m`.

use std::time::Duration;

use crate::policy::{Rate, period};

const HELP: &str = "write a rate as a whole number of requests and a length of time, such as 600/1m";

/// Also takes `600/m`, `600/minute`, `600 per min` and nginx's `600r/m`.
pub fn parse_rate(text: &str) -> Result<Rate, String> {
    let (count, window) = text
        .split_once('/')
        .or_else(|| text.split_once(" per "))
        .ok_or(HELP)?;
    let count = count.trim();
    let count = count.strip_suffix('r').unwrap_or(count);
    if count.is_empty() || !count.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(format!("{HELP}, with no sign or separator in the number"));
    }
    let requests: u32 = count
        .parse()
        .map_err(|_| format!("a rate has at most {} requests", u32::MAX))?;
    if requests == 0 {
        return Err(
            "a rate has at least one request: suspend to refuse all, or write none for no rate".into(),
        );
    }
    let per = parse_window(window.trim())?;
    if per.is_zero() || per.subsec_nanos() != 0 {
        return Err("a rate's length of time is a whole number of seconds, and at least 1s".into());
    }
    Ok(Rate { requests, per })
}

/// Reads the part after the slash, where the number may be left out and the unit spelt out.
fn parse_window(text: &str) -> Result<Duration, &'static str> {
    let word = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let number = text
        .strip_suffix(word)
        .filter(|number| !number.is_empty())
        .unwrap_or("1");
    let word = word.trim_start();
    let unit = match word.to_ascii_lowercase().as_str() {
        "m" if word == "M" => return Err("ambiguous: M could be minutes or months. Write 1m, or 30d"),
        "sec" | "secs" | "second" | "seconds" => "s",
        "min" | "mins" | "minute" | "minutes" => "m",
        "hr" | "hour" | "hours" => "h",
        "day" | "days" => "d",
        _ => word,
    };
    period::parse(&format!("{number}{unit}")).map_err(|_| HELP)
}

pub fn rate_text(rate: Rate) -> String {
    format!("{}/{}", rate.requests, period::in_one_unit(rate.per))
}

/// For serde's `with`.
pub(super) mod as_text {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

    use super::{Rate, parse_rate, rate_text};

    pub fn serialize<S: Serializer>(rate: &Option<Rate>, serializer: S) -> Result<S::Ok, S::Error> {
        rate.map(rate_text).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Rate>, D::Error> {
        let text = Option::<String>::deserialize(deserializer)?;
        text.map(|text| parse_rate(&text).map_err(de::Error::custom))
            .transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_of_a_rate_agree() {
        for text in [
            "600/1m",
            " 600 / 1m\r\n",
            "600/m",
            "600/60s",
            "600/Min",
            "600 per minute",
            "600r/m",
            "600/1 minute",
        ] {
            assert_eq!(parse_rate(text).map(rate_text).as_deref(), Ok("600/1m"), "{text}");
        }
        assert_eq!(parse_rate("5/1h30m").map(rate_text).as_deref(), Ok("5/90m"));
    }

    #[test]
    fn a_rate_that_is_unclear_or_empty_is_refused() {
        let texts = [
            "",
            "600",
            "600/",
            "/1m",
            "0/1m",
            "-1/1m",
            "1,000/1m",
            "1.000/1m",
            "1k/1m",
            "600/60",
            "600/1M",
            "600/month",
            "600/0",
            "600/0s",
            "600/500ms",
            "600/1.5m",
            "4294967296/1m",
            "6/1m/1h",
        ];
        for text in texts {
            assert!(parse_rate(text).is_err(), "{text}");
        }
    }
}
