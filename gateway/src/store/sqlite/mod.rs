//! SQLite, on tokio's blocking threads.

mod files;

use std::fs::{self, DirBuilder, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::types::{Value as SqliteValue, ValueRef};
use rusqlite::{
    Connection, ErrorCode, OpenFlags, Statement, Transaction, TransactionBehavior, params_from_iter,
};

use self::files::{FileId, LogFiles, await_own_log, file_id};
use super::value::{Row, Value};
use super::{Result, StoreError};
use crate::backoff::{Backoff, retry_blocking};

/// A writer waits this long for another, such as a large import.
const BUSY_TIMEOUT: Duration = Duration::from_secs(100);
/// A statement with more parameters than this is not cached. It was built for one list of values, so it is large and
/// seldom comes again.
const MAX_CACHED_PARAMETERS: usize = 16;
const CHECKPOINT_TIMEOUT: Duration = Duration::from_secs(1);

const REPLACED: &str = "the store's file, or its -wal or -shm file, was replaced or removed while in use; \
                        restart the gateway, and restore backups with SQLite's .restore";

/// A database file. Once it is replaced or removed, every call fails: the old file would hide each later
/// revocation, and the new one cannot be opened safely beside the old one's log.
pub struct Sqlite {
    pub path: PathBuf,
    /// The file that the first connection opened.
    file: OnceLock<FileId>,
    is_replaced: AtomicBool,
}

/// One connection. Clones share it, so that a blocking thread can have one.
#[derive(Clone)]
pub struct SqliteConnection {
    database: Arc<Sqlite>,
    connection: Arc<Mutex<Connection>>,
    log_files: Arc<LogFiles>,
}

impl Sqlite {
    pub fn new(path: PathBuf) -> Self {
        Self {
            path,
            file: OnceLock::new(),
            is_replaced: AtomicBool::new(false),
        }
    }

    /// SQLite gives its journal files the mode of the database, so this covers them too.
    pub fn create_private_file(&self) -> io::Result<()> {
        if let Some(folder) = self.path.parent() {
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        }
        match OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&self.path)
        {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            _ => {}
        }
        let metadata = fs::metadata(&self.path)?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a file"));
        }
        if metadata.mode() & 0o077 != 0 {
            fs::set_permissions(&self.path, Permissions::from_mode(metadata.mode() & 0o700))?;
        }
        Ok(())
    }

    /// False if the file is absent or empty.
    pub fn has_content(&self) -> io::Result<bool> {
        match fs::metadata(&self.path) {
            Ok(metadata) => Ok(metadata.len() > 0),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            Err(error) => Err(error),
        }
    }

    pub async fn connect(self: &Arc<Self>) -> Result<SqliteConnection> {
        let database = Arc::clone(self);
        blocking(move || database.open()).await
    }

    fn open(self: Arc<Self>) -> Result<SqliteConnection> {
        await_own_log(&self.path)?;
        if let Some(id) = file_id(&self.path) {
            self.file.get_or_init(|| id);
        }
        if self.is_replaced.load(Ordering::Relaxed) || !self.is_in_place() {
            return Err(StoreError::unusable(REPLACED));
        }
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(&self.path, flags)?;
        connection.busy_timeout(BUSY_TIMEOUT)?;
        connection.set_prepared_statement_cache_capacity(32);
        use_write_ahead_log(&connection)?;
        connection.execute_batch(
            "PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 33554432; PRAGMA cache_size = -512",
        )?;
        // The first read opens the log.
        connection.query_row("SELECT count(*) FROM sqlite_master", [], |_| Ok(()))?;
        let log_files = Arc::new(LogFiles::beside(&self.path));
        Ok(SqliteConnection {
            database: self,
            connection: Arc::new(Mutex::new(connection)),
            log_files,
        })
    }

    fn is_in_place(&self) -> bool {
        file_id(&self.path).as_ref() == self.file.get()
    }
}

impl SqliteConnection {
    /// False once any connection has found the files replaced.
    pub fn is_current(&self) -> bool {
        !self.database.is_replaced.load(Ordering::Relaxed)
    }

    pub async fn query(&self, sql: String, parameters: Vec<Value>) -> Result<Vec<Row>> {
        self.run(move |connection| {
            if parameters.len() <= MAX_CACHED_PARAMETERS {
                read_rows(&mut *connection.prepare_cached(&sql)?, parameters)
            } else {
                read_rows(&mut connection.prepare(&sql)?, parameters)
            }
        })
        .await
    }

    /// Runs `sql` for each row, all or none. `rows` lie end to end, with `width` values each.
    /// One statement thus serves every size of batch.
    pub async fn execute_each(&self, sql: String, rows: Vec<Value>, width: usize) -> Result<()> {
        self.run(move |connection| {
            let own_transaction = connection
                .is_autocommit()
                .then(|| Transaction::new_unchecked(connection, TransactionBehavior::Immediate))
                .transpose()?;
            let mut statement = connection.prepare_cached(&sql)?;
            let mut values = rows.into_iter().map(to_sqlite).peekable();
            while values.peek().is_some() {
                statement.execute(params_from_iter(values.by_ref().take(width)))?;
            }
            Ok(own_transaction.map_or(Ok(()), Transaction::commit)?)
        })
        .await
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let this = self.clone();
        blocking(move || {
            let connection = this.connection.lock();
            let outcome = work(&connection);
            // Checked afterwards, so that a write to a file that has lost its name is never a success.
            this.ensure_in_place(&connection)?;
            outcome
        })
        .await
    }

    fn ensure_in_place(&self, connection: &Connection) -> Result<()> {
        let is_database_in_place = self.database.is_in_place();
        if is_database_in_place && self.log_files.are_in_place() && self.is_current() {
            return Ok(());
        }
        let is_first_to_notice = !self.database.is_replaced.swap(true, Ordering::Relaxed);
        if is_first_to_notice && !is_database_in_place {
            let emptied = empty_log(connection);
            if let Err(error) = emptied {
                log::error!(cause:% = error; "remove the store's -wal and -shm files before the next start");
            }
        }
        Err(StoreError::unusable(REPLACED))
    }
}

/// Moves the log into the file that `connection` has open, so that it cannot be applied to that file's successor.
fn empty_log(connection: &Connection) -> Result<()> {
    if !connection.is_autocommit() {
        connection.execute_batch("ROLLBACK")?;
    }
    connection.busy_timeout(CHECKPOINT_TIMEOUT)?;
    let is_blocked: bool = connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
    if is_blocked {
        Err(StoreError::unavailable("another connection is using the log"))
    } else {
        Ok(())
    }
}

fn read_rows(statement: &mut Statement<'_>, parameters: Vec<Value>) -> Result<Vec<Row>> {
    let width = statement.column_count();
    let mut found = statement.query(params_from_iter(parameters.into_iter().map(to_sqlite)))?;
    let mut rows = Vec::new();
    while let Some(row) = found.next()? {
        let values = (0..width).map(|index| from_sqlite(row.get_ref(index)?));
        rows.push(Row(values.collect::<Result<Vec<_>>>()?.into_iter()));
    }
    Ok(rows)
}

/// Switches the database to WAL mode, and retries while it is busy. The busy timeout does not wait for this lock, and
/// several processes may be creating the store at once.
fn use_write_ahead_log(connection: &Connection) -> rusqlite::Result<()> {
    retry_blocking(
        Backoff::constant(Duration::from_millis(10)).limited_to(500),
        || connection.pragma_update(None, "journal_mode", "WAL"),
        |outcome| matches!(outcome, Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)),
    )
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(StoreError::unavailable)?
}

fn to_sqlite(value: Value) -> SqliteValue {
    match value {
        Value::Int(number) => number.map_or(SqliteValue::Null, SqliteValue::Integer),
        Value::Text(text) => text.map_or(SqliteValue::Null, SqliteValue::Text),
        Value::Bytes(bytes) => SqliteValue::Blob(bytes),
        Value::Untyped(text) => SqliteValue::Text(text),
    }
}

fn from_sqlite(value: ValueRef<'_>) -> Result<Value> {
    Ok(match value {
        ValueRef::Null => Value::Int(None),
        ValueRef::Integer(number) => number.into(),
        ValueRef::Text(text) => str::from_utf8(text).map_err(|_| StoreError::CorruptRow)?.into(),
        ValueRef::Blob(bytes) => Value::Bytes(bytes.into()),
        ValueRef::Real(_) => return Err(StoreError::CorruptRow),
    })
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self::unavailable(error)
    }
}
