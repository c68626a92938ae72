//! Notices when the database's files are replaced or removed while they are in use.
//!
//! SQLite finds its write-ahead log by name. Opened beside the log of another file, a database shows a mix of
//! the two, and soon stores it.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::process::{FlockType, fcntl_getlk};

use crate::backoff::{Backoff, retry_blocking};
use crate::store::{Result, StoreError};

/// A running gateway lets go of a replaced file within one poll.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(3);
const RELEASE_CHECK_INTERVAL: Duration = Duration::from_millis(20);

/// A file's device and inode.
pub type FileId = (u64, u64);

/// The log and its index, as a connection found them. SQLite keeps both for as long as that one is open.
pub struct LogFiles([(PathBuf, Option<FileId>); 2]);

impl LogFiles {
    pub fn beside(database: &Path) -> Self {
        Self(["-wal", "-shm"].map(|suffix| {
            let path = with_suffix(database, suffix);
            let id = file_id(&path);
            (path, id)
        }))
    }

    pub fn are_in_place(&self) -> bool {
        self.0.iter().all(|(path, id)| file_id(path) == *id)
    }
}

pub fn file_id(path: &Path) -> Option<FileId> {
    fs::metadata(path)
        .ok()
        .map(|metadata| (metadata.dev(), metadata.ino()))
}

/// Waits while another process uses the log but not the database, and so has the log open for another file.
///
/// It checks only before the first connection of a process: closing a file ends all the process's locks on it.
pub fn await_own_log(path: &Path) -> Result<()> {
    static HAS_CHECKED: AtomicBool = AtomicBool::new(false);
    if HAS_CHECKED.swap(true, Ordering::Relaxed) {
        return Ok(());
    }
    let is_still_held = retry_blocking(
        Backoff::constant(RELEASE_CHECK_INTERVAL).within(RELEASE_TIMEOUT),
        || is_locked(&with_suffix(path, "-shm")) && !is_locked(path),
        |is_held| *is_held,
    );
    if is_still_held {
        return Err(StoreError::Unusable(
            "the file was replaced while another process has the old one open; stop that process, \
             and remove the -wal and -shm files"
                .into(),
        ));
    }
    Ok(())
}

fn is_locked(path: &Path) -> bool {
    let Ok(file) = File::open(path) else { return false };
    matches!(fcntl_getlk(file, &FlockType::WriteLock.into()), Ok(Some(_)))
}

/// SQLite keeps the log beside the file that a symbolic link leads to.
fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = fs::canonicalize(path)
        .unwrap_or_else(|_| path.to_owned())
        .into_os_string();
    name.push(suffix);
    name.into()
}
