//! The one definition of "looks like a credential", for messages, logs and names alike.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::escapes::unescaped;
use crate::policy::{KEY_PREFIX, subprotocols};

/// No name has this many letters and digits in a row after the prefix, and every key made here does.
const RANDOM_RUN: usize = 20;
const MAX_KEY_LENGTH: usize = 256;
const LONGEST_WORD: usize = 13;
const FILE_EXTENSIONS: [&str; 6] = [".toml", ".csv", ".json", ".jsonl", ".db", ".pem"];
/// Fewer characters than the shortest header of a token, `{"alg":"none"}`, has.
const TOKEN_SAMPLE: usize = 16;
/// How every key starts in base64, as a WebSocket subprotocol holds it.
const ENCODED_KEY_PREFIX: &str = "YWFmX";

/// How sure it is that a text holds a key or a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Likeness {
    None,
    /// Such as `aaf_bot`. It is more likely a name, but an imported key can be that short.
    Possible,
    Certain,
}

/// The text counts as it is written too, since undoing the `%aa` of `%aaf_` would hide a key.
pub(super) fn likeness(text: &str) -> Likeness {
    let as_written = literal_likeness(text);
    match unescaped(text) {
        Cow::Borrowed(_) => as_written,
        Cow::Owned(plain) => as_written.max(literal_likeness(&plain)),
    }
}

fn literal_likeness(text: &str) -> Likeness {
    let after = |at: usize| text.get(at..).unwrap_or_default();
    // Every logged request comes here, so the places where no arm below can match are passed over first.
    let may_start = |(_, [first, ..]): &(usize, &[u8; 3])| matches!(first, b'a' | b'A' | b'Y' | b'e');
    let starts = text.as_bytes().array_windows().enumerate().filter(may_start);
    let found = starts.map(|(at, start)| match start {
        _ if start.eq_ignore_ascii_case(b"aaf") && is_subprotocol(after(at)) => Likeness::Possible,
        b"YWF" if after(at).starts_with(ENCODED_KEY_PREFIX) => Likeness::Possible,
        b"aaf" => after(at)
            .strip_prefix(KEY_PREFIX)
            .map_or(Likeness::None, key_likeness),
        _ if start.eq_ignore_ascii_case(b"aaf") && is_key_in_another_case(after(at)) => Likeness::Possible,
        // A brace and then a quote, a space or a line end, in base64.
        b"eyJ" | b"eyA" | b"ewo" | b"ew0" if is_json_in_base64(after(at)) => Likeness::Certain,
        b"eyJ" if is_start_of_word(text, at) && has_three_parts(after(at)) => Likeness::Possible,
        _ => Likeness::None,
    });
    found.max().unwrap_or(Likeness::None)
}

/// Whether the whole text has the shape of a token.
pub fn is_token(text: &str) -> bool {
    text.starts_with("eyJ") && text.split('.').count() == 3
}

/// `tail` is what follows the prefix. Any is taken for a key, but for this product's name and a file's.
fn key_likeness(tail: &str) -> Likeness {
    let tail = tail
        .get(..tail.floor_char_boundary(MAX_KEY_LENGTH))
        .unwrap_or_default();
    let word = tail
        .split(|c: char| !c.is_ascii_graphic() || "'\"`".contains(c))
        .next()
        .unwrap_or_default();
    let is_name = word.starts_with("gateway") || FILE_EXTENSIONS.iter().any(|end| word.ends_with(end));
    let pieces = || word.split(|c: char| !c.is_ascii_alphanumeric());
    // A later piece, as in `aaf_live_...`, must have a digit too, since it could be a long name.
    let is_random = |(index, piece): (usize, &str)| {
        piece.len() >= RANDOM_RUN && (index == 0 || piece.contains(|c: char| c.is_ascii_digit()))
    };
    if pieces().enumerate().any(is_random) {
        Likeness::Certain
    } else if tail.is_empty() || (is_name && pieces().all(is_plain)) {
        Likeness::None
    } else {
        Likeness::Possible
    }
}

/// A change of case leaves most of a key's secret. Only a long random part counts, since `AAF_` starts variables too.
fn is_key_in_another_case(text: &str) -> bool {
    text.split_at_checked(KEY_PREFIX.len())
        .is_some_and(|(prefix, tail)| {
            prefix.eq_ignore_ascii_case(KEY_PREFIX) && key_likeness(tail) == Likeness::Certain
        })
}

/// Whether the text starts with a subprotocol that holds a credential, and not with a host like `aaf.auth.example`.
fn is_subprotocol(text: &str) -> bool {
    subprotocols::encoded_credential(text.as_bytes())
        .and_then(|encoded| encoded.get(..TOKEN_SAMPLE))
        .is_some_and(|sample| URL_SAFE_NO_PAD.decode(sample).is_ok())
}

/// Such as `gateway`, `Config`, `v2` or `2027`, and unlike a piece of something random.
fn is_plain(piece: &str) -> bool {
    let letters = piece.trim_end_matches(|c: char| c.is_ascii_digit());
    letters.len() <= LONGEST_WORD
        && piece.len() - letters.len() <= 4
        && letters.bytes().skip(1).all(|byte| byte.is_ascii_lowercase())
}

/// The `eyJ` in `joeyJonesOfLiverpool` goes on to bytes that are not text.
fn is_json_in_base64(text: &str) -> bool {
    let sample = text
        .get(..TOKEN_SAMPLE)
        .and_then(|sample| URL_SAFE_NO_PAD.decode(sample).ok());
    sample.is_some_and(|bytes| {
        bytes
            .iter()
            .all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
    })
}

fn is_start_of_word(text: &str, at: usize) -> bool {
    !text
        .get(..at)
        .unwrap_or_default()
        .ends_with(|c: char| c.is_ascii_alphabetic())
}

/// A token with a damaged header still has its other two parts.
fn has_three_parts(text: &str) -> bool {
    let token = text
        .bytes()
        .take_while(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte));
    token.filter(|byte| *byte == b'.').nth(1).is_some()
}

#[cfg(test)]
mod tests {
    use rand::distr::Alphanumeric;
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn names_and_paths_are_not_credentials() {
        for text in [
            "joeyJones",
            "joeyJonesOfLiverpoolAndWales",
            "honeyJar.example.org",
            "keyJ",
            "https://aaf.auth.example.com/issuer",
            "/etc/aaf_gateway/gateway.toml",
            "unexpected argument '/srv/aaf_prod/v2/Edge.toml' found",
            "aaf_gateway_key_lookups_total",
        ] {
            assert_eq!(likeness(text), Likeness::None, "{text}");
        }
    }

    #[test]
    fn a_key_of_any_form_is_found_wherever_it_stands() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..500 {
            let tail: String = (&mut random)
                .sample_iter(Alphanumeric)
                .take(24)
                .map(char::from)
                .collect();
            for start in ["", "live_", "gateway_", "gateway/", "ab/", "a b"] {
                for (before, after) in [
                    ("", ""),
                    ("/open/", "/x.json"),
                    ("Bearer%20", "'"),
                    ("aaf_gateway ", ""),
                ] {
                    let text = format!("{before}aaf_{start}{tail}{after}");
                    assert!(likeness(&text) >= Likeness::Possible, "{text}");
                }
            }
        }
        for short in ["aaf_k", "/open/aaf_secret/x", "aaf_the_secret_part", "aaf_12345"] {
            assert_eq!(likeness(short), Likeness::Possible, "{short}");
        }
    }

    #[test]
    fn a_token_is_found_however_its_header_is_written() {
        for header in [
            r#"{"alg":"none"}"#,
            r#"{ "typ": "JWT" }"#,
            "{\n  \"alg\": \"ES256\"\n}",
        ] {
            let token = format!("{}.e30.c2ln", URL_SAFE_NO_PAD.encode(header));
            for before in ["", "Bearer", "/reset/", "token%3D"] {
                assert_eq!(
                    likeness(&format!("{before}{token}")),
                    Likeness::Certain,
                    "{before}{token}"
                );
            }
        }
        assert_eq!(likeness("eyJx.payload.signature"), Likeness::Possible);
    }
}
