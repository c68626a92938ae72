//! Splits a PEM file into its blocks.
//!
//! The readers of rustls and OpenSSL pass over a block that does not start a line, as `cat` or YAML leaves it.
//! This one finds every block, or says which line is wrong. Errors hold none of the file's text.

use rustls::pki_types::pem::PemObject;

const DASHES: &str = "-----";
/// Stands in the text for a byte that only a binary file has.
const BINARY: char = char::REPLACEMENT_CHARACTER;
/// A block's lines have 64 or 76 characters.
const LONG_BASE64: usize = 60;
/// In Windows-1252, and as one of its two bytes in UTF-8 and UTF-16.
const NO_BREAK_SPACE: u8 = 0xA0;

/// What stands between a BEGIN and its END.
pub struct Block {
    /// Such as `CERTIFICATE`.
    pub label: String,
    /// Of its BEGIN, counted from one.
    pub line: usize,
    base64: String,
}

impl Block {
    /// The block as any PEM reader takes it.
    pub fn text(&self) -> String {
        let Self { label, base64, .. } = self;
        format!("{DASHES}BEGIN {label}{DASHES}\n{base64}\n{DASHES}END {label}{DASHES}\n")
    }

    /// `None` if it is damaged, or is no `T`.
    pub fn decode<T: PemObject>(&self) -> Option<T> {
        T::from_pem_slice(self.text().as_bytes()).ok()
    }
}

/// Plain text between blocks is ignored, and so is a line that starts with `#`.
pub fn blocks(file: &[u8]) -> Result<Vec<Block>, String> {
    let mut reader = Reader::default();
    for (line, number) in printable_ascii(file).lines().zip(1..) {
        if !line.trim_start().starts_with('#') {
            reader.read_line(line, number)?;
        }
    }
    match (reader.open, reader.unread) {
        (Some(block), _) => Err(has_no_end(&block)),
        // Of a file with no block at all, the caller can say what it should have held.
        (None, Some(fault)) if !reader.blocks.is_empty() => Err(fault),
        (None, _) => Ok(reader.blocks),
    }
}

#[derive(Default)]
struct Reader {
    blocks: Vec<Block>,
    open: Option<Block>,
    /// About the first line outside a block that may be part of a certificate or a key.
    unread: Option<String>,
}

impl Reader {
    fn read_line(&mut self, line: &str, number: usize) -> Result<(), String> {
        let damaged =
            || format!("line {number} of this file has a BEGIN or END that is damaged or out of place");
        let mut pieces = line.split(DASHES).peekable();
        let mut before: Option<&str> = None;
        while let Some(piece) = pieces.next() {
            let is_between_dashes = before.is_some() && pieces.peek().is_some();
            let marker = piece.split_once(' ').filter(|_| is_between_dashes);
            match (marker, &mut self.open) {
                // Text before a BEGIN may be meant to comment the block out.
                (Some(("BEGIN", label)), None) if before.is_some_and(|text| text.trim().is_empty()) => {
                    self.open = Some(Block {
                        label: label.to_owned(),
                        line: number,
                        base64: String::new(),
                    });
                }
                (Some(("END", label)), Some(block)) if label == block.label => {
                    self.blocks.extend(self.open.take());
                }
                (Some(("BEGIN" | "END", _)), Some(block)) => return Err(has_no_end(block)),
                (_, Some(block)) => block.base64.extend(piece.split_ascii_whitespace()),
                (_, None) if is_stray_marker(piece, before.is_some()) => return Err(damaged()),
                (_, None) if self.unread.is_none() => self.unread = unread_data(piece, number),
                (_, None) => {}
            }
            before = Some(piece);
        }
        Ok(())
    }
}

/// Whether text outside a block is what remains of one, as after a word processor has replaced its dashes.
fn is_stray_marker(text: &str, follows_dashes: bool) -> bool {
    let mut markers = text.match_indices("BEGIN ").chain(text.match_indices("END "));
    markers.any(|(at, marker)| {
        let (before, rest) = text.split_at(at);
        let before = before.trim_end();
        let is_beside_dashes = before.ends_with("--") || (follows_dashes && before.is_empty());
        // A name such as `FRONT-END CERTIFICATE AUTHORITY` is no marker.
        let is_first_word = !before.contains(char::is_alphanumeric);
        let names_a_certificate = rest.trim_start_matches(marker).starts_with("CERTIFICATE");
        is_beside_dashes || (is_first_word && names_a_certificate)
    })
}

/// What is wrong with text outside a block, if it is data and no note.
fn unread_data(text: &str, line: usize) -> Option<String> {
    let fault = if text.contains(BINARY) {
        "is binary: convert a DER certificate with `openssl x509 -inform der` before you add it"
    } else if text.split_ascii_whitespace().next().is_some_and(is_long_base64) {
        "is base64 with no BEGIN before it"
    } else {
        return None;
    };
    Some(format!("line {line} of this file {fault}"))
}

/// A fingerprint in hex is not, nor is a row of `=`.
fn is_long_base64(word: &str) -> bool {
    let digits = word.trim_end_matches('=');
    digits.len() >= LONG_BASE64
        && digits
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "+/".contains(c))
        && digits.contains(|c: char| c.is_ascii_alphabetic() && !c.is_ascii_hexdigit())
}

fn has_no_end(block: &Block) -> String {
    format!(
        "the block on line {} of this file has no END that matches its BEGIN",
        block.line
    )
}

/// PEM is ASCII, so dropping all else undoes byte-order marks and UTF-16, even where files of several encodings
/// were joined.
fn printable_ascii(file: &[u8]) -> String {
    let mut text = String::new();
    for line in file.split_inclusive(|byte| *byte == b'\n') {
        let is_utf16 = is_utf16(line);
        text.extend(line.iter().filter_map(|&byte| match byte {
            _ if byte.is_ascii_graphic() || byte.is_ascii_whitespace() => Some(char::from(byte)),
            NO_BREAK_SPACE => Some(' '),
            // The tags of DER. In UTF-16, these are halves of letters.
            0x01..=0x06 if !is_utf16 => Some(BINARY),
            _ => None,
        }));
    }
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// Goes by a byte-order mark, or by the zero half of a line end on either side.
fn is_utf16(line: &[u8]) -> bool {
    matches!(
        line,
        [0, ..] | [.., 0, b'\n'] | [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..]
    )
}
