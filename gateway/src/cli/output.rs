//! What commands read from standard input, and print. Data goes to standard output, remarks to standard error.

use std::fmt::Display;
use std::io::{self, BufRead, IsTerminal, Read, Write};

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use super::Outcome;
use crate::admin::KeyError;
use crate::config::{Report, Secret};
use crate::import::ImportError;
use crate::store::{Page, Paging, StoreError};
use crate::text::printable;

const MAX_CREDENTIAL_BYTES: u64 = 64 << 10;
/// Lists are read and printed in pages of this size, so that they take constant memory.
pub(super) const PAGE: usize = 5000;

/// Why a command ends early, which decides its exit status.
pub(super) enum CommandError {
    Failed(String),
    Usage(String),
    /// The command has said all there is to say.
    Reported,
    /// The reader has seen enough, as `head` does.
    OutputClosed,
}

pub(super) fn line(text: impl Display) -> Outcome {
    writeln!(io::stdout(), "{text}").map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => CommandError::OutputClosed,
        _ => CommandError::Failed(format!("cannot write the output: {error}")),
    })
}

pub(super) fn json(value: &impl Serialize) -> Outcome {
    line(to_json(value, true))
}

/// Prints one line of JSON Lines.
pub(super) fn json_line(value: &impl Serialize) -> Outcome {
    line(to_json(value, false))
}

/// Characters that a terminal would act on are escaped too, which JSON itself does not ask for.
fn to_json(value: &impl Serialize, is_pretty: bool) -> String {
    let text = if is_pretty {
        serde_json::to_string_pretty(value)
    } else {
        serde_json::to_string(value)
    };
    let escape = |c: char| {
        if c != '\n' && crate::text::is_unprintable(c) {
            format!("\\u{:04x}", u32::from(c))
        } else {
            c.into()
        }
    };
    let text = text.unwrap_or_default();
    if text.bytes().all(|byte| byte < 0x7F) {
        text
    } else {
        text.chars().map(escape).collect()
    }
}

/// `1 route`, or `2 routes`.
pub(super) fn count<N: Display + PartialEq + From<u8>>(number: N, noun: &str) -> String {
    format!("{number} {noun}{}", if number == N::from(1) { "" } else { "s" })
}

pub(super) fn remark(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// Prints rows in aligned columns, with their text made safe for a terminal.
pub(super) fn table<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> Outcome {
    let rows: Vec<[String; N]> = rows
        .into_iter()
        .map(|row| row.map(|cell| printable(&cell).into_owned()))
        .collect();
    let mut widths = [0; N];
    for row in &rows {
        widths
            .iter_mut()
            .zip(row)
            .for_each(|(widest, cell)| *widest = cell.width().max(*widest));
    }
    let pad = |(cell, width): (&String, usize)| format!("{cell}{}", " ".repeat(width + 2 - cell.width()));
    rows.iter()
        .try_for_each(|row| line(row.iter().zip(widths).map(pad).collect::<String>().trim_end()))
}

/// A list of any length, printed page by page as a table or as one JSON array.
pub(super) struct Listing<const N: usize> {
    is_json: bool,
    heading: [&'static str; N],
    is_empty: bool,
}

impl<const N: usize> Listing<N> {
    pub fn new(is_json: bool, heading: [&'static str; N]) -> Self {
        Self {
            is_json,
            heading,
            is_empty: true,
        }
    }

    pub fn page<T: Serialize>(&mut self, items: &[T], row: impl Fn(&T) -> [String; N]) -> Outcome {
        if items.is_empty() {
            return Ok(());
        }
        let is_first = std::mem::take(&mut self.is_empty);
        if self.is_json {
            let objects: Vec<String> = items.iter().map(|item| to_json(item, false)).collect();
            return line(format_args!(
                "{}\n{}",
                if is_first { "[" } else { "," },
                objects.join(",\n")
            ));
        }
        table(
            is_first
                .then(|| self.heading.map(String::from))
                .into_iter()
                .chain(items.iter().map(row)),
        )
    }

    /// Prints the pages that `read` gives, up to `limit` items or else all of them.
    pub async fn pages<T: Serialize, C>(
        &mut self,
        limit: Option<usize>,
        row: fn(&T) -> [String; N],
        read: impl AsyncFn(&Paging<C>) -> Result<Page<T, C>, KeyError>,
    ) -> Outcome {
        let mut left = limit.unwrap_or(usize::MAX);
        let mut after = None;
        loop {
            let page = read(&Paging {
                after,
                size: left.min(PAGE),
            })
            .await?;
            self.page(&page.items, row)?;
            left -= page.items.len();
            after = page.next;
            if after.is_none() || left == 0 {
                return Ok(());
            }
        }
    }

    pub fn end(self, when_empty: &str) -> Outcome {
        match (self.is_json, self.is_empty) {
            (true, true) => line("[]"),
            (true, false) => line("]"),
            (false, true) => line(when_empty),
            (false, false) => Ok(()),
        }
    }
}

/// Reads one line from a terminal, or all of a pipe or file, in whatever encoding a shell saved it.
pub(super) fn read_credential(what: &str) -> Result<Secret, CommandError> {
    let mut input = io::stdin().lock().take(MAX_CREDENTIAL_BYTES);
    let mut bytes = Vec::new();
    if io::stdin().is_terminal() {
        remark(format_args!("Paste {what} and press Enter:"));
        input.read_until(b'\n', &mut bytes)?;
    } else {
        input.read_to_end(&mut bytes)?;
    }
    match encoding_rs::UTF_8.decode(&bytes).0.trim() {
        "" => Err(CommandError::Usage(format!(
            "standard input is empty: it should hold {what}"
        ))),
        text if text.contains('\n') => Err(CommandError::Usage(format!(
            "standard input has several lines: it should hold just {what}"
        ))),
        text => Ok(text.into()),
    }
}

macro_rules! fails_with_its_text {
    ($($error:ty),*) => {$(
        impl From<$error> for CommandError {
            fn from(error: $error) -> Self {
                Self::Failed(error.to_string())
            }
        }
    )*};
}

fails_with_its_text!(io::Error, Report, KeyError, StoreError, ImportError);
