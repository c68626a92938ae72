//! The three column types that both databases share.

use super::{Result, StoreError};
use crate::clock::UnixTime;

/// A NULL keeps its type, because Postgres needs one for each parameter.
#[derive(Clone, Debug)]
pub enum Value {
    Int(Option<i64>),
    Text(Option<String>),
    Bytes(Vec<u8>),
    /// A parameter that takes the type of what it is compared with, as a quoted literal does.
    Untyped(String),
}

/// Gives its columns in order.
pub struct Row(pub std::vec::IntoIter<Value>);

impl Row {
    pub fn optional_int(&mut self) -> Result<Option<i64>> {
        match self.0.next() {
            Some(Value::Int(number)) => Ok(number),
            _ => Err(StoreError::CorruptRow),
        }
    }

    pub fn optional_text(&mut self) -> Result<Option<String>> {
        match self.0.next() {
            Some(Value::Text(text)) => Ok(text),
            Some(Value::Int(None)) => Ok(None),
            _ => Err(StoreError::CorruptRow),
        }
    }

    pub fn optional_time(&mut self) -> Result<Option<UnixTime>> {
        Ok(self.optional_int()?.map(UnixTime::from_seconds))
    }

    pub fn time(&mut self) -> Result<UnixTime> {
        self.int().map(UnixTime::from_seconds)
    }

    pub fn int(&mut self) -> Result<i64> {
        self.optional_int()?.ok_or(StoreError::CorruptRow)
    }

    pub fn text(&mut self) -> Result<String> {
        self.optional_text()?.ok_or(StoreError::CorruptRow)
    }

    pub fn bytes(&mut self) -> Result<Vec<u8>> {
        match self.0.next() {
            Some(Value::Bytes(bytes)) => Ok(bytes),
            _ => Err(StoreError::CorruptRow),
        }
    }
}

/// The row of a statement that always has one.
pub(super) fn only(rows: Vec<Row>) -> Result<Row> {
    rows.into_iter().next().ok_or(StoreError::CorruptRow)
}

/// `($1, $2), ($3, $4)` for two rows of two.
pub(super) fn placeholders(rows: usize, columns: usize) -> String {
    let row = |row: usize| {
        (1..=columns)
            .map(|column| format!("${}", row * columns + column))
            .collect::<Vec<_>>()
            .join(",")
    };
    (0..rows)
        .map(|index| format!("({})", row(index)))
        .collect::<Vec<_>>()
        .join(",")
}

impl From<UnixTime> for Value {
    fn from(time: UnixTime) -> Self {
        time.seconds().into()
    }
}

impl From<Option<UnixTime>> for Value {
    fn from(time: Option<UnixTime>) -> Self {
        Self::Int(time.map(UnixTime::seconds))
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Int(Some(number))
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(Some(text.to_owned()))
    }
}

impl From<&crate::records::Digest> for Value {
    fn from(digest: &crate::records::Digest) -> Self {
        Self::Bytes(digest.0.into())
    }
}
