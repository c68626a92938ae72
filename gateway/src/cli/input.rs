//! A file that a command reads from start to end, with its progress on a terminal.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use indicatif::{ProgressBar, ProgressStyle};

use super::output::CommandError;
use crate::text::{may_hold_credential, printable};

/// `-` is standard input. The bar draws only on a terminal, and moves as the file is read.
pub(super) fn open(path: &Path) -> Result<(impl Read + Send + use<>, ProgressBar), CommandError> {
    let (input, length) = with_length(path).map_err(|error| unreadable(path, error))?;
    let (progress, template) = match length {
        Some(length) => (ProgressBar::new(length), "{wide_bar} {percent:>3}%  {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {bytes} read"),
    };
    progress
        .set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
    Ok((progress.wrap_read(input), progress))
}

pub(super) fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What a message calls the file. A key may have been pasted in its place.
pub(super) fn name(path: &Path) -> String {
    match path.to_string_lossy() {
        _ if is_standard_input(path) => "standard input".into(),
        text if may_hold_credential(&text) => "the file".into(),
        text => printable(&text).into(),
    }
}

pub(super) fn unreadable(path: &Path, cause: impl Display) -> CommandError {
    CommandError::Failed(format!("cannot read {}: {cause}", name(path)))
}

fn with_length(path: &Path) -> io::Result<(Box<dyn Read + Send>, Option<u64>)> {
    if is_standard_input(path) {
        return Ok((Box::new(io::stdin()), None));
    }
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}
