//! Keeps count of how far a file has been read.

use std::cell::Cell;
use std::io::{self, Read};

/// Limit (Keys): One row of an import.
const MAX_ROW_BYTES: usize = 1 << 20;

/// Where the reading stands.
#[derive(Default)]
pub(super) struct Place {
    pub newlines: Cell<u64>,
    pub bytes_in_row: Cell<usize>,
}

/// Counts lines, and stops a row that never ends before it fills the memory.
pub(super) struct Tracked<'a, R>(pub R, pub &'a Place);

impl<R: Read> Read for Tracked<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Place {
            newlines,
            bytes_in_row,
        } = self.1;
        if bytes_in_row.get() > MAX_ROW_BYTES {
            return Err(io::Error::other(
                "a row is over the limit of 1 MiB: is a closing quote missing?",
            ));
        }
        let count = self.0.read(buffer)?;
        bytes_in_row.set(bytes_in_row.get() + count);
        newlines
            .set(newlines.get() + buffer.iter().take(count).filter(|byte| **byte == b'\n').count() as u64);
        Ok(count)
    }
}
