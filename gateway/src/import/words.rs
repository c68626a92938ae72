//! What the names and the values of columns look like.

use heck::ToSnakeCase;

use crate::records::dates::MONTHS;
use crate::records::{DateOrder, Expiry};

pub(super) const YES: [&str; 6] = ["true", "t", "yes", "y", "1", "on"];
pub(super) const NO: [&str; 6] = ["false", "f", "no", "n", "0", "off"];
pub(super) const ENDED: [&str; 8] = [
    "revoked",
    "disabled",
    "deleted",
    "suspended",
    "deactivated",
    "inactive",
    "compromised",
    "expired",
];
pub(super) const LIVE: [&str; 4] = ["active", "enabled", "valid", "live"];

/// Words that suggest that a key has ended, wherever they occur in a column's name.
const END_STEMS: &[&str] = &[
    "revok",
    "revoc",
    "expir",
    "archiv",
    "delet",
    "disabl",
    "deactiv",
    "inactiv",
    "invalid",
    "suspen",
    "terminat",
    "cancel",
    "blocked",
    "blacklist",
    "denylist",
    "retire",
    "remov",
    "destroy",
    "compromis",
    "leaked",
    "until",
    "notafter",
    "deadline",
    "lifetime",
    "supersed",
    "replacedby",
    "rotatedto",
    "withdrawn",
    "discard",
    "decommission",
    "sunset",
    "bydate",
];
/// More such words. These count only as whole words, since harmless words contain them.
const END_WORDS: &[&str] = &[
    "end", "ends", "ended", "exp", "ttl", "eol", "till", "thru", "locked", "banned", "closed", "dead",
    "paused", "frozen", "purged", "killed",
];
const VALIDITY_WORDS: &[&str] = &[
    "valid",
    "validity",
    "active",
    "enabled",
    "usable",
    "status",
    "state",
    "lifecycle",
    "standing",
];
const ACTIVITY_WORDS: &[&str] = &[
    "created",
    "create",
    "creation",
    "inserted",
    "added",
    "issued",
    "generated",
    "updated",
    "update",
    "modified",
    "modification",
    "changed",
    "edited",
    "touched",
    "used",
    "lastuse",
    "usage",
    "seen",
    "accessed",
    "lastaccess",
    "activity",
    "request",
    "login",
    "signin",
    "authenticated",
    "lastauth",
    "verifiedat",
    "checked",
    "synced",
    "sync",
    "imported",
    "exported",
    "migrated",
    "activatedat",
    "activatedon",
    "statuschanged",
    "statusupdated",
    "start",
    "starts",
    "started",
    "lastactive",
    "lastrotated",
    "validfrom",
    "notbefore",
    "iat",
    "mtime",
];
/// What may stand beside an activity word without changing its meaning.
const FILLER_WORDS: &[&str] = &[
    "at",
    "on",
    "by",
    "last",
    "first",
    "latest",
    "date",
    "time",
    "timestamp",
    "ts",
    "utc",
    "ms",
    "unix",
    "epoch",
    "key",
    "row",
    "record",
    "user",
    "org",
];
const NUMBER_WORDS: &[&str] = &[
    "id", "ids", "uuid", "pk", "index", "row", "no", "number", "count", "total", "uses", "requests", "calls",
    "limit", "quota", "version", "v", "priority", "phone", "ip", "hint",
];
const PROSE_WORDS: &[&str] = &[
    "note",
    "notes",
    "comment",
    "comments",
    "description",
    "purpose",
    "name",
    "owner",
    "email",
    "team",
    "prefix",
    "suffix",
    "last4",
    "country",
];
/// Beyond those that a `status` column may hold.
const ENDED_VALUES: &[&str] = &[
    "archived",
    "blocked",
    "banned",
    "locked",
    "retired",
    "removed",
    "terminated",
    "cancelled",
    "canceled",
    "invalid",
    "invalidated",
    "leaked",
    "closed",
    "ended",
    "dead",
    "paused",
    "withdrawn",
    "superseded",
    "decommissioned",
    "denied",
];
/// The starts of the same words in the Romance languages and in German.
const ENDED_STEMS: &[&str] = &[
    "revoc",
    "révoq",
    "revog",
    "expir",
    "caduc",
    "scadut",
    "widerruf",
    "gesperrt",
    "abgelaufen",
];
/// Beyond English: how spreadsheets in other languages write a flag, and ticks.
const FLAG_VALUES: &[&str] = &[
    "x",
    "-1",
    "0.0",
    "1.0",
    "✓",
    "✔",
    "ja",
    "nein",
    "wahr",
    "falsch",
    "oui",
    "non",
    "vrai",
    "faux",
    "si",
    "sí",
    "verdadero",
    "falso",
    "да",
    "нет",
    "是",
];
/// What the name of a list of working keys is made of.
const LIST_WORDS: &[&str] = &[
    "key",
    "keys",
    "api",
    "apikeys",
    "agent",
    "agents",
    "access",
    "tokens",
    "credentials",
    "all",
    "data",
    "items",
    "result",
    "results",
    "records",
    "rows",
    "entries",
    "list",
    "value",
    "values",
    "objects",
    "content",
    "resources",
    "documents",
    "docs",
    "nodes",
    "payload",
    "response",
];
/// A name longer than this is not taken for an activity's. The limit bounds the search for its words.
const MAX_ACTIVITY_NAME: usize = 40;

/// A name without case or punctuation.
pub(super) fn plain(name: &str) -> String {
    name.chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

pub(super) fn names_an_end(name: &str) -> bool {
    let letters = plain(name);
    END_STEMS.iter().any(|stem| letters.contains(stem)) || has_word(name, END_WORDS)
}

/// Every word must be known, since no list could hold all the names like `trash` and `old_keys`.
pub(super) fn names_working_keys(name: &str) -> bool {
    name.to_snake_case()
        .split('_')
        .all(|word| LIST_WORDS.contains(&word) || LIVE.contains(&word))
}

/// Such as `not_revoked` or `ttl`, under which a no or a zero does not say that the key goes on.
pub(super) fn names_what_is_left(name: &str) -> bool {
    let letters = plain(name);
    let is_negated = |stem: &&str| {
        ["not", "un", "non", "never"]
            .iter()
            .any(|no| letters.contains(&format!("{no}{stem}")))
    };
    END_STEMS.iter().chain(END_WORDS).any(is_negated)
        || ["ttl", "expiresin", "lifetime"]
            .iter()
            .any(|span| letters.starts_with(span))
        || has_word(name, &["ttl", "lifetime", "remaining", "left"])
}

pub(super) fn names_validity(name: &str) -> bool {
    has_word(name, VALIDITY_WORDS)
}

/// Every word must be known: `access_lost_at` is not `access_at`. A flattened path goes by its last part.
pub(super) fn names_an_activity(name: &str) -> bool {
    let letters = plain(name.rsplit('.').next().unwrap_or(name));
    letters.len() <= MAX_ACTIVITY_NAME && is_activity_and_filler(&letters, false)
}

fn is_activity_and_filler(letters: &str, has_activity: bool) -> bool {
    let goes_on = |words: &[&str], has_activity: bool| {
        let mut rests = words.iter().filter_map(|word| letters.strip_prefix(word));
        rests.any(|rest| is_activity_and_filler(rest, has_activity))
    };
    if letters.is_empty() {
        return has_activity;
    }
    goes_on(ACTIVITY_WORDS, true) || goes_on(FILLER_WORDS, has_activity)
}

/// Also `#`, and the column without a name in which pandas numbers its rows.
pub(super) fn names_a_number(name: &str) -> bool {
    name.trim() == "#"
        || name == unnamed(0)
        || ends_in_word(name, NUMBER_WORDS)
        || name.starts_with("Unnamed")
}

pub(super) fn names_prose(name: &str) -> bool {
    ends_in_word(name, PROSE_WORDS)
}

/// What a column with an empty header is called.
pub(super) fn unnamed(index: usize) -> String {
    format!("column {}", index + 1)
}

pub(super) fn is_one_of(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(text))
}

fn has_word(name: &str, words: &[&str]) -> bool {
    name.to_snake_case().split('_').any(|word| words.contains(&word))
}

fn ends_in_word(name: &str, words: &[&str]) -> bool {
    name.to_snake_case()
        .rsplit('_')
        .next()
        .is_some_and(|word| words.contains(&word))
}

/// The ways to write "none", with the zero dates of MySQL and Go.
pub(super) fn says_nothing(text: &str) -> bool {
    is_one_of(
        text,
        &[
            "", "-", "{}", "null", "none", "nil", "n/a", "nan", "nat", "never", "infinity",
        ],
    ) || is_zero_date(text)
}

fn is_zero_date(text: &str) -> bool {
    text.contains("0000-00-00") || text.contains("0001-01-01")
}

/// A short phrase with such a word in it, or a longer one that starts with it.
pub(super) fn says_ended(text: &str) -> bool {
    let words: Vec<&str> = text
        .split(|c: char| !c.is_alphabetic())
        .filter(|word| !word.is_empty())
        .collect();
    let telling = if words.len() <= 4 { words.len() } else { 1 };
    words
        .iter()
        .take(telling)
        .map(|word| word.to_lowercase())
        .any(|word| {
            is_one_of(&word, &ENDED)
                || is_one_of(&word, ENDED_VALUES)
                || ENDED_STEMS.iter().any(|stem| word.starts_with(stem))
        })
}

/// Free text mentions dates of all kinds, so only one that stands alone or beside a word for an end counts.
pub(super) fn gives_an_end_date(text: &str) -> bool {
    holds_a_date(text)
        && (names_an_end(text) || names_validity(text) || Expiry::parse(text, Some(DateOrder::Dmy)).is_ok())
}

/// A status that an API gives to its answer, or a count.
pub(super) fn says_all_is_well(text: &str) -> bool {
    [
        &YES[..],
        &LIVE,
        &["ok", "success", "done", "complete", "completed"],
    ]
    .iter()
    .any(|words| is_one_of(text, words))
        || text.parse::<u64>().is_ok_and(|number| number > 0)
}

pub(super) fn is_a_flag(text: &str) -> bool {
    let text = text.to_lowercase();
    is_one_of(&text, &YES) || is_one_of(&text, &NO) || is_one_of(&text, FLAG_VALUES)
}

/// Wider than what the import can read as a date: `1/2/24` and `5. März 2024` count too.
pub(super) fn holds_a_date(text: &str) -> bool {
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let is_day = |part: &str| {
        let digits = ["st", "nd", "rd", "th"]
            .iter()
            .find_map(|end| part.strip_suffix(end))
            .unwrap_or(part);
        digits.len() <= 2 && is_number(digits)
    };
    let is_year = |part: &str| part.len() == 4 && matches!(part.parse::<u16>(), Ok(1900..=2999 | 9999));
    let is_compact = |part: &str| {
        part.split_once('T')
            .is_some_and(|(day, _)| is_a_time_as_a_number(day))
    };
    let parts = || text.split(|c: char| !c.is_ascii_alphanumeric());
    let first_word: Vec<&str> = text
        .split(' ')
        .next()
        .unwrap_or(text)
        .split(['-', '/', '.'])
        .collect();
    let has_short_year = matches!(
        first_word[..],
        [day, month, year] if is_day(day) && month.len() <= 3 && year.len() == 2 && is_number(year)
    );
    let is_month =
        |part: &str| part.len() >= 3 && MONTHS.iter().any(|month| month.starts_with(&part.to_lowercase()));
    has_short_year
        || (parts().any(is_year) && parts().any(|part| is_day(part) || is_month(part)))
        || parts().any(is_compact)
}

/// A spreadsheet's count of days, `20240131`, or Unix time in any unit.
pub(super) fn is_a_time_as_a_number(text: &str) -> bool {
    let number = text.replace(',', ".").parse::<f64>().unwrap_or_default();
    [
        36_526.0..73_051.0,
        19_700_101.0..30_000_000.0,
        946_684_800.0..1e19,
    ]
    .iter()
    .any(|range| range.contains(&number))
}
