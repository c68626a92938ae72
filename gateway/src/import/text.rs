//! Decodes a file's bytes into UTF-8 with `\n` line ends, as they are read.

use std::io::{self, BufRead, Cursor, Read};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::encoding::{Encoding, as_western, ends_word};
use super::problem::Problem;

const CHUNK: u64 = 64 << 10;
/// The end of a chunk is held back for the next if a word starts this near it.
const LONGEST_WORD: usize = 1024;

/// A file's text. Unless an encoding is named, a word that is not UTF-8 is tried as Windows-1252, which is what
/// spreadsheets save in the West.
pub(super) struct Text<'a> {
    input: Box<dyn Read + 'a>,
    named: Option<Encoding>,
    /// The start of a word, or a `\r`, that the next chunk may complete.
    held_back: Vec<u8>,
    ready: Cursor<Vec<u8>>,
    lines_decoded: u64,
    pub used_windows_1252: bool,
    /// Why decoding stopped. Decoding runs ahead of the row parser, so only this error has the right line number.
    pub failure: Option<Problem>,
}

impl<'a> Text<'a> {
    pub fn new(mut input: impl Read + 'a, named: Option<Encoding>) -> io::Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(CHUNK).read_to_end(&mut start)?;
        // A byte-order mark overrides this. Without one, UTF-16 shows in the NULs of its first letters.
        let encoding = match start[..] {
            [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
                return Err(io::Error::other(
                    "this is a workbook or an archive: save it as CSV",
                ));
            }
            [0x1F, 0x8B, ..] => return Err(io::Error::other("this file is compressed: unpack it first")),
            [_, _, 0, 0, ..] | [0, 0, _, _, ..] => {
                return Err(io::Error::other(
                    "this file is UTF-32 or not text: save it as UTF-8",
                ));
            }
            [0xEF, 0xBB, 0xBF, ..] => None,
            [_, 0, _, 0, ..] => Some(UTF_16LE),
            [0, _, 0, _, ..] => Some(UTF_16BE),
            _ => named.map(|named| named.0).filter(|encoding| *encoding != UTF_8),
        };
        if encoding.is_some_and(|encoding| encoding.is_ascii_compatible()) && is_clearly_utf_8(&start) {
            return Err(io::Error::other(
                "this file is UTF-8, and would be garbled: leave out --encoding",
            ));
        }
        let mut decoder = DecodeReaderBytesBuilder::new();
        let input = decoder
            .encoding(encoding)
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(Cursor::new(start).chain(input));
        Ok(Self {
            input: Box::new(input),
            named,
            held_back: Vec::new(),
            ready: Cursor::default(),
            lines_decoded: 0,
            used_windows_1252: false,
            failure: None,
        })
    }

    fn refill(&mut self) -> io::Result<()> {
        if self.failure.is_none() {
            let mut bytes = std::mem::take(&mut self.held_back);
            if self.input.by_ref().take(CHUNK).read_to_end(&mut bytes)? as u64 == CHUNK {
                self.held_back = bytes.split_off(start_of_unfinished(&bytes));
            }
            let mut text = String::with_capacity(bytes.len());
            let outcome = self.decode(&bytes, &mut text);
            let text = text.replace("\r\n", "\n").replace('\r', "\n");
            self.lines_decoded += text.matches('\n').count() as u64;
            match outcome {
                Ok(()) => self.ready = Cursor::new(text.into_bytes()),
                Err(cause) => self.failure = Some(Problem::new(Some(self.lines_decoded + 1), cause)),
            }
        }
        self.failure
            .as_ref()
            .map_or(Ok(()), |failure| Err(io::Error::other(failure.cause.clone())))
    }

    /// Adds to `text` as far as the first word that cannot be read.
    fn decode(&mut self, bytes: &[u8], text: &mut String) -> Result<(), String> {
        // The decoder of a named encoding writes U+FFFD for bytes that it does not have.
        let is_strict = self.named.is_some();
        let as_utf_8 = |bytes| {
            str::from_utf8(bytes)
                .ok()
                .filter(|text| !(is_strict && text.contains('\u{FFFD}')))
        };
        if let Some(all) = as_utf_8(bytes) {
            text.push_str(all);
            return Ok(());
        }
        for word in bytes.split_inclusive(|byte| ends_word(*byte)) {
            match (as_utf_8(word), self.named) {
                (Some(word), _) => text.push_str(word),
                (None, Some(named)) => {
                    return Err(format!("this is not {} text: check --encoding", named.0.name()));
                }
                (None, None) => {
                    text.push_str(&as_western(word).ok_or(
                        "this is neither UTF-8 nor Western text in Windows-1252. Save the file as UTF-8, or \
                         name its code page, as in --encoding windows-1251, gbk or cp932",
                    )?);
                    self.used_windows_1252 = true;
                }
            }
        }
        Ok(())
    }
}

/// A character or two of another code page can be valid UTF-8 by chance, but hardly all of a file's.
fn is_clearly_utf_8(start: &[u8]) -> bool {
    let whole_words = if start.len() as u64 == CHUNK {
        start_of_unfinished(start)
    } else {
        start.len()
    };
    let text = str::from_utf8(start.get(..whole_words).unwrap_or(start)).unwrap_or_default();
    let non_ascii = text.chars().filter(|c| !c.is_ascii());
    let has_accent = text
        .as_bytes()
        .array_windows()
        .any(|[a, b]| a.is_ascii_alphabetic() && *b == 0xC3);
    has_accent || non_ascii.count() >= 3
}

/// Where the last word starts, or in a very long one the last character. A `\r` there may be half a line end.
fn start_of_unfinished(bytes: &[u8]) -> usize {
    let last = |within: usize, is_wanted: fn(u8) -> bool| {
        bytes
            .iter()
            .rev()
            .take(within)
            .position(|byte| is_wanted(*byte))
            .map(|back| bytes.len() - 1 - back)
    };
    match last(LONGEST_WORD, ends_word) {
        Some(end) if bytes.get(end) == Some(&b'\r') => end,
        Some(end) => end + 1,
        None => last(4, |byte| byte & 0xC0 != 0x80).unwrap_or(bytes.len()),
    }
}

impl BufRead for Text<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.ready.fill_buf()?.is_empty() {
            self.refill()?;
        }
        self.ready.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        self.ready.consume(amount);
    }
}

impl Read for Text<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?;
        self.ready.read(buffer)
    }
}
