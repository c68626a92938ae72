//! The files that `${file:PATH}` names.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8};

use super::Secret;
use crate::text::{may_hold_credential, printable};

/// Limit (Process): A file that `${file:PATH}` names.
const MAX_FILE_BYTES: u64 = 64 << 10;
/// For all of a config's references together, since each one makes a copy.
const MAX_TOTAL_BYTES: usize = 16 << 20;
const HIDDEN: &str = "(from a file)";

/// Reads the files of one config, each of them once, so that two settings never see two versions of one.
pub(super) struct ValueFiles<'a> {
    folder: &'a Path,
    texts: BTreeMap<PathBuf, Secret>,
    total_bytes: usize,
}

/// The settings that hold a file's text and are no secrets by their kind. Reports quote such settings, and use
/// this to leave that text out.
#[derive(Default)]
pub struct FileValues(Vec<FileValue>);

struct FileValue {
    /// A dotted path, such as `jwt.issuer`.
    setting: String,
    text: Secret,
}

impl<'a> ValueFiles<'a> {
    pub fn in_folder(folder: &'a Path) -> Self {
        Self {
            folder,
            texts: BTreeMap::new(),
            total_bytes: 0,
        }
    }

    /// The file's text, without its final line break. The error holds none of the text.
    pub fn read(&mut self, name: &str) -> Result<String, String> {
        let path = self.folder.join(name);
        let text = match self.texts.get(&path) {
            Some(text) => text.expose().to_owned(),
            None => read_text(&path).map_err(|fault| format!("{} {fault}", describe(name)))?,
        };
        self.total_bytes += text.len();
        if self.total_bytes > MAX_TOTAL_BYTES {
            return Err("the values from files are over the limit of 16 MiB in all".into());
        }
        self.texts.insert(path, text.as_str().into());
        Ok(text)
    }

    pub fn into_paths(self) -> Vec<PathBuf> {
        self.texts.into_keys().collect()
    }
}

impl FileValues {
    pub(super) fn add(&mut self, setting: &str, text: &str) {
        self.0.push(FileValue {
            setting: setting.to_owned(),
            text: text.into(),
        });
    }

    /// Whether a file gives some of the setting at this dotted path.
    pub fn fills(&self, setting: &str) -> bool {
        let is_within = |name: &str| {
            name.strip_prefix(setting)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        self.0.iter().any(|value| is_within(&value.setting))
    }

    /// The message, with each file's text replaced.
    pub fn hide_in(&self, message: &str) -> String {
        let mut message = message.to_owned();
        for value in &self.0 {
            let text = value.text.expose().trim();
            message = message.replace(text, HIDDEN);
            message = message.replace(printable(text).as_ref(), HIDDEN);
        }
        message
    }
}

/// Whether a value of one line has white space around it, as an editor's extra line leaves it.
pub(super) fn has_stray_space(text: &str) -> bool {
    text.trim() != text && !text.trim().contains('\n')
}

/// The secret itself may have been pasted where its path belongs.
fn describe(name: &str) -> String {
    if may_hold_credential(name) {
        "this file".into()
    } else {
        format!("the file `{name}`")
    }
}

/// Takes UTF-8, and UTF-16 with a byte-order mark. The error goes on from the file's name.
fn read_text(path: &Path) -> Result<String, String> {
    let bytes = read_start(path).map_err(|error| format!("cannot be read: {error}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err("is over the limit of 64 KiB".into());
    }
    let (encoding, mark_length) = Encoding::for_bom(&bytes).unwrap_or((UTF_8, 0));
    let (text, is_broken) =
        encoding.decode_without_bom_handling(bytes.get(mark_length..).unwrap_or_default());
    if is_broken || text.contains('\0') {
        return Err(format!("is not {} text; save it as UTF-8", encoding.name()));
    }
    // A file that is being rewritten is empty for a moment, and that must not become a password.
    if text.trim().is_empty() {
        return Err("is empty".into());
    }
    let text = text.strip_suffix('\n').unwrap_or(&text);
    Ok(text.strip_suffix('\r').unwrap_or(text).to_owned())
}

/// Reads up to one byte more than a file may have.
fn read_start(path: &Path) -> io::Result<Vec<u8>> {
    // Opening a pipe would wait for a writer, and hold up every later reload.
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut bytes = Vec::new();
    File::open(path)?
        .take(MAX_FILE_BYTES + 1)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}
