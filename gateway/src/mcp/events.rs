//! The lines of an event stream. Each event's data goes through a [`Scanner`], and the lines around it pass as they are.

use memchr::memchr2;

use super::Unreadable;
use super::scanner::{Output, Scanner};

const BOM: &[u8] = b"\xEF\xBB\xBF";
/// With a BOM, no field that clients know has a longer name.
const LONGEST_FIELD: usize = 8;

/// Where a stream stands.
#[derive(Default)]
pub(super) struct Events {
    line: Line,
    /// The start of the line, until its field is known.
    field: Vec<u8>,
    /// The last line ended in CR, so an LF that follows belongs to it.
    is_after_cr: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Line {
    #[default]
    Field,
    Data,
    /// A comment, `id`, `event` or `retry`.
    Passed,
    /// Clients ignore any other line, and nothing has looked at what it holds.
    Dropped,
}

impl Events {
    pub fn push(
        &mut self,
        mut piece: &[u8],
        scanner: &mut Scanner,
        output: &mut Output<'_>,
    ) -> Result<(), Unreadable> {
        while !piece.is_empty() {
            let length = memchr2(b'\n', b'\r', piece).unwrap_or(piece.len());
            let (text, rest) = piece.split_at(length);
            if !text.is_empty() {
                self.is_after_cr = false;
                self.push_text(text, scanner, output)?;
            }
            let Some((&ending, rest)) = rest.split_first() else {
                break;
            };
            if ending == b'\n' && self.is_after_cr {
                output.bytes.push(ending);
            } else {
                self.end_line(ending, scanner, output)?;
            }
            self.is_after_cr = ending == b'\r';
            piece = rest;
        }
        Ok(())
    }

    fn push_text(
        &mut self,
        mut text: &[u8],
        scanner: &mut Scanner,
        output: &mut Output<'_>,
    ) -> Result<(), Unreadable> {
        while self.line == Line::Field
            && let Some((&byte, rest)) = text.split_first()
        {
            text = rest;
            if byte == b':' || self.field.len() == LONGEST_FIELD {
                self.begin_value(byte == b':', output);
            } else {
                self.field.push(byte);
            }
        }
        match self.line {
            Line::Data => return scanner.push(text, output),
            Line::Passed => output.bytes.extend_from_slice(text),
            Line::Field | Line::Dropped => {}
        }
        Ok(())
    }

    /// A line that is dropped leaves an empty comment, since an empty line would end the event.
    fn begin_value(&mut self, is_whole_name: bool, output: &mut Output<'_>) {
        let name = self.field.strip_prefix(BOM).unwrap_or(&self.field);
        self.line = match name {
            b"data" if is_whole_name => Line::Data,
            b"" | b"id" | b"event" | b"retry" if is_whole_name => Line::Passed,
            _ => Line::Dropped,
        };
        if self.line != Line::Dropped {
            output.bytes.extend_from_slice(name);
        }
        output.bytes.push(b':');
        self.field.clear();
    }

    fn end_line(
        &mut self,
        ending: u8,
        scanner: &mut Scanner,
        output: &mut Output<'_>,
    ) -> Result<(), Unreadable> {
        if self.line == Line::Field && self.field.is_empty() {
            scanner.finish()?;
            *scanner = Scanner::of_result();
        } else if self.line == Line::Field {
            // A name alone is that field with no value.
            self.begin_value(true, output);
        }
        if self.line == Line::Data {
            scanner.end_line()?;
        }
        self.line = Line::Field;
        output.bytes.push(ending);
        Ok(())
    }
}
