//! Fills the variables and files into every string of a parsed config.

use std::ops::Range;

use toml::Spanned;
use toml::de::DeValue;

use super::interpolate::{Environment, interpolate};
use super::report::Report;
use super::setting_tree::Setting;
use super::value_files::{FileValues, ValueFiles, has_stray_space};

/// Where a config's `${...}` get their values, and a record of what came from files.
pub(super) struct Substitution<'a> {
    pub environment: Environment<'a>,
    pub files: ValueFiles<'a>,
    pub file_values: FileValues,
}

impl Substitution<'_> {
    pub fn apply(&mut self, root: &mut Spanned<DeValue<'_>>, report: &mut Report) {
        self.visit(root, &mut Vec::new(), report);
    }

    /// `names` leads from the root to `value`.
    fn visit(&mut self, value: &mut Spanned<DeValue<'_>>, names: &mut Vec<String>, report: &mut Report) {
        let span = value.span();
        match value.get_mut() {
            DeValue::String(text) if text.contains("${") => {
                if let Some(filled) = self.fill(text, span, names, report) {
                    *text = filled.into();
                }
            }
            DeValue::Array(items) => {
                for item in items.iter_mut() {
                    self.visit(item, names, report);
                }
            }
            DeValue::Table(table) => {
                for (name, item) in table.iter_mut() {
                    names.push(name.get_ref().to_string());
                    self.visit(item, names, report);
                    names.pop();
                }
            }
            _ => {}
        }
    }

    fn fill(
        &mut self,
        text: &str,
        span: Range<usize>,
        names: &[String],
        report: &mut Report,
    ) -> Option<String> {
        let mut read_file = |path: &str| {
            let content = self.files.read(path)?;
            if has_stray_space(&content) {
                report.warn(
                    span.clone(),
                    "this file has white space or an empty line around its text, which counts as part of the value",
                    "only one final line break is dropped: remove the rest",
                );
            }
            if may_be_quoted(names) {
                self.file_values.add(&names.join("."), &content);
            }
            Ok(content)
        };
        let filled = interpolate(text, self.environment, &mut read_file);
        report.check(span, filled)
    }
}

/// No message quotes a secret setting. To blank out a word that happens to equal one would give it away.
fn may_be_quoted(names: &[String]) -> bool {
    let setting = names
        .iter()
        .try_fold(Setting::root(), |table, name| table.child(name));
    setting.is_some_and(|setting| setting.item().is_harmless())
}
