//! SQLite, on tokio's blocking threads.

use std::fs::{self, DirBuilder, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::types::{Value as SqliteValue, ValueRef};
use rusqlite::{
    Connection, ErrorCode, OpenFlags, Statement, Transaction, TransactionBehavior, params_from_iter,
};

use super::value::{Row, Value, unexpected};
use super::{Result, StoreError};

/// A writer waits this long for another, such as a large import.
const BUSY_TIMEOUT: Duration = Duration::from_secs(100);
/// A statement with more is made for one list of values. It is large, and seldom comes again.
const MAX_CACHED_PARAMETERS: usize = 16;

#[derive(Clone)]
pub struct Sqlite(pub PathBuf);

pub struct SqliteConnection {
    connection: Arc<Mutex<Connection>>,
    path: PathBuf,
    inode: Option<(u64, u64)>,
}

impl Sqlite {
    /// SQLite gives its journal files the mode of the database, so this covers them too.
    pub fn create_private_file(&self) -> io::Result<()> {
        if let Some(folder) = self.0.parent() {
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        }
        match OpenOptions::new().write(true).create_new(true).mode(0o600).open(&self.0) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            _ => {}
        }
        let metadata = fs::metadata(&self.0)?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a file"));
        }
        if metadata.mode() & 0o077 != 0 {
            fs::set_permissions(&self.0, Permissions::from_mode(metadata.mode() & 0o700))?;
        }
        Ok(())
    }

    /// False if the file is absent or empty.
    pub fn has_content(&self) -> io::Result<bool> {
        match fs::metadata(&self.0) {
            Ok(metadata) => Ok(metadata.len() > 0),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            Err(error) => Err(error),
        }
    }

    pub async fn connect(&self) -> Result<SqliteConnection> {
        let path = self.0.clone();
        blocking(move || {
            let inode = inode(&path);
            let connection = Connection::open_with_flags(
                &path,
                OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
            )?;
            connection.busy_timeout(BUSY_TIMEOUT)?;
            connection.set_prepared_statement_cache_capacity(32);
            use_write_ahead_log(&connection)?;
            connection.execute_batch(
                "PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 33554432; PRAGMA cache_size = -512",
            )?;
            Ok(SqliteConnection { connection: Arc::new(Mutex::new(connection)), path, inode })
        })
        .await
    }
}

impl SqliteConnection {
    /// False once the file has been replaced or removed. Going on with the old one would hide every
    /// later revocation.
    pub fn is_current(&self) -> bool {
        inode(&self.path) == self.inode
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
        let connection = Arc::clone(&self.connection);
        blocking(move || work(&connection.lock())).await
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

/// The switch takes a lock that the busy timeout does not wait for, and several processes may be
/// creating the store at once.
fn use_write_ahead_log(connection: &Connection) -> rusqlite::Result<()> {
    let mut tries_left = 500;
    loop {
        match connection.pragma_update(None, "journal_mode", "WAL") {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) && tries_left > 0 => {
                tries_left -= 1
            }
            outcome => return outcome,
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|error| StoreError(error.to_string()))?
}

fn inode(path: &Path) -> Option<(u64, u64)> {
    fs::metadata(path).ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

fn to_sqlite(value: Value) -> SqliteValue {
    match value {
        Value::Int(number) => number.map_or(SqliteValue::Null, SqliteValue::Integer),
        Value::Text(text) => text.map_or(SqliteValue::Null, SqliteValue::Text),
        Value::Bytes(bytes) => SqliteValue::Blob(bytes),
    }
}

fn from_sqlite(value: ValueRef<'_>) -> Result<Value> {
    Ok(match value {
        ValueRef::Null => Value::Int(None),
        ValueRef::Integer(number) => number.into(),
        ValueRef::Text(text) => str::from_utf8(text).map_err(|_| unexpected())?.into(),
        ValueRef::Blob(bytes) => Value::Bytes(bytes.into()),
        ValueRef::Real(_) => return Err(unexpected()),
    })
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self(error.to_string())
    }
}
