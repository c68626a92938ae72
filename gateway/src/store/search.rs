//! Searching a column for a piece of text, in any letter case.
//!
//! SQLite's `lower` knows only ASCII, and so does that of Postgres in the C locale. So the pattern itself lists each
//! letter's other cases.

use std::collections::HashMap;
use std::sync::LazyLock;

use unicode_normalization::UnicodeNormalization;

use super::pool::Backend;

/// More than any name with its id and hint has, and few enough for SQLite's limit on a pattern's length.
const MAX_CHARACTERS: usize = 1000;
/// No later character has a case.
const LAST_CASED: char = '\u{1FFFF}';

/// The letters that differ only in case, by their [`folded`] form.
static CASES: LazyLock<HashMap<char, Vec<char>>> = LazyLock::new(|| {
    let mut cases: HashMap<char, Vec<char>> = HashMap::new();
    for letter in ('A'..=LAST_CASED).filter(|letter| folded(*letter) != *letter) {
        let plain = folded(letter);
        cases.entry(plain).or_insert_with(|| vec![plain]).push(letter);
    }
    cases
});

/// A search, as one database takes it.
pub(super) struct Search {
    operator: &'static str,
    /// With its accents composed and decomposed, since a name may be stored either way.
    pub patterns: [String; 2],
}

impl Search {
    pub fn new(text: &str, backend: &Backend) -> Self {
        let (operator, pattern): (_, fn(Vec<char>) -> String) = match backend {
            Backend::Sqlite(_) => ("GLOB", glob),
            Backend::Postgres(_) => ("~", regular_expression),
        };
        let composed = text.nfc().take(MAX_CHARACTERS).collect();
        let decomposed = text.nfd().take(MAX_CHARACTERS).collect();
        Self {
            operator,
            patterns: [composed, decomposed].map(pattern),
        }
    }

    /// The condition that `column` holds the text. `places` are the numbers of the parameters that hold the patterns.
    pub fn condition(&self, column: &str, places: [usize; 2]) -> String {
        let tests = places.map(|place| format!("({column}) {} ${place}", self.operator));
        format!("({})", tests.join(" OR "))
    }
}

fn glob(text: Vec<char>) -> String {
    let piece = |character: char| match CASES.get(&folded(character)) {
        Some(cases) => format!("[{}]", String::from_iter(cases)),
        None if "*?[".contains(character) => format!("[{character}]"),
        None => character.into(),
    };
    format!("*{}*", text.into_iter().map(piece).collect::<String>())
}

fn regular_expression(text: Vec<char>) -> String {
    let piece = |character: char| match CASES.get(&folded(character)) {
        Some(cases) => {
            let cases: Vec<String> = cases.iter().map(char::to_string).collect();
            format!("(?:{})", cases.join("|"))
        }
        None if character.is_ascii_punctuation() => format!("\\{character}"),
        None => character.into(),
    };
    text.into_iter().map(piece).collect()
}

/// The same for every case of a letter. Going by way of the capital also unites `σ` and `ς`.
fn folded(letter: char) -> char {
    let mut capitals = letter.to_uppercase();
    let capital = capitals.next().filter(|_| capitals.len() == 0).unwrap_or(letter);
    capital.to_lowercase().next().unwrap_or(letter)
}
