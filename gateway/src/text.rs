//! Small helpers for text that people type and read.

mod appearance;
mod credential;
mod escapes;

use std::borrow::Cow;
use std::error::Error;

use encoding_rs::{Encoding, UTF_8};

pub use self::appearance::{first_invisible, skeleton};
use self::credential::Likeness;
pub use self::credential::is_token;

/// The text of a file in UTF-8, or in UTF-16 with a byte-order mark, as Windows tools write it.
pub fn decode_file(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let (text, is_broken) =
        encoding.decode_without_bom_handling(bytes.get(mark_length..).unwrap_or_default());
    if is_broken || text.contains('\0') {
        let line = text
            .lines()
            .position(|line| line.contains(['\u{FFFD}', '\0']))
            .unwrap_or(0)
            + 1;
        return Err(format!(
            "line {line} is not {} text; save the file as UTF-8",
            encoding.name()
        ));
    }
    // Some editors end each line of a file in a carriage return alone.
    Ok(if text.contains('\n') {
        text.into_owned()
    } else {
        text.replace('\r', "\n")
    })
}

/// The candidate that `word` is most likely a misspelling of.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored = candidates
        .into_iter()
        .map(|known| (strsim::damerau_levenshtein(&word, &known.to_lowercase()), known));
    let (distance, best) = scored.min_by_key(|(distance, _)| *distance)?;
    (distance <= (word.len() / 3).max(1)).then_some(best)
}

/// "did you mean ...?", or else the list of what exists.
pub fn suggest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str> + Clone) -> String {
    if let Some(best) = closest(word, candidates.clone()) {
        return format!("did you mean `{best}`?");
    }
    let known: Vec<&str> = candidates.into_iter().take(24).collect();
    if known.is_empty() {
        "none is defined".into()
    } else {
        format!("known: {}", known.join(", "))
    }
}

/// Whether a terminal would act on this character, or reorder or hide text for it, and not show it.
pub fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// Text that is safe to print to a terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return text.into();
    }
    text.chars()
        .map(|c| {
            if is_unprintable(c) {
                c.escape_default().to_string()
            } else {
                c.into()
            }
        })
        .collect()
}

/// Whether text from a user may hold a key or a token, and so must not be repeated.
pub fn may_hold_credential(text: &str) -> bool {
    credential::likeness(text) >= Likeness::Possible
}

/// Whether text is so like a key or a token that it is refused as a name or a subject.
pub fn holds_credential(text: &str) -> bool {
    credential::likeness(text) == Likeness::Certain
}

/// A user's value as an error message may repeat it.
pub fn quoted(text: &str) -> String {
    if may_hold_credential(text) || text.len() > 60 {
        "(not shown)".into()
    } else {
        format!("`{}`", printable(text))
    }
}

/// An error with its causes, which libraries often leave out of their own message.
pub fn with_causes(error: &dyn Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| (*cause).source()).map(ToString::to_string) {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}
