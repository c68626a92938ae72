//! The README and the docs, held to the product.

use std::fs;

use aaf_tests::{project_file, project_text};

/// The language and the text of each fenced block of a page.
fn blocks(page: &str) -> Vec<(String, String)> {
    let text = project_text(page);
    let fenced = text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'));
    fenced.map(|(language, text)| (language.into(), text.into())).collect()
}

#[track_caller]
pub fn block(page: &str, holding: &str) -> String {
    let found = blocks(page).into_iter().map(|(_, text)| text).find(|text| text.contains(holding));
    found.unwrap_or_else(|| panic!("{page} has no example with {holding}"))
}
