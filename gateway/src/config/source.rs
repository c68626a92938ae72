//! Reads the file and runs every stage of checking on it.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::check::Checker;
use super::interpolate::Environment;
use super::parse::parse;
use super::substitute::Substitution;
use super::value_files::{FileValues, ValueFiles};
use super::{Config, Limits, Report};
use crate::policy::{Authenticated, Line, Policy, Simulation};
use crate::text::decode_file;

/// Limit (Process): `gateway.toml`.
pub const MAX_FILE_BYTES: u64 = 16 << 20;

/// The text of a config file.
#[derive(Clone, PartialEq)]
pub struct Source {
    path: PathBuf,
    /// Relative paths in the text start here.
    folder: PathBuf,
    text: String,
}

/// What a config is loaded for, which says how much of it must be right.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// All of it.
    Serve,
    /// Private keys are not read, and a failing test is a warning: these are the tools to find out why it fails.
    Inspect,
    /// Only the store, Redis and the scopes, so that a broken route or an absent secret never holds up a revocation.
    ManageKeys,
}

impl Purpose {
    pub(super) fn ignores(self, section: &str) -> bool {
        let others = [
            "server",
            "tls",
            "jwt",
            "issuers",
            "roles",
            "limits",
            "log",
            "tracing",
            "cors",
            "assertion",
            "upstreams",
            "routes",
            "groups",
            "key_api",
            "self_service",
            "console",
            "tests",
        ];
        self == Self::ManageKeys && others.contains(&section)
    }
}

/// Answers one of the config's `[[tests]]`. It is `auth::simulate`, passed in because `auth` builds on this folder.
pub type Simulate = for<'a> fn(&'a Policy, &Limits, Line<'_>, Option<Authenticated<'_>>) -> Simulation<'a>;

/// A config that passed its checks.
pub struct Loaded {
    pub config: Config,
    /// Warnings only.
    pub report: Report,
    /// The certificates, keys and files of values that the config names.
    pub named_files: Vec<PathBuf>,
    pub file_values: FileValues,
}

impl Source {
    pub fn new(path: &Path, text: String) -> Self {
        let folder = path.parent().unwrap_or(Path::new(""));
        Self {
            path: path.to_owned(),
            folder: folder.to_owned(),
            text,
        }
    }

    /// The same text, read as if its file stood in `folder`.
    pub fn placed_in(&self, folder: &Path) -> Self {
        Self {
            folder: folder.to_owned(),
            ..self.clone()
        }
    }

    pub fn read(path: &Path) -> Result<Self, Report> {
        let fail = |message: String| Report::unreadable(&path.display().to_string(), message);
        let bytes = read_bounded(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => {
                fail("no such file; `aaf-gateway init` writes one, or name yours with --config".into())
            }
            _ => fail(format!("cannot be read: {error}")),
        })?;
        let text = decode_file(&bytes).map_err(fail)?;
        Ok(Self::new(path, text))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn load(&self, purpose: Purpose, simulate: Simulate) -> Result<Loaded, Report> {
        self.load_in(&|name| std::env::var(name).ok(), purpose, simulate)
    }

    pub fn load_in(
        &self,
        environment: Environment<'_>,
        purpose: Purpose,
        simulate: Simulate,
    ) -> Result<Loaded, Report> {
        let mut report = Report::new(&self.path.display().to_string(), &self.text);
        let mut substitution = Substitution {
            environment,
            files: ValueFiles::in_folder(&self.folder),
            file_values: FileValues::default(),
        };
        let Some(parsed) = parse(&self.text, &mut substitution, purpose, &mut report) else {
            return Err(report);
        };
        let Substitution {
            files, file_values, ..
        } = substitution;
        let mut checker = Checker {
            report,
            folder: &self.folder,
            is_partial: parsed.is_partial,
            purpose,
            simulate,
            named_files: files.into_paths(),
        };
        let config = checker.config(&parsed.file, parsed.roster);
        let Checker {
            mut report,
            named_files,
            ..
        } = checker;
        report.hide(&file_values);
        if report.errors().next().is_some() {
            Err(report)
        } else {
            Ok(Loaded {
                config,
                report,
                named_files,
                file_values,
            })
        }
    }

    /// Whether the last table is one of `earlier`'s with its end missing. Such a file can be valid and still lack
    /// a route's `scopes`, and it is what a write that stopped halfway leaves.
    pub fn is_cut_short_from(&self, earlier: &Self) -> bool {
        let last_table = self
            .text
            .get(self.text.rfind("\n[").map_or(0, |at| at + 1)..)
            .unwrap_or_default();
        let went_on = |(at, _): (usize, &str)| {
            let lost = earlier.text.get(at + last_table.len()..).unwrap_or_default();
            let first_lost = lost
                .lines()
                .map(str::trim)
                .find(|line| !line.is_empty() && !line.starts_with('#'));
            first_lost.is_some_and(|line| !line.starts_with('['))
        };
        earlier.text.contains(last_table) && earlier.text.match_indices(last_table).all(went_on)
    }
}

pub(super) fn read_bounded(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if fs::File::open(path)?
        .take(MAX_FILE_BYTES + 1)
        .read_to_end(&mut bytes)? as u64
        > MAX_FILE_BYTES
    {
        return Err(io::Error::other("it is over the limit of 16 MiB"));
    }
    Ok(bytes)
}
