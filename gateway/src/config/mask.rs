//! Hides the secrets in a config's text, so that a report can quote the rest.
//!
//! A secret can stand anywhere: under a misspelt name, in the wrong table, in a comment. So a value is shown
//! only if its setting is known to be harmless. Each hidden byte becomes one byte, so offsets still hold.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::interpolate::file_path;
use super::setting_tree::Setting;
use crate::text::may_hold_credential;

/// What is left of a secret URL.
const SCHEMES: [&str; 5] = ["postgres://", "postgresql://", "redis://", "rediss://", "sqlite:"];
/// What is left of a line that is not TOML: its syntax, and the characters that are mistaken for it.
const SYNTAX: &str = "=[]{},.#\"' \t\r\n‘’“”\u{A0}\u{200B}\u{202F}";

/// Text, and what is known so far of each of its bytes.
struct Mask<'a> {
    text: &'a str,
    bytes: Vec<Byte>,
    /// Within an upstream's `headers`, where a whole header line may have been pasted as a name.
    is_in_headers: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Byte {
    /// Not part of a name or a value: syntax, or a comment.
    Between,
    Shown,
    Starred,
    Blank,
}

pub(super) fn mask_secrets(source: &str) -> String {
    let mut mask = Mask::new(source);
    match DeTable::parse(source) {
        Ok(table) => {
            mask.table(table.get_ref(), Some(Setting::root()));
            mask.comments();
        }
        Err(_) => mask.broken_file(),
    }
    mask.apply()
}

/// Text that may be a URL, with its user, password, query and fragment starred out.
pub fn mask_url(text: &str) -> String {
    let mut mask = Mask::new(text);
    mask.url(0..text.len());
    mask.apply()
}

impl<'a> Mask<'a> {
    fn new(text: &'a str) -> Self {
        Self {
            text,
            bytes: vec![Byte::Between; text.len()],
            is_in_headers: false,
        }
    }

    /// `setting` is `None` within a table that the gateway does not know.
    fn table(&mut self, table: &DeTable<'_>, setting: Option<Setting>) {
        let is_headers = self.is_in_headers;
        for (name, value) in table {
            self.is_in_headers = is_headers || name.get_ref() == "headers";
            let is_odd_header = is_headers
                && !name
                    .get_ref()
                    .chars()
                    .all(|c| c.is_ascii_alphabetic() || c == '-');
            let state = if is_odd_header || may_hold_credential(name.get_ref()) {
                Byte::Starred
            } else {
                Byte::Shown
            };
            self.mark(name.span(), state);
            self.value(value, setting.and_then(|setting| setting.child(name.get_ref())));
        }
        self.is_in_headers = is_headers;
    }

    fn value(&mut self, value: &Spanned<DeValue<'_>>, setting: Option<Setting>) {
        match value.get_ref() {
            DeValue::Table(table) => self.table(table, setting),
            DeValue::Array(items) => items
                .iter()
                .for_each(|item| self.value(item, setting.map(Setting::item))),
            DeValue::Boolean(_) => {}
            _ => self.scalar(value.span(), setting),
        }
    }

    fn scalar(&mut self, span: Range<usize>, setting: Option<Setting>) {
        self.mark(span.clone(), Byte::Shown);
        let written = self.at(span.clone());
        let quote = ["\"\"\"", "'''", "\"", "'"]
            .into_iter()
            .find(|quote| written.starts_with(quote));
        let quote = quote.unwrap_or_default();
        let opened = written.strip_prefix(quote).unwrap_or(written);
        let content = opened.strip_suffix(quote).unwrap_or(opened);
        let start = span.start + quote.len();
        let end = start + content.len();
        if setting.is_some_and(Setting::is_harmless) && !looks_secret(content) {
            self.url(start..end);
        } else if !is_only_a_variable(content) && !is_only_a_file(content) {
            let scheme = SCHEMES.into_iter().find(|scheme| content.starts_with(scheme));
            self.mark(start + scheme.map_or(0, str::len)..end, Byte::Starred);
        }
    }

    fn url(&mut self, span: Range<usize>) {
        let text = self.at(span.clone());
        if let Some(at) = text.rfind('@') {
            let before = text.get(..at).unwrap_or_default();
            let user = match before.find("://") {
                Some(scheme_length) => Some(scheme_length + "://".len()),
                None => (before.contains(':') && !before.starts_with('/')).then_some(0),
            };
            self.mark(span.start + user.unwrap_or(at)..span.start + at, Byte::Starred);
        }
        if let Some(at) = text.find(['?', '#']) {
            self.mark(span.start + at + 1..span.end, Byte::Starred);
        }
    }

    /// Call it once the names and values are marked: any other `#` starts a comment.
    fn comments(&mut self) {
        let mut is_in_comment = false;
        for (byte, state) in self.text.bytes().zip(&mut self.bytes) {
            is_in_comment = match byte {
                b'\n' => false,
                b'#' if *state == Byte::Between => true,
                _ => is_in_comment,
            };
            if is_in_comment {
                *state = Byte::Blank;
            }
        }
    }

    /// Where a string ends is anyone's guess in a file that is not TOML. So it keeps only its syntax, the
    /// names of settings, and a harmless setting's value if that is alone on its line.
    fn broken_file(&mut self) {
        for (at, c) in self.text.char_indices().filter(|(_, c)| !SYNTAX.contains(*c)) {
            self.mark(at..at + c.len_utf8(), Byte::Starred);
        }
        let mut table = Some(Setting::root());
        let mut start = 0;
        for line in self.text.split_inclusive('\n') {
            self.setting_names(line, start);
            if let Some(header) = line.trim_start().strip_prefix('[') {
                let path = header
                    .trim_start_matches('[')
                    .split(']')
                    .next()
                    .unwrap_or_default();
                table = descend(Some(Setting::root()), path);
            } else if let Some((path, rest)) = line.split_once('=') {
                let value = rest.trim();
                let value_start = start + line.len() - rest.trim_start().len();
                let setting = descend(table, path);
                if setting.is_some_and(Setting::is_harmless) && is_one_value(value) {
                    self.scalar(value_start..value_start + value.len(), setting);
                }
            }
            start += line.len();
        }
    }

    /// Shows each word that names a setting and stands where a name would.
    fn setting_names(&mut self, line: &str, line_start: usize) {
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
        let mut offset = 0;
        for piece in line.split_inclusive(|c| !is_in_name(c)) {
            let word = piece.trim_end_matches(|c| !is_in_name(c));
            let after = line.get(offset + word.len()..).unwrap_or_default();
            let is_placed = || after.trim_start().starts_with(['=', '.', ']', ':']);
            if !word.is_empty() && is_placed() && Setting::exists_anywhere(word) {
                self.mark(line_start + offset..line_start + offset + word.len(), Byte::Shown);
            }
            offset += piece.len();
        }
    }

    fn at(&self, span: Range<usize>) -> &'a str {
        self.text.get(span).unwrap_or_default()
    }

    fn mark(&mut self, span: Range<usize>, state: Byte) {
        self.bytes.get_mut(span).unwrap_or_default().fill(state);
    }

    fn apply(&self) -> String {
        let mut masked = String::with_capacity(self.text.len());
        for (at, c) in self.text.char_indices() {
            match self.bytes.get(at) {
                _ if matches!(c, '\r' | '\n') => masked.push(c),
                Some(Byte::Between | Byte::Shown) => masked.push(c),
                Some(Byte::Blank) => masked.extend(std::iter::repeat_n(' ', c.len_utf8())),
                Some(Byte::Starred) | None => masked.extend(std::iter::repeat_n('*', c.len_utf8())),
            }
        }
        masked
    }
}

/// The setting at a dotted path below `table`.
fn descend(table: Option<Setting>, path: &str) -> Option<Setting> {
    path.split('.')
        .try_fold(table?, |setting, name| setting.child(name.trim()))
}

/// A credential or a private key in a harmless setting, or an escape that could spell the `?` of a URL.
fn looks_secret(text: &str) -> bool {
    may_hold_credential(text)
        || ["-----BEGIN", "\\u", "\\U", "\\x"]
            .into_iter()
            .any(|mark| text.contains(mark))
}

fn is_only_a_variable(text: &str) -> bool {
    let name = text.strip_prefix("${").and_then(|rest| rest.strip_suffix('}'));
    name.is_some_and(|name| {
        name.bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    })
}

fn is_only_a_file(text: &str) -> bool {
    let inside = text.strip_prefix("${").and_then(|rest| rest.strip_suffix('}'));
    let is_in_path = |byte: u8| byte.is_ascii_alphanumeric() || b"/._-".contains(&byte);
    inside
        .and_then(file_path)
        .is_some_and(|path| path.bytes().all(is_in_path) && !looks_secret(path))
}

/// Whether nothing else can be hiding in this text: a second setting, a table or a comment.
fn is_one_value(text: &str) -> bool {
    let has_separator = text.contains(|c: char| c.is_whitespace() || ",;=#".contains(c));
    !has_separator && !text.starts_with('{') && text.matches(['"', '\'']).count() <= 2
}
