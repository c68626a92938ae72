//! Splits a PEM file into its blocks.
//!
//! The readers of rustls and OpenSSL pass over a block that does not start a line, as `cat` or YAML leaves it.
//! This one finds every block, or says which line is wrong. Errors hold none of the file's text.

use rustls::pki_types::pem::PemObject;

const DASHES: &str = "-----";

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

/// Text between blocks is ignored, and so is a line that starts with `#`.
pub fn blocks(file: &[u8]) -> Result<Vec<Block>, String> {
    let mut reader = Reader::default();
    for (line, number) in printable_ascii(file).lines().zip(1..) {
        if !line.trim_start().starts_with('#') {
            reader.read_line(line, number)?;
        }
    }
    match reader.open {
        Some(block) => Err(has_no_end(&block)),
        None => Ok(reader.blocks),
    }
}

#[derive(Default)]
struct Reader {
    blocks: Vec<Block>,
    open: Option<Block>,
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
                (_, None) => {}
            }
            before = Some(piece);
        }
        Ok(())
    }
}

/// Whether text outside a block is what remains of one, as after a word processor has replaced its dashes.
fn is_stray_marker(text: &str, follows_dashes: bool) -> bool {
    let starts_like_one = text.starts_with("BEGIN ") || text.starts_with("END ");
    (follows_dashes && starts_like_one)
        || text.contains("BEGIN CERTIFICATE")
        || text.contains("END CERTIFICATE")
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
    let kept = file
        .iter()
        .filter(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
    let text: String = kept.copied().map(char::from).collect();
    text.replace("\r\n", "\n").replace('\r', "\n")
}
