//! How a name looks to a reader, who cannot see the characters that spell it.

use icu_properties::CodePointSetData;
use icu_properties::props::{DefaultIgnorableCodePoint, JoinControl, VariationSelector};
use unicode_normalization::UnicodeNormalization;

/// The line and paragraph separators, and the Braille pattern with no dots.
const BLANKS: [char; 3] = ['\u{2028}', '\u{2029}', '\u{2800}'];

/// The first character of `text` that shows as nothing, and that its script does not need.
pub fn first_invisible(text: &str) -> Option<char> {
    let previous = std::iter::once(' ').chain(text.chars());
    text.chars()
        .zip(previous)
        .find(|(c, previous)| is_invisible(*c) && !is_part_of_spelling(*c, *previous))
        .map(|(c, _)| c)
}

/// The same for any two texts that a reader could take for each other: the skeleton of Unicode's UTS 39, which here
/// also ignores width and spacing.
pub fn skeleton(text: &str) -> String {
    let visible: String = text
        .nfkc()
        .filter(|c| c.is_whitespace() || !is_invisible(*c))
        .collect();
    let words: Vec<&str> = visible.split_whitespace().collect();
    unicode_security::skeleton(&words.join(" ")).collect()
}

fn is_invisible(c: char) -> bool {
    c.is_control() || BLANKS.contains(&c) || CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(c)
}

/// Persian, the scripts of India, Chinese characters and emoji are spelt with joiners and variation selectors.
/// Alphabets that have capitals are not.
fn is_part_of_spelling(c: char, previous: char) -> bool {
    let modifies_previous = CodePointSetData::new::<JoinControl>().contains(c)
        || CodePointSetData::new::<VariationSelector>().contains(c);
    let needs_none =
        previous.is_ascii() || previous.is_whitespace() || previous.is_lowercase() || previous.is_uppercase();
    modifies_previous && !needs_none
}
