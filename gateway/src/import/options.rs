//! What an operator can say about a file.

use super::encoding::Encoding;
use super::zero_date::ZeroDate;
use crate::records::{DateOrder, Expiry};

/// The choices of one import.
#[derive(Clone, Default)]
pub struct Options {
    pub dry_run: bool,
    pub date_order: Option<DateOrder>,
    /// For rows that have no expiry of their own.
    pub missing_expiry: Option<Expiry>,
    /// For a file with no byte-order mark.
    pub encoding: Option<Encoding>,
    /// Columns to leave unread, whatever they hold.
    pub ignored_columns: Vec<String>,
    pub zero_dates: Vec<ZeroDate>,
}
