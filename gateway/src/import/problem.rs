//! What is wrong with a file.

use std::fmt;

/// One reason to refuse a file, with its line if it has one.
#[derive(Debug, PartialEq)]
pub struct Problem {
    pub line: Option<u64>,
    pub cause: String,
}

impl Problem {
    pub(super) fn new(line: Option<u64>, cause: impl fmt::Display) -> Self {
        Self {
            line,
            cause: cause.to_string(),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.line.iter().try_for_each(|line| write!(f, "line {line}: "))?;
        f.write_str(&self.cause)
    }
}
