//! Reads text as whoever undoes its escapes would.

use std::borrow::Cow;

/// What stands before the two hex digits of a byte: in a URL, in old JavaScript's URLs, in JSON and in a shell.
const INTRODUCERS: [&[u8]; 4] = [b"%", b"%u00", b"\\u00", b"\\x"];

/// Undoes escapes until none is left, so that `%255F` is `_` too. It takes one pass.
pub(super) fn unescaped(text: &str) -> Cow<'_, str> {
    if !text.bytes().any(|byte| matches!(byte, b'%' | b'\\')) {
        return text.into();
    }
    let mut plain = Vec::with_capacity(text.len());
    for byte in text.bytes() {
        plain.push(byte);
        while let Some((start, byte)) = final_escape(&plain) {
            plain.truncate(start);
            plain.push(byte);
        }
    }
    String::from_utf8_lossy(&plain).into_owned().into()
}

/// Where the escape that ends `text` starts, and the byte that it stands for.
fn final_escape(text: &[u8]) -> Option<(usize, u8)> {
    let (before, digits) = text.split_last_chunk::<2>()?;
    let rest = INTRODUCERS
        .iter()
        .find_map(|introducer| before.strip_suffix(*introducer))?;
    let mut byte = [0];
    hex::decode_to_slice(digits, &mut byte).ok()?;
    Some((rest.len(), u8::from_be_bytes(byte)))
}
