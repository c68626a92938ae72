//! From a log's bytes to its lines: gzipped or not, in UTF-8 or UTF-16, and with any line ends.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::entry::{self, Entry};

/// The rest of a longer line is dropped. No line of the gateway's comes near it.
const MAX_LINE: usize = 256 << 10;
const BUFFER: usize = 64 << 10;

const GZIP: &[u8] = b"\x1f\x8b";
/// With the byte that names its method of compression.
const GZIP_HEADER: &[u8] = b"\x1f\x8b\x08";
const JOINED: &str = "give each file a --log of its own";
/// How the files start that hold a log in another form, and what to do about each.
const OTHER_FORMATS: [(&[u8], &str); 5] = [
    (
        b"\x28\xb5\x2f\xfd",
        "it is compressed with zstd: pipe it through `zstdcat`",
    ),
    (b"\xfd7zXZ", "it is compressed with xz: pipe it through `xzcat`"),
    (b"BZh", "it is compressed with bzip2: pipe it through `bzcat`"),
    (b"PK\x03\x04", "it is a zip archive: pipe it through `unzip -p`"),
    (
        b"LPKSHHRH",
        "it is a journal: pipe in the output of `journalctl --file`",
    ),
];

/// What a log held.
#[derive(Default)]
pub struct Summary {
    pub requests: u64,
    /// It stops in mid-line, as a file that is still being written does. That line is left out.
    pub is_cut_off: bool,
}

/// Calls `visit` for each request, and with `None` for each request's line that is damaged.
pub fn read(input: impl Read, mut visit: impl FnMut(Option<&Entry<'_>>)) -> io::Result<Summary> {
    let mut text = BufReader::with_capacity(BUFFER, decoded(unpacked(input)?)?);
    let mut summary = Summary::default();
    let mut line = Vec::new();
    // Damage counts only once something follows it.
    let mut ends_in_damage = false;
    loop {
        let is_last = match next_line(&mut text, &mut line) {
            Ok(has_end) => !has_end,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                summary.is_cut_off = true;
                true
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
                let cause = format!("{error}. If plain text follows the gzipped data, {JOINED}");
                return Err(io::Error::other(cause));
            }
            Err(error) => return Err(error),
        };
        if is_compressed(&line) {
            let cause = format!("compressed data follows its plain text: {JOINED}");
            return Err(io::Error::other(cause));
        }
        entry::find_in(&line, &mut |entry| {
            if std::mem::replace(&mut ends_in_damage, entry.is_none()) {
                visit(None);
            }
            if entry.is_some() {
                summary.requests += 1;
                visit(entry);
            }
        });
        if is_last {
            summary.is_cut_off |= ends_in_damage;
            return Ok(summary);
        }
    }
}

/// Returns false at the end of the text. A NUL ends a line too, since logrotate's `copytruncate` leaves runs of them.
fn next_line(text: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    loop {
        let buffer = text.fill_buf()?;
        if buffer.is_empty() {
            return Ok(false);
        }
        let end = memchr::memchr3(b'\n', b'\r', 0, buffer);
        let length = end.unwrap_or(buffer.len());
        line.extend_from_slice(
            buffer
                .get(..length.min(MAX_LINE - line.len()))
                .unwrap_or_default(),
        );
        text.consume(length + usize::from(end.is_some()));
        if end.is_some() {
            return Ok(true);
        }
    }
}

/// Whether a compressed file starts in this line, as after `cat access.log access.log.1.gz`.
fn is_compressed(line: &[u8]) -> bool {
    OTHER_FORMATS.iter().any(|(magic, _)| line.starts_with(magic))
        || (!line.is_ascii() && memchr::memmem::find(line, GZIP_HEADER).is_some())
}

fn unpacked<'a>(input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let (start, input) = peek(input)?;
    if let Some((_, advice)) = OTHER_FORMATS.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(io::Error::other(*advice));
    }
    Ok(if start.starts_with(GZIP) {
        Box::new(MultiGzDecoder::new(input))
    } else {
        Box::new(input)
    })
}

fn decoded(input: impl Read) -> io::Result<impl Read> {
    let (start, input) = peek(input)?;
    // A byte-order mark overrides this. Without one, UTF-16 shows in the NULs of its first letters.
    let encoding = match start[..] {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    };
    let mut decoder = DecodeReaderBytesBuilder::new();
    Ok(decoder
        .encoding(encoding)
        .bom_override(true)
        .utf8_passthru(true)
        .build(input))
}

/// The first few bytes, and the whole input.
fn peek(mut input: impl Read) -> io::Result<(Vec<u8>, impl Read)> {
    let mut start = Vec::new();
    input.by_ref().take(8).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(input)))
}
