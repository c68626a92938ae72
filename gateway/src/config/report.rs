//! Errors and warnings that point into the file.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use serde::Serialize;

use super::mask::mask_secrets;
use super::value_files::FileValues;
use crate::text::printable;

/// Past this many, a file needs a look and not a longer list.
pub(super) const MAX_PROBLEMS: usize = 100;

/// Everything found in one file. Its text is safe to log: secrets in the file are masked.
#[derive(Clone, Debug, Default)]
pub struct Report {
    file: String,
    masked_source: String,
    problems: Vec<Problem>,
}

/// One error or warning about a config.
#[derive(Clone, Debug, Serialize)]
pub struct Problem {
    pub file: String,
    pub line: Option<usize>,
    pub column: Option<usize>,
    pub message: String,
    pub help: Option<String>,
    #[serde(skip)]
    kind: Kind,
    #[serde(skip)]
    span: Option<Range<usize>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Error,
    Warning,
    /// A warning: one of the file's `[[tests]]` failed, and the file is only being inspected.
    FailedTest,
}

impl Kind {
    fn is_error(self) -> bool {
        self == Self::Error
    }
}

impl Report {
    pub(super) fn new(file: &str, source: &str) -> Self {
        Self {
            file: file.to_owned(),
            masked_source: mask_secrets(source),
            problems: Vec::new(),
        }
    }

    /// A file that could not be read at all.
    pub(super) fn unreadable(file: &str, message: String) -> Self {
        let mut report = Self::new(file, "");
        report.add(Kind::Error, None, message, None);
        report
    }

    pub fn errors(&self) -> impl Iterator<Item = &Problem> {
        self.problems.iter().filter(|problem| problem.kind.is_error())
    }

    pub fn warnings(&self) -> impl Iterator<Item = &Problem> {
        self.problems.iter().filter(|problem| !problem.kind.is_error())
    }

    pub fn failed_tests(&self) -> impl Iterator<Item = &Problem> {
        self.problems
            .iter()
            .filter(|problem| problem.kind == Kind::FailedTest)
    }

    pub(super) fn error(&mut self, span: impl Into<Option<Range<usize>>>, message: impl Into<String>) {
        self.add(Kind::Error, span.into(), message.into(), None);
    }

    pub(super) fn error_with_help(
        &mut self,
        span: Range<usize>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.add(Kind::Error, Some(span), message.into(), Some(help.into()));
    }

    pub(super) fn warn(&mut self, span: Range<usize>, message: impl Into<String>, help: impl Into<String>) {
        self.add(Kind::Warning, Some(span), message.into(), Some(help.into()));
    }

    pub(super) fn warn_of_failed_test(&mut self, span: Range<usize>, message: String, help: String) {
        self.add(Kind::FailedTest, Some(span), message, Some(help));
    }

    /// Records the error of a failed step at this place.
    pub(super) fn check<T>(&mut self, span: Range<usize>, step: Result<T, impl Into<String>>) -> Option<T> {
        step.map_err(|message| self.error(span, message)).ok()
    }

    /// Takes the text of files out of every message.
    pub(super) fn hide(&mut self, values: &FileValues) {
        for problem in &mut self.problems {
            problem.message = values.hide_in(&problem.message);
            problem.help = problem.help.as_deref().map(|help| values.hide_in(help));
        }
    }

    pub(super) fn line_of(&self, offset: usize) -> usize {
        self.masked_source
            .bytes()
            .take(offset)
            .filter(|byte| *byte == b'\n')
            .count()
            + 1
    }

    /// The file's own words at this place, for messages that must not repeat a variable's value.
    pub(super) fn written_at(&self, span: Range<usize>) -> String {
        self.masked_source
            .get(span)
            .unwrap_or_default()
            .trim_matches(['"', '\''])
            .to_owned()
    }

    fn add(&mut self, kind: Kind, span: Option<Range<usize>>, message: String, help: Option<String>) {
        let peers = || {
            self.problems
                .iter()
                .filter(|problem| problem.kind.is_error() == kind.is_error())
        };
        // A second complaint about the same text is a consequence of the first.
        if peers().count() >= MAX_PROBLEMS
            || (span.is_some() && peers().chain(self.errors()).any(|problem| problem.span == span))
        {
            return;
        }
        let start = span.as_ref().map(|span| span.start);
        let before = start.and_then(|start| self.masked_source.get(..start));
        let problem = Problem {
            file: self.file.clone(),
            line: start.map(|start| self.line_of(start)),
            column: before
                .and_then(|before| before.rsplit('\n').next())
                .map(|line| line.chars().count() + 1),
            message: printable(&message).into_owned(),
            help: help.map(|help| printable(&help).into_owned()),
            kind,
            span,
        };
        let place = self
            .problems
            .partition_point(|other| (other.line, other.column) <= (problem.line, problem.column));
        self.problems.insert(place, problem);
    }

    fn render(&self, problem: &Problem) -> String {
        let level = if problem.kind.is_error() {
            Level::ERROR
        } else {
            Level::WARNING
        };
        let span = problem
            .span
            .clone()
            .filter(|span| self.masked_source.get(span.clone()).is_some());
        let title = if span.is_some() {
            problem.message.clone()
        } else {
            format!("{}: {}", self.file, problem.message)
        };
        let snippet = span.map(|span| {
            Snippet::source(&self.masked_source)
                .path(&self.file)
                .annotation(AnnotationKind::Primary.span(span))
        });
        let help = problem.help.as_deref().map(|help| Level::HELP.message(help));
        Renderer::plain().render(&[Group::with_title(level.primary_title(title))
            .elements(snippet)
            .elements(help)])
    }
}

/// Every problem, with its text underlined.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problems
            .iter()
            .try_for_each(|problem| writeln!(f, "{}\n", self.render(problem)))
    }
}

/// One line, for logs.
impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.file, self.message)?;
        self.help.iter().try_for_each(|help| write!(f, " ({help})"))
    }
}
