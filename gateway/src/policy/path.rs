//! Reads a request target, and refuses every spelling on which a gateway and a framework could disagree.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use super::{Denial, Reason};

/// Layers of percent-encoding that are looked through. A deeper path is refused.
const MAX_ENCODING_DEPTH: usize = 4;

/// A request target whose path has one meaning.
#[derive(Debug)]
pub struct Target<'a> {
    path: Cow<'a, str>,
    query: Option<&'a str>,
    lenient: Option<String>,
}

impl<'a> Target<'a> {
    pub fn parse(raw: &'a [u8]) -> Result<Self, Denial> {
        let text = str::from_utf8(raw).map_err(|_| bad("The request target is not valid UTF-8"))?;
        if is_plain(raw) {
            return Ok(Self {
                path: Cow::Borrowed(text),
                query: None,
                lenient: None,
            });
        }
        if !text.starts_with('/') {
            return Err(bad("The request target must be a path that starts with /"));
        }
        if raw.iter().any(|byte| byte.is_ascii_control() || *byte == b' ') {
            return Err(bad("The request target contains a space or a control character"));
        }
        if raw.contains(&b'#') {
            return Err(bad("The request target contains #"));
        }
        let (path, query) = text
            .split_once('?')
            .map_or((text, None), |(path, query)| (path, Some(query)));
        // The `http` crate's URI, in which the target goes upstream, cannot hold these.
        if path.contains(['<', '>', '`']) || query.is_some_and(|query| query.contains(['<', '>', '"'])) {
            return Err(bad(
                "The request target contains a character that must be percent-encoded",
            ));
        }
        if is_plain(path.as_bytes()) {
            return Ok(Self {
                path: Cow::Borrowed(path),
                query,
                lenient: None,
            });
        }
        if path.contains('\\') {
            return Err(bad("The path contains a backslash"));
        }
        let normal = decode_unreserved(path)?;
        let decoded = decode_fully(&normal)?;
        check_segments(&decoded)?;
        Ok(Self {
            path: normal,
            query,
            lenient: Some(fold_case(&decoded)),
        })
    }

    /// The path with unreserved characters decoded. Routes match this, and the upstream receives it.
    pub fn path(&self) -> &str {
        &self.path
    }

    pub fn query(&self) -> Option<&'a str> {
        self.query
    }

    /// Path and query for the upstream, if they differ from what the client sent.
    pub fn rewritten(&self) -> Option<String> {
        let Cow::Owned(path) = &self.path else { return None };
        Some(
            self.query
                .map_or_else(|| path.clone(), |query| format!("{path}?{query}")),
        )
    }

    /// The path in one letter case: as it is, and after each layer of decoding.
    pub(super) fn layers(&self) -> impl Iterator<Item = String> {
        let decode = |layer: &Vec<u8>| {
            let decoded: Vec<u8> = percent_decode(layer).collect();
            (decoded.len() < layer.len()).then_some(decoded)
        };
        let layers = std::iter::successors(Some(self.path.as_bytes().to_vec()), decode);
        layers.map(|layer| fold_case(&String::from_utf8_lossy(&layer)))
    }

    /// The path as the most forgiving framework reads it: decoded for as long as it decodes, in one
    /// letter case. `None` when that is the path itself.
    pub(super) fn lenient(&self) -> Option<&str> {
        self.lenient.as_deref()
    }
}

/// The segments of a checked path. One trailing slash is ignored.
pub(super) fn segments(path: &str) -> impl Iterator<Item = &str> + Clone {
    // `str::split` takes longer to start than a segment takes to scan.
    let mut rest = path.get(1..).unwrap_or_default();
    std::iter::from_fn(move || {
        let length = rest.bytes().position(|byte| byte == b'/').unwrap_or(rest.len());
        let segment = rest.get(..length).filter(|_| !rest.is_empty())?;
        rest = rest.get(length + 1..).unwrap_or_default();
        Some(segment)
    })
}

/// The usual path, which nothing can read in a second way: lower case, with no segment that is empty or starts
/// with a dot.
fn is_plain(path: &[u8]) -> bool {
    let is_plain_step = |pair: &[u8]| match pair {
        [b'/', b'/' | b'.'] => false,
        [_, byte] => matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'/' | b'.' | b'-' | b'_' | b'~'),
        _ => false,
    };
    path.first() == Some(&b'/') && path.windows(2).all(is_plain_step)
}

/// A segment without its `;parameters` and the padding that some servers trim.
pub(super) fn bare(segment: &str) -> &str {
    segment.split(';').next().unwrap_or_default().trim_matches(' ')
}

fn bad(message: &'static str) -> Denial {
    Denial::new(Reason::PathInvalid, message)
}

fn check_segments(path: &str) -> Result<(), Denial> {
    for segment in segments(path) {
        if bare(segment).is_empty() {
            return Err(bad("The path contains an empty segment"));
        }
        // A server that decodes a path and then parses it again ends it at the `?` or the `#`.
        let before_cut = segment.split(['?', '#']).next().unwrap_or_default();
        if matches!(bare(before_cut), "." | "..") {
            return Err(bad("The path contains a . or .. segment"));
        }
    }
    Ok(())
}

/// The byte that the two hex digits at the start of `text` stand for.
fn escaped_byte(text: &[u8]) -> Option<u8> {
    let mut byte = [0];
    hex::decode_to_slice(text.get(..2)?, &mut byte).ok()?;
    Some(byte[0])
}

fn decode_unreserved(path: &str) -> Result<Cow<'_, str>, Denial> {
    let mut pieces = path.split('%');
    let mut normal = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match escaped_byte(piece.as_bytes()) {
            None => return Err(bad("The path contains a broken percent escape")),
            Some(b'/' | b'\\') => return Err(bad("The path contains an encoded slash or backslash")),
            Some(byte) if byte.is_ascii_control() => {
                return Err(bad("The path contains an encoded control character"));
            }
            Some(byte) if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) => {
                normal.push(char::from(byte));
                normal.push_str(piece.get(2..).unwrap_or_default());
            }
            Some(_) => {
                normal.push('%');
                normal.push_str(piece);
            }
        }
    }
    Ok(if normal.len() == path.len() {
        Cow::Borrowed(path)
    } else {
        Cow::Owned(normal)
    })
}

fn decode_fully(path: &str) -> Result<String, Denial> {
    let mut bytes = path.as_bytes().to_vec();
    for _ in 0..=MAX_ENCODING_DEPTH {
        let decoded: Vec<u8> = percent_decode(&bytes).collect();
        if decoded.len() == bytes.len() {
            // Old decoders read an overlong sequence such as C0 AE as the ASCII character it spells.
            let is_overlong = |pair: &[u8]| {
                matches!(
                    pair,
                    [0xC0 | 0xC1, 0x80..=0xBF] | [0xE0 | 0xF0 | 0xF8 | 0xFC, 0x80 | 0x81]
                )
            };
            if decoded.windows(2).any(is_overlong) {
                return Err(bad("The path contains an overlong UTF-8 sequence"));
            }
            return Ok(String::from_utf8_lossy(&decoded).into_owned());
        }
        let mut inner_escapes = decoded
            .split(|byte| *byte == b'%')
            .skip(1)
            .filter_map(escaped_byte);
        if inner_escapes.any(|byte| matches!(byte, b'/' | b'\\' | b'.' | 0)) {
            return Err(bad(
                "The path contains a twice-encoded slash, backslash, dot or NUL",
            ));
        }
        bytes = decoded;
    }
    Err(bad("The path is percent-encoded too many times"))
}

/// Lower case, counting the four letters outside ASCII that case-insensitive routers equate with one in it.
fn fold_case(text: &str) -> String {
    let fold = |letter: char| match letter {
        '\u{130}' | '\u{131}' => 'i',
        '\u{17F}' => 's',
        '\u{212A}' => 'k',
        other => other.to_ascii_lowercase(),
    };
    text.chars().map(fold).collect()
}
