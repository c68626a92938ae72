//! Keeps the imports between the top-level modules running one way, so that each can be read without those above it.

#![cfg(test)]

use std::fs;
use std::path::{Path, PathBuf};

/// From the bottom up. A module may import only those before it.
const ORDER: &str = "policy mcp public_keys signing text clock backoff tasks config openapi http_client telemetry redis \
                     limits tokens records store replica keys usage admin import app auth replay services proxy server \
                     cli parsers manual";

fn rank(module: &str) -> Option<usize> {
    ORDER.split(' ').position(|name| name == module)
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(rust_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

/// The lines of a file that name a module above the file's own. `file` is relative to `src`.
fn upward_imports<'a>(file: &str, source: &'a str) -> Vec<&'a str> {
    let path: Vec<&str> = file
        .trim_end_matches(".rs")
        .trim_end_matches("/mod")
        .split('/')
        .collect();
    let own_rank = rank(path[0]).unwrap_or_else(|| panic!("give `{}` its place in ORDER", path[0]));
    let roots = ["crate::".to_owned(), "super::".repeat(path.len())];
    let is_upward = |from_root: &str| {
        let mut words = from_root.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        words.next().and_then(rank) > Some(own_rank)
    };
    let offends = |line: &&str| {
        let mut paths = roots.iter().flat_map(|root| line.split(root.as_str()).skip(1));
        // A group at the root would hide its modules from this check.
        line.contains("crate::{") || paths.any(is_upward)
    };
    let code = source
        .lines()
        .map(str::trim)
        .filter(|line| !line.starts_with("//"));
    code.filter(offends).collect()
}

#[test]
fn no_import_runs_upward() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut found = Vec::new();
    for path in rust_files(&src) {
        let file = path.strip_prefix(&src).unwrap().to_str().unwrap();
        if !["lib.rs", "main.rs"].contains(&file) {
            let source = fs::read_to_string(&path).unwrap();
            let lines = upward_imports(file, &source);
            found.extend(lines.iter().map(|line| format!("{file}: {line}")));
        }
    }
    assert!(found.is_empty(), "these run upward:\n{}", found.join("\n"));
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    for (file, line, is_upward) in [
        ("store/reads.rs", "use crate::keys::CachedKey;", true),
        ("store/reads.rs", "let app = crate::app::App::start();", true),
        ("store/reads.rs", "use crate::{clock, keys};", true),
        ("store/reads.rs", "use super::super::keys;", true),
        ("store/mod.rs", "use super::keys;", true),
        ("store/reads.rs", "use super::usage;", false),
        ("store/reads.rs", "use crate::records::Digest;", false),
        ("store/reads.rs", "/// See [`crate::keys`].", false),
    ] {
        assert_eq!(
            !upward_imports(file, line).is_empty(),
            is_upward,
            "{file}: {line}"
        );
    }
}
