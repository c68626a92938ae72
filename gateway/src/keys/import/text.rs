//! Turns a file's bytes into UTF-8 with `\n` line ends, as they are read.

use std::io::{self, BufRead, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

const CHUNK: u64 = 64 << 10;

/// Bytes that are not UTF-8 are taken as Windows-1252, which is what spreadsheets save in the West.
pub(super) struct Text<'a> {
    input: Box<dyn Read + 'a>,
    /// The start of a character, or a `\r`, that the next chunk may complete.
    held_back: Vec<u8>,
    ready: Cursor<Vec<u8>>,
    pub used_windows_1252: bool,
}

impl<'a> Text<'a> {
    pub fn new(mut input: impl Read + 'a) -> io::Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(4).read_to_end(&mut start)?;
        // A byte-order mark overrides this. Without one, UTF-16 shows in the NULs of its first letters.
        let encoding = match start[..] {
            [b'P', b'K', 3, 4] | [0xD0, 0xCF, 0x11, 0xE0] => {
                return Err(io::Error::other("this is a workbook or an archive: save it as CSV"));
            }
            [0x1F, 0x8B, ..] => return Err(io::Error::other("this file is compressed: unpack it first")),
            [_, _, 0, 0] | [0, 0, _, _] => {
                return Err(io::Error::other("this file is UTF-32 or not text: save it as UTF-8"));
            }
            [_, 0, _, 0] => Some(UTF_16LE),
            [0, _, 0, _] => Some(UTF_16BE),
            _ => None,
        };
        let mut decoder = DecodeReaderBytesBuilder::new();
        let input = decoder
            .encoding(encoding)
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(Cursor::new(start).chain(input));
        Ok(Self {
            input: Box::new(input),
            held_back: Vec::new(),
            ready: Cursor::default(),
            used_windows_1252: false,
        })
    }

    fn refill(&mut self) -> io::Result<()> {
        let mut bytes = std::mem::take(&mut self.held_back);
        if self.input.by_ref().take(CHUNK).read_to_end(&mut bytes)? as u64 == CHUNK {
            let last_start = bytes
                .iter()
                .rev()
                .take(4)
                .position(|byte| byte & 0xC0 != 0x80)
                .map(|back| bytes.len() - 1 - back);
            let unfinished =
                last_start.filter(|at| bytes.get(*at).is_some_and(|byte| *byte >= 0xC0 || *byte == b'\r'));
            self.held_back = bytes.split_off(unfinished.unwrap_or(bytes.len()));
        }
        let mut text = String::with_capacity(bytes.len());
        for piece in bytes.utf8_chunks() {
            text.push_str(piece.valid());
            text.push_str(&WINDOWS_1252.decode_without_bom_handling(piece.invalid()).0);
            self.used_windows_1252 |= !piece.invalid().is_empty();
        }
        self.ready = Cursor::new(text.replace("\r\n", "\n").replace('\r', "\n").into_bytes());
        Ok(())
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
