//! Errors and warnings that point into the file.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use serde::Serialize;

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

#[derive(Clone, Debug, Serialize)]
pub struct Problem {
    pub file: String,
    pub line: Option<usize>,
    pub column: Option<usize>,
    pub message: String,
    pub help: Option<String>,
    #[serde(skip)]
    is_error: bool,
    #[serde(skip)]
    span: Option<Range<usize>>,
}

impl Report {
    pub(super) fn new(file: &str, source: &str) -> Self {
        Self { file: file.to_owned(), masked_source: mask_secrets(source), problems: Vec::new() }
    }

    /// A file that could not be read at all.
    pub(super) fn unreadable(file: &str, message: String) -> Self {
        let mut report = Self::new(file, "");
        report.add(true, None, message, None);
        report
    }

    pub fn errors(&self) -> impl Iterator<Item = &Problem> {
        self.problems.iter().filter(|problem| problem.is_error)
    }

    pub fn warnings(&self) -> impl Iterator<Item = &Problem> {
        self.problems.iter().filter(|problem| !problem.is_error)
    }

    pub(super) fn error(&mut self, span: impl Into<Option<Range<usize>>>, message: impl Into<String>) {
        self.add(true, span.into(), message.into(), None);
    }

    pub(super) fn error_with_help(
        &mut self,
        span: Range<usize>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.add(true, Some(span), message.into(), Some(help.into()));
    }

    pub(super) fn warn(&mut self, span: Range<usize>, message: impl Into<String>, help: impl Into<String>) {
        self.add(false, Some(span), message.into(), Some(help.into()));
    }

    /// Records the error of a failed step at this place.
    pub(super) fn check<T>(&mut self, span: Range<usize>, step: Result<T, impl Into<String>>) -> Option<T> {
        step.map_err(|message| self.error(span, message)).ok()
    }

    pub(super) fn line_of(&self, offset: usize) -> usize {
        self.masked_source.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
    }

    /// The file's own words at this place, for messages that must not repeat a variable's value.
    pub(super) fn written_at(&self, span: Range<usize>) -> String {
        self.masked_source.get(span).unwrap_or_default().trim_matches(['"', '\'']).to_owned()
    }

    fn add(&mut self, is_error: bool, span: Option<Range<usize>>, message: String, help: Option<String>) {
        let peers = || self.problems.iter().filter(|problem| problem.is_error == is_error);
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
            column: before.and_then(|before| before.rsplit('\n').next()).map(|line| line.chars().count() + 1),
            message: printable(&message).into_owned(),
            help: help.map(|help| printable(&help).into_owned()),
            is_error,
            span,
        };
        let place = self
            .problems
            .partition_point(|other| (other.line, other.column) <= (problem.line, problem.column));
        self.problems.insert(place, problem);
    }

    fn render(&self, problem: &Problem) -> String {
        let level = if problem.is_error { Level::ERROR } else { Level::WARNING };
        let span = problem.span.clone().filter(|span| self.masked_source.get(span.clone()).is_some());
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
        Renderer::plain()
            .render(&[Group::with_title(level.primary_title(title)).elements(snippet).elements(help)])
    }
}

/// Every problem, with its text underlined.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problems.iter().try_for_each(|problem| writeln!(f, "{}\n", self.render(problem)))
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

/// Stars out secrets byte for byte, so that offsets still hold. It works on lines and not on parsed
/// values, because the file may not parse and the field may be misspelt.
fn mask_secrets(source: &str) -> String {
    let mut masked = String::with_capacity(source.len());
    let mut is_in_long_string = false;
    for line in source.split_inclusive('\n') {
        let hidden = if is_in_long_string { 0..line.len() } else { secret_part(line).unwrap_or(0..0) };
        let long_quotes = ["\"\"\"", "'''"]
            .map(|quote| line.get(hidden.clone()).unwrap_or_default().matches(quote).count());
        is_in_long_string ^= long_quotes.contains(&1);
        for (at, c) in line.char_indices() {
            if hidden.contains(&at) && !"\"'\r\n".contains(c) {
                masked.extend(std::iter::repeat_n('*', c.len_utf8()));
            } else {
                masked.push(c);
            }
        }
    }
    masked
}

fn secret_part(line: &str) -> Option<Range<usize>> {
    let lower = line.to_ascii_lowercase();
    let is_field = |at: &usize| lower.get(..*at).is_some_and(|before| !before.contains("path"));
    let field = ["secr", "hs256", "passw", "_key", "token"]
        .into_iter()
        .filter_map(|word| lower.find(word))
        .filter(is_field)
        .min();
    let after_field = field.and_then(|at| {
        let rest = line.get(at..)?;
        let name_length = rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_')?;
        let value = rest
            .get(name_length..)?
            .trim_start_matches([' ', '\t', '"'])
            .strip_prefix(['=', ':'])?
            .trim_start();
        let is_only_a_variable =
            value.starts_with("\"${") && value.trim_end().ends_with("}\"") && !value.contains(":-");
        (!is_only_a_variable).then(|| line.len() - value.len()..line.len())
    });
    let in_url = line.find("://").zip(line.rfind('@')).map(|(scheme, at)| scheme + 3..at);
    after_field.into_iter().chain(in_url).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
}
