//! A folder that is kept in memory, to be written out many times.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, chown};
use std::path::{Path, PathBuf};

const PAGE: usize = 8192;

pub(super) enum Template {
    Folder(Vec<(PathBuf, Self)>),
    /// `start` lacks the pages of zeros at the end, which are most of a log segment.
    File {
        start: Vec<u8>,
        length: u64,
    },
}

impl Template {
    pub fn read(path: &Path) -> Self {
        if path.is_dir() {
            let entries = fs::read_dir(path).unwrap().map(Result::unwrap);
            let read = |entry: fs::DirEntry| (entry.file_name().into(), Self::read(&entry.path()));
            return Self::Folder(entries.map(read).collect());
        }
        let mut start = fs::read(path).unwrap();
        let length = start.len() as u64;
        while start.ends_with(&[0; PAGE]) {
            start.truncate(start.len() - PAGE);
        }
        Self::File { start, length }
    }

    /// Only `owner` may read the copy. `None` stands for this process's user.
    pub fn write(&self, path: &Path, owner: Option<u32>) {
        match self {
            Self::Folder(entries) => {
                DirBuilder::new().mode(0o700).create(path).unwrap();
                for (name, entry) in entries {
                    entry.write(&path.join(name), owner);
                }
            }
            Self::File { start, length } => {
                let mut options = OpenOptions::new();
                let mut file = options
                    .write(true)
                    .create_new(true)
                    .mode(0o600)
                    .open(path)
                    .unwrap();
                file.write_all(start).unwrap();
                file.set_len(*length).unwrap();
            }
        }
        chown(path, owner, None).unwrap();
    }
}
